// Package nta is the CoreDNS plugin for negative trust anchors (RFC 7646).
package nta

import (
	"context"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
	"github.com/dnskeel/dnskeel/plugin/nta/internal/disclose"
	"github.com/dnskeel/dnskeel/plugin/nta/internal/kube"
)

type handler struct {
	next, uncached plugin.Handler
	all            *instance
	// index is the block's position in the Corefile.
	index      int
	managerKey string
	// cluster is nil without "store kubernetes".
	cluster   *kube.Store
	cfg       *config
	block     *handoff.Block
	blockName string
	manager   *nta.Manager
	page      *disclose.Server
	covered   prometheus.Counter
}

func (h *handler) Name() string { return name }

// validated reports whether a name goes to validate, which asks for the anchors
// itself, link by link.
func (h *handler) validated(name string) bool {
	return h.block.Validated.Covers(dnsname.Of(name))
}

func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	q := r.Question[0]
	anchor, covered := h.manager.Match(q.Name)
	if covered && q.Qtype == dns.TypeDS { // It is the parent's record.
		anchor, covered = h.manager.Match(dnsname.Of(q.Name).Parent().String())
	}
	if !covered || h.validated(q.Name) || r.Opcode != dns.OpcodeQuery || q.Qclass != dns.ClassINET ||
		q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || r.CheckingDisabled || r.IsTsig() != nil ||
		direct.IsRaw(ctx) {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	return h.serveUnchecked(ctx, w, r, anchor)
}

// ServePacked implements shortcut.Step.
func (h *handler) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	if h.block.Validated.Covers(x.Query.Name) {
		return shortcut.Passed
	}
	_, covered := h.manager.Match(x.Query.Name.String())
	return shortcut.PassUnless(covered)
}

// serveUnchecked sets CD towards a validating upstream. cache keys on that bit,
// so what is fetched here is out of reach once the anchor has gone.
func (h *handler) serveUnchecked(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, anchor dnssec.NegativeAnchor,
) (int, error) {
	ask := func(qname string, unchecked bool) (*dns.Msg, int, error) {
		query, held := r.Copy(), nonwriter.New(w)
		query.Question[0].Name, query.CheckingDisabled = qname, unchecked
		rcode, err := plugin.NextOrFailure(name, h.next, ctx, held, query)
		if held.Msg == nil {
			return nil, rcode, err
		}
		return held.Msg.Copy(), rcode, err
	}
	q := r.Question[0]
	reply, rcode, err := ask(q.Name, true)
	if reply == nil {
		return rcode, err
	}
	// CD holds for a whole reply, so what lies beyond the anchor is asked again.
	if inside, target := h.leavesAnchors(reply, q); target != "" {
		if reply, rcode, err = ask(target, false); reply == nil {
			return rcode, err
		}
		reply.Question = r.Question
		if plugin.ClientWrite(reply.Rcode) {
			reply.Answer = append(inside, reply.Answer...)
		}
	}
	if _, still := h.manager.Match(q.Name); !still {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}

	h.covered.Inc()
	reply.AuthenticatedData, reply.CheckingDisabled = false, false
	left := uint32(max(time.Until(anchor.Until), 0) / time.Second)
	for _, rr := range slices.Concat(reply.Answer, reply.Ns) {
		rr.Header().Ttl = min(rr.Header().Ttl, left)
	}
	if asked := r.IsEdns0(); asked != nil {
		if reply.IsEdns0() == nil {
			reply.SetEdns0(asked.UDPSize(), asked.Do())
		}
		opt := reply.IsEdns0()
		opt.Option = append(opt.Option, anchor.Verdict().EDE())
	}
	_ = w.WriteMsg(reply) // An error means that the client has gone.
	return dns.RcodeSuccess, err
}

// leavesAnchors follows the aliases in reply. If they lead to a name that no
// anchor covers, it returns that name and the records up to it.
func (h *handler) leavesAnchors(reply *dns.Msg, q dns.Question) (inside []dns.RR, target string) {
	if q.Qtype == dns.TypeCNAME || q.Qtype == dns.TypeANY {
		return nil, ""
	}
	aliases := map[dnsname.Name]string{}
	for _, rr := range reply.Answer {
		if cname, ok := rr.(*dns.CNAME); ok {
			aliases[dnsname.Of(cname.Hdr.Name)] = cname.Target
		}
	}
	var path []dnsname.Name
	for target = q.Name; ; {
		if _, covered := h.manager.Match(target); !covered {
			break
		}
		owner := dnsname.Of(target)
		if target = aliases[owner]; target == "" {
			return nil, ""
		}
		delete(aliases, owner) // This ends a loop.
		path = append(path, owner)
	}
	for _, rr := range reply.Answer {
		owner, rrtype := dnsname.Of(rr.Header().Name), rr.Header().Rrtype
		if sig, ok := rr.(*dns.RRSIG); ok {
			rrtype = sig.TypeCovered
		}
		if slices.ContainsFunc(path, func(n dnsname.Name) bool {
			return n == owner || rrtype == dns.TypeDNAME && n.Below(owner)
		}) {
			inside = append(inside, rr)
		}
	}
	return inside, target
}
