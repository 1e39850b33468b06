package recurse

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/recurse"
)

type handler struct {
	*recurse.Resolver
	next    plugin.Handler
	zones   dnsname.Set
	clients []netip.Prefix
	block   *handoff.Block

	// These are set at startup.
	metrics    *blockMetrics
	forwarders []*compat.Forward
	grpc       *compat.GRPC
	local      compat.LocalNames

	failureLog   ratelog.Limiter
	explanations explanations
}

// Name implements plugin.Handler.
func (*handler) Name() string { return name }

// outsiderKey marks a request from an address that is not among a handler's clients.
type outsiderKey struct{ *handler }

// markOutsiders runs ahead of the caches, where the writer is still the client's.
func (h *handler) markOutsiders(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler,
) (int, error) {
	return next.ServeDNS(h.WithOutsider(ctx, !h.IsClient(compat.ClientAddr(w))), w, r)
}

// WithOutsider implements handoff.Recursor.
func (h *handler) WithOutsider(ctx context.Context, outsider bool) context.Context {
	if outsider == h.isOutsider(ctx) {
		return ctx
	}
	return context.WithValue(ctx, outsiderKey{h}, outsider)
}

// IsClient implements handoff.Recursor.
func (h *handler) IsClient(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(h.clients, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (h *handler) isOutsider(ctx context.Context) bool { return ctx.Value(outsiderKey{h}) == true }

// Takes implements handoff.Recursor.
func (h *handler) Takes(qname string) bool { return h.zones.Covers(dnsname.Of(qname)) }

// AnswersItself implements handoff.Recursor.
func (h *handler) AnswersItself(ctx context.Context, r *dns.Msg) bool {
	qname := r.Question[0].Name
	return (h.isOutsider(ctx) || !r.RecursionDesired || h.IsLocal(qname)) && h.Takes(qname)
}

// ServeDNS implements plugin.Handler.
func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	q := r.Question[0]
	var reply *dns.Msg
	switch {
	case ctx.Value(offeredKey{h}) != nil:
		return dns.RcodeServerFailure, errPassedOn
	case !h.Takes(q.Name):
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	case h.isOutsider(ctx):
		h.metrics.refused.Inc()
		reply = failure(r, dns.RcodeRefused, &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeProhibited})
	// Our own queries lack RD, so glue with our address makes no loop.
	case !r.RecursionDesired && r.Opcode == dns.OpcodeQuery:
		reply = failure(r, dns.RcodeRefused, &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeNotAuthoritative})
	case r.Opcode != dns.OpcodeQuery || q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR:
		return dns.RcodeRefused, nil
	default:
		reply, _ = h.Exchange(ctx, r)
		if !direct.IsRaw(ctx) {
			forClient(reply, r)
		}
	}
	_ = w.WriteMsg(reply) // An error means that the client has gone.
	return dns.RcodeSuccess, nil
}

func failure(query *dns.Msg, rcode int, why *dns.EDNS0_EDE) *dns.Msg {
	m := new(dns.Msg).SetRcode(query, rcode)
	m.RecursionAvailable = rcode != dns.RcodeRefused
	if opt := query.IsEdns0(); opt != nil && why != nil {
		m.SetEdns0(opt.UDPSize(), opt.Do()).IsEdns0().Option = []dns.EDNS0{why}
	}
	return m
}

// isMetaType reports a type that no zone has data of (RFC 6895 section 3.1).
func isMetaType(qtype uint16) bool {
	return qtype == dns.TypeOPT || qtype >= 128 && qtype < dns.TypeANY
}

// Exchange implements handoff.Recursor. A failure is a reply too.
func (h *handler) Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	if isMetaType(query.Question[0].Qtype) {
		return failure(query, dns.RcodeNotImplemented, nil), nil
	}
	reply, err := h.Resolve(ctx, query)
	if err != nil {
		f := h.count(err)
		h.explanations.add(query.Question[0], f)
		if more, ok := h.failureLog.Allow(f.Detail); ok && !f.Cached {
			q := query.Question[0]
			log.Warningf("%s %s failed: %s%s", dnsname.Of(q.Name), dns.Type(q.Qtype), f.Detail, more)
		}
		return failure(query, dns.RcodeServerFailure, f.EDE()), nil
	}
	return reply, nil
}

// count returns the Failure that err is.
func (h *handler) count(err error) *recurse.Failure {
	f, _ := errors.AsType[*recurse.Failure](err)
	failures.WithLabelValues(h.metrics.block, string(f.Cause)).Inc()
	return f
}

// forClient makes a reply fit to be sent.
func forClient(reply, query *dns.Msg) {
	q, opt := query.Question[0], query.IsEdns0()
	reply.CheckingDisabled = query.CheckingDisabled
	give := func(records []dns.RR, asked uint16) (given []dns.RR) {
		for _, rr := range records {
			if opt != nil && opt.Do() || !record.NeedsDO(rr.Header().Rrtype, asked) {
				if dnsname.EqualText(rr.Header().Name, q.Name) {
					rr.Header().Name = q.Name
				}
				given = append(given, record.Repackable(rr))
			}
		}
		return given
	}
	reply.Answer, reply.Ns = give(reply.Answer, q.Qtype), give(reply.Ns, dns.TypeNone)
}
