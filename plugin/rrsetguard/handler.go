package rrsetguard

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/fit"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
	"github.com/dnskeel/dnskeel/rrsetguard"
)

func (cfg *config) guards(r *dns.Msg) bool {
	if r.Opcode != dns.OpcodeQuery || len(r.Question) == 0 || r.Question[0].Qtype == dns.TypeAXFR ||
		r.Question[0].Qtype == dns.TypeIXFR {
		return false
	}
	return cfg.zones == nil || cfg.guardsName(dnsname.Of(r.Question[0].Name))
}

func (cfg *config) guardsName(qname dnsname.Name) bool {
	return cfg.zones == nil || slices.ContainsFunc(cfg.zones, qname.Within)
}

// ServePacked implements shortcut.Step for both handlers.
func (cfg *config) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	if cfg.guardsName(x.Query.Name) {
		x.Guard(cfg.guard.MaxTTL)
	}
	return shortcut.Passed
}

// handler sees the finished reply.
type handler struct {
	*config
	next plugin.Handler
}

func (*handler) Name() string { return name }

func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if !h.guards(r) {
		return plugin.NextOrFailure(name, h.next, ctx, w, r)
	}
	e := &exchange{ResponseWriter: w, Context: ctx, config: h.config, query: r}
	return plugin.NextOrFailure(name, h.next, e, e, r)
}

// exchange is one query's writer, and also its context: that way what is further
// down the chain can find it, for no second allocation.
type exchange struct {
	dns.ResponseWriter
	context.Context
	config *config
	query  *dns.Msg
	// reported has a bit for each rule that was counted for this reply.
	reported atomic.Uint32
	// partial is set when a plugin looked up a part of the reply (a CNAME's
	// target, say) and that was truncated. Such plugins ignore TC.
	partial atomic.Bool
}

type exchangeKey struct{}

func (e *exchange) Value(key any) any {
	if key == (exchangeKey{}) {
		return e
	}
	return e.Context.Value(key)
}

func (e *exchange) WriteMsg(m *dns.Msg) error {
	state := request.Request{W: e.ResponseWriter, Req: e.query}
	client := rrsetguard.Client{Size: state.Size(), DO: state.Do()}
	datagram := state.Proto() == "udp" && compat.IsPlainOrTLS(e.Context)
	if !datagram {
		client.Size = dns.MaxMsgSize
	}
	if opt := e.query.IsEdns0(); opt == nil {
		// A plugin that looks up an alias's target ignores TC, and would take a part for the whole.
		client.Partial = datagram && len(m.Answer) > 1 && !compat.IsNestedLookup(e.ResponseWriter)
	} else {
		asksNSID := e.config.nsidLen > 0 && slices.ContainsFunc(opt.Option, func(o dns.EDNS0) bool {
			return o.Option() == dns.EDNS0NSID
		})
		// The server would add its OPT after us, too late to be measured.
		if m.IsEdns0() == nil && m.IsTsig() == nil && e.config.guard.Mode != rrsetguard.Audit {
			state.SizeAndDo(m)
		}
		client.Reserve = e.config.addedLater(m.IsEdns0(), asksNSID)
	}
	m, found := e.config.guard.Apply(e.markPartial(m), client)
	if len(found) > 0 {
		e.config.report(e, found, &e.reported)
	}
	if m.Truncated {
		e.tellOuter()
	}
	return e.ResponseWriter.WriteMsg(m)
}

// addedLater returns the bytes that the server and the nsid plugin, which is
// ahead of us, will add to the reply's OPT.
func (cfg *config) addedLater(reply *dns.OPT, asksNSID bool) (n int) {
	const emptyOPT, optionHeader = 11, 4
	var options []dns.EDNS0
	n = emptyOPT
	if reply != nil {
		n, options = 0, reply.Option
	}
	if !asksNSID {
		return n
	}
	for _, o := range options {
		if present, ok := o.(*dns.EDNS0_NSID); ok {
			return n + max(0, cfg.nsidLen-len(present.Nsid)/2)
		}
	}
	return n + optionHeader + cfg.nsidLen
}

func (e *exchange) markPartial(m *dns.Msg) *dns.Msg {
	if !e.partial.Load() || e.config.guard.Mode == rrsetguard.Audit {
		return m
	}
	return fit.Truncated(m)
}

// tellOuter marks the exchange on whose behalf this one was made, if they share
// a UDP client and so its size limit.
func (e *exchange) tellOuter() {
	outer, nested := e.Context.Value(exchangeKey{}).(*exchange)
	client := request.Request{W: e.ResponseWriter}
	if nested && client.Proto() == "udp" && outer.RemoteAddr() == e.RemoteAddr() {
		outer.partial.Store(true)
	}
}

// inner sees a reply before cache and dnssec do.
type inner struct {
	*config
	next plugin.Handler
}

func (*inner) Name() string { return name + "/inner" }

func (h *inner) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if h.mendEarly {
		if e, ok := ctx.Value(exchangeKey{}).(*exchange); ok && e.config == h.config {
			w = &innerWriter{w, e}
		}
	} else if h.next != nil {
		return h.next.ServeDNS(ctx, w, r)
	}
	return plugin.NextOrFailure(name, h.next, ctx, w, r)
}

type innerWriter struct {
	dns.ResponseWriter
	exchange *exchange
}

func (w *innerWriter) WriteMsg(m *dns.Msg) error {
	e := w.exchange
	m, found := e.config.guard.Mend(e.markPartial(m))
	if len(found) > 0 {
		e.config.report(e, found, &e.reported)
	}
	return w.ResponseWriter.WriteMsg(m)
}
