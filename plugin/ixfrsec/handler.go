package ixfrsec

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/upstream"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

const (
	// maxChase is the most zones that an alias is followed through.
	maxChase = 8
	// maxDatagram bounds an IXFR reply over UDP, whose client may be forged.
	maxDatagram = 1232
	// updateWait is how long an UPDATE's handler waits for its new version.
	updateWait = 100 * time.Millisecond
)

var limiter ratelog.Limiter

// warn logs what clients can provoke.
func warn(key, format string, args ...any) {
	if suffix, ok := limiter.Allow(key); ok {
		log.Warningf(format+"%s", append(args, suffix)...)
	}
}

type handler struct {
	*block
	next plugin.Handler
}

// Name implements plugin.Handler.
func (*handler) Name() string { return name }

// Ready implements ready.Readiness. That plugin asks one handler of each name,
// so this speaks for all blocks.
func (h *handler) Ready() bool { return h.instance.ready() }

// CacheBypassZones implements cache.ZoneBypasser. The cache asks once, so a
// catalog must name all that its members could be.
func (h *handler) CacheBypassZones() (zones []string) {
	for _, s := range h.stanzas {
		zones = append(append(zones, s.zones...), s.members...)
		if s.catalog && s.members == nil {
			log.Warningf("%s: \"catalog\" does not name its members' zones, so cache is off in this server block", s.line.Where())
			return []string{"."}
		}
	}
	return zones
}

// find returns the zone that answers q, and whether q is for its apex.
//
//go:noinline
func (b *block) find(q *dns.Question) (z *served, apex bool) {
	var buf [dnsname.MaxLen + 1]byte
	qname, err := dnsname.Append(buf[:0], q.Name)
	if err != nil {
		return nil, false
	}
	t := *b.table.Load()
	var child *served
	for off := 0; off < len(qname); off += 1 + int(qname[off]) {
		switch z := t[dnsname.Name(qname[off:])]; {
		case z == nil && b.others[string(qname[off:])] && (off > 0 || q.Qtype != dns.TypeDS):
			return child, true
		case z == nil:
		case off == 0 && q.Qtype == dns.TypeDS:
			child = z // the parent has the DS (RFC 4035 section 3.1.4.1)
		default:
			return z, off == 0
		}
	}
	return child, true
}

// ServeDNS implements plugin.Handler. Its frame is small, as are those below it:
// each query has a new goroutine, and growing its stack costs more than the lookup.
func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	q := &r.Question[0]
	z, apex := h.find(q)
	switch {
	case z == nil && h.next == nil, z != nil && q.Qclass != dns.ClassINET && h.next == nil:
		return dns.RcodeRefused, nil
	case z == nil || q.Qclass != dns.ClassINET:
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	case r.Opcode != dns.OpcodeQuery || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || r.IsTsig() != nil:
		return h.servePeer(ctx, w, r, z, apex)
	}
	return h.serveQuery(ctx, w, r, z)
}

func (h *handler) serveQuery(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, z *served) (int, error) {
	if z.stanza.source != nil || h.hosts != nil && h.overridden(r.Question[0].Name) {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	reply, outside := z.zone.Answer(r)
	if reply.Rcode == dns.RcodeNameError && len(reply.Answer) == 0 && z.stanza.fall.Through(r.Question[0].Name) {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	if outside != "" && r.RecursionDesired {
		chase(ctx, w, r, reply, outside)
	}
	finish(ctx, w, r, reply)
	_ = w.WriteMsg(reply) // the client has gone
	return dns.RcodeSuccess, nil
}

type chaseKey struct{}

// chase completes an alias through the server, as the secondary plugin does, for
// stub resolvers. If that fails the alias alone is still a true answer.
func chase(ctx context.Context, w dns.ResponseWriter, r, reply *dns.Msg, target string) {
	depth, _ := ctx.Value(chaseKey{}).(int)
	if depth >= maxChase {
		return
	}
	unsigned := *r
	if r.IsTsig() != nil {
		unsigned.Extra = r.Extra[:len(r.Extra)-1]
	}
	rest, err := upstream.New().Lookup(context.WithValue(ctx, chaseKey{}, depth+1), request.Request{W: w, Req: &unsigned}, target, r.Question[0].Qtype)
	if err != nil || rest == nil || rest.Rcode != dns.RcodeSuccess && rest.Rcode != dns.RcodeNameError {
		return
	}
	own := reply.Answer
	for _, rr := range rest.Answer {
		if !slices.ContainsFunc(own, func(have dns.RR) bool { return dns.IsDuplicate(have, rr) }) { // a loop
			reply.Answer = append(reply.Answer, rr)
		}
	}
	reply.Rcode, reply.Truncated = rest.Rcode, rest.Truncated // RFC 6604 section 3
	for _, rr := range rest.Ns {
		// A referral, or the other zone's name servers, would only mislead.
		sig, _ := rr.(*dns.RRSIG)
		if t := rr.Header().Rrtype; t != dns.TypeNS && t != dns.TypeDS && (sig == nil || sig.TypeCovered != dns.TypeNS && sig.TypeCovered != dns.TypeDS) {
			reply.Ns = append(reply.Ns, rr)
		}
	}
}

// servePeer takes transfers, NOTIFY, UPDATE and all that is signed.
func (h *handler) servePeer(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, z *served, apex bool) (int, error) {
	qtype := r.Question[0].Qtype
	isTransfer := r.Opcode == dns.OpcodeQuery && (qtype == dns.TypeAXFR || qtype == dns.TypeIXFR)
	if z.stanza.source != nil && (!isTransfer || !apex) && (r.IsTsig() == nil || r.Opcode != dns.OpcodeQuery) {
		rcode, err := plugin.NextOrFailure(name, h.next, ctx, w, r)
		if r.Opcode == dns.OpcodeUpdate {
			ctx, cancel := context.WithTimeout(ctx, updateWait)
			defer cancel()
			_ = z.zone.Refresh(ctx) // sooner than the next poll, which reports any error
		}
		return rcode, err
	}
	state := request.Request{W: w, Req: r}
	client := ixfrsec.Client{}
	client.Addr, _ = netip.ParseAddr(state.IP())
	peer, key, ok := h.authenticate(ctx, w, r)
	w, client.Key = peer, key
	if !ok {
		return dns.RcodeSuccess, nil
	}
	var (
		rcode int
		err   error
	)
	switch {
	case r.Opcode == dns.OpcodeQuery && !isTransfer:
		if rcode, err = h.serveQuery(ctx, w, r, z); plugin.ClientWrite(rcode) {
			return rcode, err
		}
	case r.Opcode != dns.OpcodeQuery && r.Opcode != dns.OpcodeNotify:
		rcode = dns.RcodeNotImplemented
	case !apex:
		rcode = dns.RcodeNotAuth
	case isTransfer:
		if state.Proto() == "udp" || !compat.IsPlainOrTLS(ctx) {
			client.UDPSize = room(ctx, &state)
			if compat.IsPlainOrTLS(ctx) {
				client.UDPSize = min(client.UDPSize, maxDatagram)
			}
			if opt := r.IsEdns0(); opt != nil {
				client.UDPSize -= dns.Len(opt) // which may be echoed
			}
			client.UDPSize = max(1, client.UDPSize)
		}
		peer.streaming = client.UDPSize == 0
		client.Allowed = h.transfer != nil && compat.TransferAllows(h.transfer, w, r.Question[0].Name, client.Addr)
		if err := z.zone.Transfer(w, r, client); err != nil {
			warn("transfer "+client.Addr.String(), "%v", err)
		}
		return dns.RcodeSuccess, nil
	default:
		h.notify(w, r, z, client)
		return dns.RcodeSuccess, nil
	}
	_ = w.WriteMsg(new(dns.Msg).SetRcode(r, rcode)) // here, so that it is signed
	return dns.RcodeSuccess, err
}

func (h *handler) notify(w dns.ResponseWriter, r *dns.Msg, z *served, client ixfrsec.Client) {
	reply := z.zone.Notify(r, client)
	if reply.Rcode == dns.RcodeRefused {
		warn("notify "+client.Addr.String(), "%s: NOTIFY from %s refused, since no \"transfer from\" has its address and key", z.origin.Display(), client.Addr)
	}
	// A primary notifies one port, and other blocks may follow it too.
	for _, twin := range h.instance.named(z.origin) {
		if twin != z && reply.Rcode == dns.RcodeSuccess && twin.stanza.origin == z.stanza.origin {
			twin.zone.Notify(r, client)
		}
	}
	_ = w.WriteMsg(reply) // the primary will repeat it
}
