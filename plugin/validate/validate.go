// Package validate is the CoreDNS plugin that validates forwarded answers with
// DNSSEC.
package validate

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

type handler struct {
	next     plugin.Handler
	zones    []string
	subtrees dnsname.Set
	resolver *resolver.Resolver
	block    *handoff.Block
	metrics  *blockMetrics

	// Each kind has its own allowance, so that one cannot crowd out another.
	bogusLog, failureLog ratelog.Limiter
	// stripping is set from the log line until an answer validates again.
	stripping atomic.Bool
}

func (h *handler) Name() string { return name }

// CacheBypassZones implements cache.ZoneBypasser: that cache cannot be flushed
// and drops extended errors.
func (h *handler) CacheBypassZones() []string { return h.zones }

func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	q := r.Question[0]
	qname := dnsname.Of(q.Name)
	switch {
	case !h.subtrees.Covers(qname) || direct.IsRaw(ctx):
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	case r.Opcode == dns.OpcodeQuery && q.Qclass == dns.ClassANY: // It would fetch IN records unvalidated.
		return dns.RcodeNotImplemented, nil
	case r.Opcode != dns.OpcodeQuery || q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR ||
		q.Qtype == dns.TypeIXFR || q.Qtype == dns.TypeTKEY:
		return plugin.NextOrFailure(name, h.next, ctx, unvalidated{w}, r)
	case q.Qtype == dns.TypeNXNAME: // RFC 9824 section 3.5
		return dns.RcodeFormatError, nil
	}

	answer := h.resolver.Lookup(ctx, qname, r)
	verdict := answer.Verdict()
	h.metrics.count(answer)
	switch {
	case verdict.Reason == dnssec.UnderNegativeAnchor:
		h.block.CountCovered()
	case verdict.Status == dnssec.Secure && !answer.Cached:
		h.stripping.Store(false)
	}
	if noted, ok := ctx.Value(verdictKey{}).(*dnssec.Verdict); ok {
		*noted = verdict
	}
	// Written here even when it is SERVFAIL, to keep the extended error.
	_ = w.WriteMsg(answer.Reply(r)) // An error means that the client has gone.
	return dns.RcodeSuccess, nil
}

type verdictKey struct{}

// Metadata implements metadata.Provider.
func (h *handler) Metadata(ctx context.Context, _ request.Request) context.Context {
	noted := new(dnssec.Verdict)
	orDash := func(s string) string {
		if s == "" {
			return "-"
		}
		return s
	}
	metadata.SetValueFunc(ctx, "validate/status", func() string { return orDash(string(noted.Status)) })
	metadata.SetValueFunc(ctx, "validate/reason", func() string { return orDash(string(noted.Reason)) })
	return context.WithValue(ctx, verdictKey{}, noted)
}

// unvalidated keeps an upstream's AD off replies that are only passed on.
type unvalidated struct{ dns.ResponseWriter }

func (w unvalidated) WriteMsg(m *dns.Msg) error {
	m.AuthenticatedData = false
	return w.ResponseWriter.WriteMsg(m)
}

func (h *handler) logFailure(qname string, qtype uint16, v dnssec.Verdict) {
	switch {
	case v.Reason == dnssec.UpstreamStrips:
		if h.stripping.Swap(true) {
			return
		}
		if _, ok := h.failureLog.Allow(string(v.Reason)); !ok {
			h.stripping.Store(false)
			return
		}
		log.Errorf("Nothing can be validated: %s. Forward to a resolver that passes DNSSEC records on, instead of %s",
			v.Detail, strings.Join(upstreams(h.next), " "))
	case v.Status == dnssec.Bogus:
		if more, ok := h.bogusLog.Allow(qname); ok {
			log.Warningf("%s %s is bogus: %s%s", qname, dns.Type(qtype), v.Detail, more)
		}
	default:
		if more, ok := h.failureLog.Allow(qname); ok {
			log.Warningf("%s %s failed: %s%s", qname, dns.Type(qtype), v.Detail, more)
		}
	}
}
