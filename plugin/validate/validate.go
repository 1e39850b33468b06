// Package validate is the CoreDNS plugin that validates forwarded answers with
// DNSSEC.
package validate

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/coredns/coredns/request"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
	"github.com/dnskeel/dnskeel/plugin/internal/upstream"
)

type handler struct {
	next       plugin.Handler
	zones      []string
	subtrees   dnsname.Set
	insecure   dnsname.Set
	resolver   *resolver.Resolver
	block      *handoff.Block
	pool       upstream.Pool
	mode       string
	cacheSize  int
	keysStored bool
	// refreshProblems has, by zone, why the last refresh of its trust anchor failed.
	refreshProblems sync.Map
	keyState        *dnssec.KeyState
	holdDown        time.Duration
	server          *dnsserver.Config
	queues          queues
	// outdated has the questions for which the stock cache holds what a backend no longer has.
	outdated *lru.Cache[dns.Question, struct{}]

	// These are set at startup.
	metrics       *blockMetrics
	forwarders    forwarders
	upstreamNames []string
	local         compat.LocalNames
	// zonesOfBlock has the block's own keys. siblings validate other zones on its port.
	zonesOfBlock     []string
	siblings         []*handler
	siblingRecursors []handoff.Recursor

	// Each kind has its own allowance, so that one cannot crowd out another.
	bogusLog, failureLog ratelog.Limiter
	// stripping is set from the log line until an answer validates again.
	stripping atomic.Bool
}

func (h *handler) Name() string { return name }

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
	case h.block.Recursor != nil && h.block.Recursor.AnswersItself(ctx, r) &&
		h.forwarders.recurses(dnssec.Query{Msg: r}):
		return plugin.NextOrFailure(name, h.block.Recursor, ctx, w, r)
	}

	answer := h.resolver.Lookup(h.withAudience(ctx, w), qname, r)
	if answer.Refused != nil {
		refused.WithLabelValues(h.metrics.block).Inc()
		return dns.RcodeRefused, answer.Refused
	}
	h.account(answer, q.Qtype)
	if noted, ok := ctx.Value(verdictKey{}).(*atomic.Pointer[dnssec.Verdict]); ok {
		noted.Store(new(answer.Verdict()))
	}
	reply := answer.Reply(r)
	noteReply(ctx, answer, reply)
	// Written here even when it is SERVFAIL, to keep the extended error.
	_ = w.WriteMsg(reply) // An error means that the client has gone.
	return dns.RcodeSuccess, nil
}

// ServePacked implements shortcut.Step, for the handler and its fronts. Nothing can edit a reply on that way.
func (h *handler) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	q := &x.Query
	if !h.subtrees.Covers(q.Name) || h.audienceOf(x.Client) != 0 {
		return shortcut.NeedsChain
	}
	answer, cached := h.resolver.Hit(q, x.Now)
	if !cached {
		return shortcut.NeedsChain
	}
	answer.Fill(&x.Reply, q)
	if !x.Pack(q.Size) {
		return shortcut.NeedsChain
	}
	h.account(answer, q.Type)
	return shortcut.Answered
}

// account keeps the metrics and the list of failures.
func (h *handler) account(answer resolver.Answer, qtype uint16) {
	h.metrics.count(answer)
	switch failure := answer.Failure(); {
	case failure != nil:
		failures.add(h.metrics.block, qtype, failure)
	case answer.Verdict().Reason == dnssec.UnderNegativeAnchor:
		h.block.CountCovered()
	}
}

// noteFetched hears of each result once, also of one that no client waits for.
func (h *handler) noteFetched(qtype uint16, result *dnssec.Result) {
	switch {
	case result.Failed():
		h.logFailure(qtype, result)
	case result.Status == dnssec.Secure:
		h.stripping.Store(false)
		fallthrough
	case result.Status == dnssec.Insecure && result.Reason != dnssec.UnderNegativeAnchor:
		failures.mended(h.metrics.block, qtype, result)
	}
}

type verdictKey struct{}

// Metadata implements metadata.Provider.
func (h *handler) Metadata(ctx context.Context, _ request.Request) context.Context {
	noted := new(atomic.Pointer[dnssec.Verdict]) // The cache plugin asks in the background too.
	noted.Store(new(dnssec.Verdict))
	orDash := func(s string) string {
		if s == "" {
			return "-"
		}
		return s
	}
	metadata.SetValueFunc(ctx, "validate/status", func() string { return orDash(string(noted.Load().Status)) })
	metadata.SetValueFunc(ctx, "validate/reason", func() string { return orDash(string(noted.Load().Reason)) })
	return context.WithValue(ctx, verdictKey{}, noted)
}

// unvalidated keeps an upstream's AD off replies that are only passed on.
type unvalidated struct{ dns.ResponseWriter }

func (w unvalidated) WriteMsg(m *dns.Msg) error {
	m.AuthenticatedData = false
	return w.ResponseWriter.WriteMsg(m)
}
