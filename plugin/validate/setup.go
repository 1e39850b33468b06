package validate

import (
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/bufsize"
	"github.com/coredns/coredns/plugin/cache"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

const name = "validate"

var log = clog.NewWithPlugin(name)

func init() { order.Register(name, setup) }

func setup(c *caddy.Controller) error {
	d, err := corefile.ReadOne(c)
	if err != nil {
		return err
	}
	h := &handler{block: handoff.Of(c)}
	if h.zones, err = d.Zones(c); err != nil {
		return err
	}
	h.subtrees = dnsname.SetOf(h.zones...)
	cfg, err := parse(d)
	if err != nil {
		return err
	}
	v := &cfg.Validator
	if v.KeyState, err = openKeyState(c, cfg.keyState, v.HoldDown); err != nil {
		return err
	}
	h.keyState, h.holdDown, h.server = v.KeyState, v.HoldDown, dnsserver.GetConfig(c)
	h.mode, h.cacheSize = map[bool]string{true: "audit", false: "enforce"}[v.Audit], cfg.Size
	h.keysStored, h.insecure = cfg.keyState != nil, dnsname.SetOf(v.Insecure...)
	h.outdated, _ = lru.New[dns.Question, struct{}](maxOutdated) // The size is valid.
	h.pool.Routes, h.pool.OnFailure, h.pool.OnAvoid = h.routes, h.countUpstreamFailure, h.logAvoided
	v.Upstream, v.Exchange, v.Local, v.Negative = h, h.exchange, h.isLocal, h.block.Negative
	cfg.Admit, cfg.OnResult, cfg.IgnoresOptions = h.admit, h.noteFetched, h.ignoresOptions
	if h.resolver, err = resolver.New(cfg.Config); err != nil {
		return d.Errorf("%w", err)
	}
	lifecycle.Cleanup(c, h.resolver.Close)
	h.block.Resolver, h.block.Upstream = h.resolver, h.exchange
	h.block.Validated = h.subtrees

	dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler {
		h.next = next
		return h
	})
	compat.AroundCache(c, h.beforeCache, h.afterCache)
	compat.AddInnerFront(c, serveWatched)
	c.OnStartup(func() error { h.start(c, v); return nil })
	h.followRollovers(c)
	handoff.OnFlush(c, h.resolver.Flush)

	all, first := lifecycle.PerInstance[instance](c)
	for _, other := range all.handlers {
		if other.keyState == h.keyState && other.holdDown != h.holdDown {
			return cfg.keyState.Errorf("another block has this file and another hold_down, expected the same")
		}
	}
	all.handlers = append(all.handlers, h)
	if first {
		routes.Mux(c).HandleFunc("GET /v1/failures", all.failures)
		routes.OnStatus(c, all.report)
		lifecycle.OnLive(c, func() { all.adoptKeyStates(live.Swap(all)) })
		lifecycle.Cleanup(c, func() { live.CompareAndSwap(all, nil) })
	}
	return nil
}

// start reads what the other plugins have set up, and warns of settings that weaken validation.
func (h *handler) start(c *caddy.Controller, v *dnssec.Config) {
	server := h.server
	h.metrics = newMetrics(corefile.BlockName(c))
	h.zonesOfBlock = compat.Blocks(c)[c.ServerBlockIndex].Zones()
	h.forwarders, h.local = findForwarders(h.next, h.block.Recursor), compat.FindLocalNames(c)
	all, _ := lifecycle.PerInstance[instance](c)
	for _, other := range all.handlers {
		if other != h && compat.ShareListener(server, other.server) && other.server.ViewName == "" {
			h.siblings = append(h.siblings, other)
			if r := other.block.Recursor; r != nil {
				h.siblingRecursors = append(h.siblingRecursors, r)
			}
		}
	}
	h.upstreamNames = h.forwarders.names()
	if b, ok := server.Handler("bufsize").(bufsize.Bufsize); ok {
		h.pool.UDPSize = uint16(b.Size)
	}
	if stock, ok := server.Handler("cache").(*cache.Cache); ok {
		h.adoptCacheOptions(stock)
	}
	if v.Audit {
		log.Warningf("mode audit: bogus answers in %s are served; see \"dnskeel failures\"", strings.Join(h.zones, " "))
	}
	if at := v.SignatureTime; !at.IsZero() {
		log.Warningf("override_date: signatures are judged as of %s, so expired ones can be replayed; "+
			"do not use this in production", at.Format(time.RFC3339))
	}
}

// instance is the validate plugins of all server blocks.
type instance struct{ handlers []*handler }
