package validate

import (
	"net/http"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/bufsize"
	"github.com/coredns/coredns/plugin/cache"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/controlapi"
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
	if v.KeyState, err = openKeyState(c, cfg.keyState); err != nil {
		return err
	}
	h.audit = v.Audit
	h.pool.Routes, h.pool.OnFailure, h.pool.OnAvoid = h.forwarders.routes, h.countUpstreamFailure, h.logAvoided
	v.Upstream, v.Exchange, v.Local, v.Negative = &h.pool, h.pool.Exchange, h.isLocal, h.block.Negative
	cfg.Admit, cfg.OnFailure = h.forwarders.admit, h.logFailure
	if h.resolver, err = resolver.New(cfg.Config); err != nil {
		return d.Errorf("%w", err)
	}
	lifecycle.Cleanup(c, h.resolver.Close)
	h.block.Resolver, h.block.Upstream = h.resolver, h.pool.Exchange
	h.block.Validates = func(name string) bool { return h.subtrees.Covers(dnsname.Of(name)) }

	dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler {
		h.next = next
		return h
	})
	compat.AroundCache(c, h.beforeCache, afterCache)
	compat.AddInnerFront(c, serveWatched)
	c.OnStartup(func() error { h.start(c, v); return nil })
	h.followRollovers(c, v.KeyState, v.HoldDown)

	all, first := lifecycle.PerInstance[instance](c)
	all.handlers = append(all.handlers, h)
	if first {
		routes.Mux(c).HandleFunc("POST /v1/flush", all.flush)
		routes.Mux(c).HandleFunc("GET /v1/failures", all.failures)
		lifecycle.OnLive(c, func() { live.Store(all) })
		lifecycle.Cleanup(c, func() { live.CompareAndSwap(all, nil) })
	}
	return nil
}

// start reads what the other plugins have set up, and warns of settings that weaken validation.
func (h *handler) start(c *caddy.Controller, v *dnssec.Config) {
	server := dnsserver.GetConfig(c)
	h.metrics = newMetrics(corefile.BlockName(c))
	h.forwarders, h.local = findForwarders(h.next), findLocalNames(c)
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

func (all *instance) flush(w http.ResponseWriter, r *http.Request) {
	var req controlapi.FlushRequest
	if !routes.Decode(w, r, &req) {
		return
	}
	domain, err := dnsname.ParsePasted(req.Domain)
	if err != nil {
		routes.Fail(w, http.StatusBadRequest, err)
		return
	}
	reply := controlapi.FlushReply{Domain: domain.String()}
	for _, h := range all.handlers {
		reply.Dropped += h.resolver.Flush(domain.String())
	}
	log.Infof("Flushed %s: %d cached replies dropped", domain.Display(), reply.Dropped)
	routes.Reply(w, reply)
}
