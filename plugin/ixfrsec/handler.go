package ixfrsec

import (
	"context"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/upstream"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

const (
	// maxChase is the most zones that an alias is followed through.
	maxChase = 8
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

// HoldsName reports whether a name is in one of the zones. The validate plugin asks.
func (h *handler) HoldsName(qname string) bool {
	z, _ := h.find(&dns.Question{Name: qname, Qtype: dns.TypeA, Qclass: dns.ClassINET})
	return z != nil && z.origin != dnsname.Root
}

// CacheBypassZones implements cache.ZoneBypasser. The cache asks once, so a
// catalog must name all that its members could be.
func (h *handler) CacheBypassZones() (zones []string) {
	for _, s := range h.stanzas {
		zones = append(append(zones, s.zones...), s.members...)
		if s.catalog && s.members == nil {
			log.Warningf("%s: \"catalog\" does not name its members' zones, so cache is off in this server block",
				s.line.Where())
			return []string{"."}
		}
	}
	return zones
}

// find returns the zone that answers q, and whether q is for its apex.
func (b *block) find(q *dns.Question) (z *served, apex bool) {
	if q.Qclass != dns.ClassINET {
		return nil, false
	}
	return b.findName(dnsname.Of(q.Name), q.Qtype)
}

func (b *block) findName(qname dnsname.Name, qtype uint16) (z *served, apex bool) {
	t := *b.table.Load()
	var child *served
	for off := 0; off < len(qname); off += 1 + int(qname[off]) {
		z := t[qname[off:]]
		switch {
		case z != nil && z.catalog != nil && b.autoServes != nil && b.autoServes(z.origin.String()):
			return child, true
		case z == nil && b.others[string(qname[off:])] && (off > 0 || qtype != dns.TypeDS):
			return child, true
		case z == nil:
		case off == 0 && qtype == dns.TypeDS:
			child = z // The parent has the DS (RFC 4035 section 3.1.4.1).
		default:
			return z, off == 0
		}
	}
	return child, true
}

// hostsOverrides reports whether the hosts plugin answers for a name in one of our zones.
// Without fallthrough, hosts would hide the whole zone, which nobody means.
func (b *block) hostsOverrides(qname string) bool {
	return b.hosts != nil && b.hosts.Fall.Through(qname) && compat.HostsHas(b.hosts, qname)
}

// ServeDNS implements plugin.Handler.
func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	q := &r.Question[0]
	// Our own lookups enter the chain behind the front, and have no exchange.
	e, _ := ctx.Value(exchangeKey{}).(*exchange)
	var (
		z    *served
		apex bool
	)
	if e != nil && e.question == *q {
		z, apex = e.found, e.foundApex
	} else {
		z, apex = h.find(q)
	}
	switch {
	case z == nil && h.next == nil:
		return dns.RcodeRefused, nil
	case z == nil:
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	case e == nil:
	case !e.admit(&z.stanza.replies, z, q.Name):
		return endChain(w, r)
	case r.Opcode != dns.OpcodeQuery || isTransferType(q.Qtype):
		return h.servePeer(ctx, w, r, e, z, apex)
	}
	return h.serveQuery(ctx, w, r, e, z)
}

// endChain is for a request whose reply went straight to the front. The plugins in
// between expect to see one, so they get an empty one, which the front drops.
func endChain(w dns.ResponseWriter, r *dns.Msg) (int, error) {
	_ = w.WriteMsg(new(dns.Msg).SetReply(r))
	return dns.RcodeSuccess, nil
}

func (h *handler) serveQuery(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, e *exchange, z *served,
) (int, error) {
	overridden := h.hostsOverrides(r.Question[0].Name)
	if e != nil {
		e.zone, e.zoneName, e.ownBasis = z, r.Question[0].Name, overridden
	}
	if z.stanza.source != nil || overridden {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	reply, outside := z.zone.Answer(r)
	if reply.Rcode == dns.RcodeNameError && len(reply.Answer) == 0 && z.stanza.fall.Through(r.Question[0].Name) {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	if outside != "" && r.RecursionDesired {
		chase(ctx, w, r, reply, outside)
	}
	if opt := reply.IsEdns0(); opt != nil && e != nil {
		e.keepOptions(opt)
	}
	_ = w.WriteMsg(reply) // An error means that the client has gone.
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
	rest, err := upstream.New().Lookup(context.WithValue(ctx, chaseKey{}, depth+1),
		request.Request{W: w, Req: &unsigned}, target, r.Question[0].Qtype)
	if err != nil || rest == nil || rest.Rcode != dns.RcodeSuccess && rest.Rcode != dns.RcodeNameError {
		return
	}
	own := reply.Answer
	for _, rr := range rest.Answer {
		// A loop repeats records.
		if !slices.ContainsFunc(own, func(have dns.RR) bool { return dns.IsDuplicate(have, rr) }) {
			reply.Answer = append(reply.Answer, rr)
		}
	}
	reply.Rcode, reply.Truncated = rest.Rcode, rest.Truncated // RFC 6604 section 3
	for _, rr := range rest.Ns {
		// A referral, or the other zone's name servers, would only mislead.
		sig, _ := rr.(*dns.RRSIG)
		if t := rr.Header().Rrtype; t != dns.TypeNS && t != dns.TypeDS &&
			(sig == nil || sig.TypeCovered != dns.TypeNS && sig.TypeCovered != dns.TypeDS) {
			reply.Ns = append(reply.Ns, rr)
		}
	}
}
