package caa

import (
	"context"
	"slices"
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/hosts"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
)

// config is the caa directives of one server block.
type config struct {
	zones    dnsname.Set
	policies map[dnsname.Name]*policy
	hosts    *hosts.Hosts

	faultLog, signedLog ratelog.Limiter
}

type handler struct {
	*config
	next plugin.Handler
}

func (*handler) Name() string { return name }

func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	q := r.Question[0]
	if q.Qtype != dns.TypeCAA || q.Qclass != dns.ClassINET || r.Opcode != dns.OpcodeQuery ||
		!h.zones.Covers(dnsname.Of(q.Name)) {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	backend := nonwriter.New(w)
	rcode, err := plugin.NextOrFailure(name, h.next, ctx, backend, r)
	if p := h.policies[dnsname.Of(q.Name)]; p != nil && h.mayPublish(ctx, r, backend.Msg, rcode, err) {
		m := new(dns.Msg).SetReply(r)
		m.Authoritative = true
		m.RecursionAvailable = backend.Msg != nil && backend.Msg.RecursionAvailable
		for _, rec := range p.records {
			m.Answer = append(m.Answer, rec.RR(q.Name, p.ttl))
		}
		publishedTotal.WithLabelValues(metrics.WithServer(ctx), dnsname.Of(q.Name).String()).Inc()
		_ = w.WriteMsg(m) // An error means that the client has gone.
		return dns.RcodeSuccess, nil
	}
	if backend.Msg != nil {
		h.lint(ctx, backend.Msg)
		_ = w.WriteMsg(backend.Msg)
	}
	return rcode, err
}

// ServePacked implements shortcut.Step.
func (*handler) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	return shortcut.PassUnless(x.Query.Type == dns.TypeCAA)
}

// mayPublish reports whether the backend surely has no CAA set, and does not sign
// the zone. A failure must stay one: the backend's own set may be stricter.
func (h *handler) mayPublish(ctx context.Context, r, reply *dns.Msg, rcode int, err error) bool {
	qname := r.Question[0].Name
	switch {
	case reply == nil && err != nil:
		return compat.IsNoNextPlugin(err)
	case reply == nil:
		// REFUSED is file's word for "not my zone". hosts has no SOA, and so says
		// SERVFAIL for a name that it lacks.
		return rcode == dns.RcodeRefused || rcode == dns.RcodeServerFailure && h.endsInHosts(strings.ToLower(qname))
	case !isDenial(reply):
		return false
	}
	// Only a query with DO shows whether the zone is signed.
	if opt := r.IsEdns0(); opt == nil || !opt.Do() {
		probe := new(dns.Msg).SetQuestion(qname, dns.TypeCAA).SetEdns0(1232, true)
		probe.CheckingDisabled = r.CheckingDisabled
		if reply, err = direct.Exchange(ctx, h.next, probe); err != nil || !isDenial(reply) {
			return false
		}
	}
	if !has(reply.Ns, dns.TypeRRSIG) {
		return true
	}
	zone := dnsname.Of(qname).String()
	withheldTotal.WithLabelValues(metrics.WithServer(ctx), zone).Inc()
	if more, ok := h.signedLog.Allow(zone); ok {
		log.Warningf("%s is signed by its backend, so the policy is not published: unsigned records would be bogus; "+
			"add the CAA records to the zone itself%s", zone, more)
	}
	return false
}

func (h *handler) endsInHosts(qname string) bool {
	return h.hosts != nil && plugin.Zones(h.hosts.Origins).Matches(qname) != "" && !h.hosts.Fall.Through(qname)
}

// isDenial is false for an alias, a referral and a truncated reply.
func isDenial(m *dns.Msg) bool {
	return len(m.Answer) == 0 && !m.Truncated &&
		(m.Rcode == dns.RcodeNameError ||
			m.Rcode == dns.RcodeSuccess && (has(m.Ns, dns.TypeSOA) || !has(m.Ns, dns.TypeNS)))
}

func has(records []dns.RR, rtype uint16) bool {
	return slices.ContainsFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == rtype })
}

// lint counts each kind of fault in the reply's CAA set once.
func (h *handler) lint(ctx context.Context, m *dns.Msg) {
	var set []caa.Record
	owner := ""
	for _, rr := range m.Answer {
		if rec, err := caa.FromRR(rr); err == nil {
			set, owner = append(set, rec), rr.Header().Name
		}
	}
	// A set may well mean to forbid all CAs, or use a tag that is new to us.
	seen := []string{"forbids_all", "unknown_tag"}
	for _, p := range caa.Lint(set) {
		if slices.Contains(seen, p.Kind) {
			continue
		}
		seen = append(seen, p.Kind)
		faultsTotal.WithLabelValues(metrics.WithServer(ctx), p.Kind).Inc()
		owner := dnsname.Of(owner).String()
		if more, ok := h.faultLog.Allow(owner + p.Kind); ok {
			log.Warningf("%s: %s CAA %.200s: %s%s", p.Kind, owner, set[p.Index], p.Message, more)
		}
	}
}
