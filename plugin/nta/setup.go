package nta

import (
	"context"
	"fmt"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/httpd"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
	"github.com/dnskeel/dnskeel/plugin/nta/internal/disclose"
	"github.com/dnskeel/dnskeel/plugin/nta/internal/kube"
)

const name = "nta"

var (
	log      = clog.NewWithPlugin(name)
	storeLog ratelog.Limiter

	// These outlive a reload.
	managers lifecycle.Pool[*nta.Manager]
	files    lifecycle.Pool[*nta.File]
	clusters lifecycle.Pool[*kube.Store]
	pages    lifecycle.Pool[*disclose.Server]
)

func init() { order.Register(name, setup) }

// instance is the nta plugins of all server blocks.
type instance struct {
	handlers  []*handler
	reporters *routes.Reporters
	// blocks has all server blocks, also those without nta. It is set at startup.
	blocks []serverBlock
}

func setup(c *caddy.Controller) error {
	d, err := corefile.ReadOne(c)
	if err != nil {
		return err
	}
	cfg, err := parse(d)
	if err != nil {
		return err
	}
	all, first := lifecycle.PerInstance[instance](c)
	for _, other := range all.handlers {
		if cfg.file != "" && cfg.file == other.cfg.file {
			return cfg.storeLine.Errorf("%q is also the store at %s, expected a file for each server block",
				cfg.storeLine.Args[0], other.cfg.storeLine.Where())
		}
		if cfg.disclose != "" && other.cfg.disclose != "" && httpd.Overlap(cfg.disclose, other.cfg.disclose) {
			return cfg.discloseLine.Errorf("%s overlaps the address at %s, expected the same or another port",
				cfg.disclose, other.cfg.discloseLine.Where())
		}
	}
	h := &handler{cfg: cfg, block: handoff.Of(c), all: all, index: c.ServerBlockIndex}
	if err := h.acquire(c); err != nil {
		return err
	}
	all.handlers = append(all.handlers, h)
	h.block.Negative = func(name string) (dnssec.NegativeAnchor, bool) { return h.manager.Match(name) }
	h.block.CountCovered = func() { h.covered.Inc() }
	dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler {
		h.next = next
		return h
	})

	compat.OnCheck(c, h.checkNeighbours)
	if cfg.disclose != "" {
		compat.WillListen(c, name, cfg.disclose, cfg.discloseLine.Where())
	}
	c.OnStartup(func() error {
		if first {
			all.survey(c, live.Load())
		}
		if err := h.open(c); err != nil {
			return plugin.Error(name, err)
		}
		return nil
	})
	lifecycle.OnLive(c, func() { h.start(c, all) })
	if first {
		all.route(routes.Mux(c))
		all.reporters = routes.ReportersOf(c)
		routes.OnStatus(c, all.report)
		lifecycle.OnLive(c, func() { live.Store(all) })
		lifecycle.Cleanup(c, func() { live.CompareAndSwap(all, nil) })
	}
	return nil
}

// acquire runs during setup: a reload that fails any later has already started
// the listeners of stock plugins, and nothing stops them.
func (h *handler) acquire(c *caddy.Controller) (err error) {
	cfg := h.cfg
	switch {
	case compat.IsCheck(c) && cfg.file != "":
		_, err = nta.ReadFile(cfg.file)
	case compat.IsCheck(c):
	case cfg.file != "":
		cfg.Store, err = files.Acquire(c, cfg.file, func() (*nta.File, error) { return nta.OpenFile(cfg.file) },
			func(f *nta.File) { _ = f.Close() })
	case cfg.kubernetes:
		h.cluster, err = clusters.Acquire(c, cfg.namespace, func() (*kube.Store, error) {
			return kube.Open(cfg.namespace, time.Now, reportCluster)
		}, (*kube.Store).Close)
		cfg.Store, routes.ReportersOf(c).Replicated = h.cluster, true
	}
	if err != nil {
		return cfg.storeLine.Errorf("%w", err)
	}
	if cfg.disclose != "" && !compat.IsCheck(c) {
		h.page, err = pages.Acquire(c, cfg.disclose, func() (*disclose.Server, error) {
			return disclose.Listen(cfg.disclose, log)
		}, (*disclose.Server).Close)
		if err != nil {
			return cfg.discloseLine.Errorf("%w", err)
		}
	}

	return nil
}

func (h *handler) checkNeighbours() error {
	if h.cfg.authoritative && h.block.Resolver == nil {
		return h.cfg.recheckLine.Errorf(
			`"authoritative" validates what each name server says, expected validate in the same block`)
	}
	return nil
}

// open makes the handler ready, and changes nothing that a running instance uses.
func (h *handler) open(c *caddy.Controller) (err error) {
	cfg := h.cfg
	h.blockName = corefile.BlockName(c)
	h.covered = coveredQueries.WithLabelValues(h.blockName)
	if err := h.checkNeighbours(); err != nil {
		return err
	}
	h.uncached = h.next
	if stock, ok := dnsserver.GetConfig(c).Handler("cache").(*cache.Cache); ok {
		h.uncached = stock.Next
	}

	cfg.Check = func(ctx context.Context, a nta.Anchor) nta.Check {
		return h.prober(a, cfg.authoritative).Check(ctx, a)
	}
	cfg.OnChange, cfg.OnError = h.report, h.reportStoreError
	for _, cause := range []nta.Cause{nta.Expired, nta.Removed, nta.Validated, nta.Replaced, nta.Refused} {
		endings.WithLabelValues(h.blockName, string(cause))
	}
	block := h.blockName
	h.manager, err = managers.Acquire(c, h.managerKey, func() (*nta.Manager, error) {
		return nta.NewManager(cfg.Config, nil), nil
	}, func(m *nta.Manager) {
		m.Close()
		if m.Volatile() > 0 {
			log.Warningf("%s: the block has gone, and with it %d NTAs that had no store", block, m.Volatile())
		}
	})
	lifecycle.Cleanup(c, h.manager.Listen(h.flush))
	return err
}

// flush makes a change of anchors hold on the next query (RFC 7646 section 4).
func (h *handler) flush(domains []string) {
	if r := h.block.Recursor; r != nil {
		r.Flush(domains...)
	}
	if r := h.block.Resolver; r != nil {
		r.Flush(domains...)
	}
}

// start runs once the instance is certain to stay.
func (h *handler) start(c *caddy.Controller, all *instance) {
	h.manager.Configure(h.cfg.Config)
	h.manager.Start()
	if h.page != nil {
		h.page.Show(func() (history []nta.Anchor, complete bool) {
			complete = true
			for _, other := range all.handlers {
				if other.page == h.page {
					history = append(history, other.manager.History()...)
					complete = complete && other.manager.Err() == nil
				}
			}
			return history, complete
		})
	}

	ctx, cancel := context.WithCancel(context.Background())
	var probing sync.WaitGroup
	probing.Go(func() {
		for _, a := range h.cfg.Anchors {
			for _, w := range h.probeWarnings(ctx, a) {
				log.Warning(w)
			}
		}
	})
	lifecycle.Cleanup(c, func() { cancel(); probing.Wait() })
}

func (h *handler) prober(a nta.Anchor, authoritative bool) nta.Prober {
	p := nta.Prober{Upstream: func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		return direct.Exchange(direct.Raw(ctx), h.uncached, query)
	}}
	if probe, _, _ := a.Question(); h.validated(probe) {
		p.Validator, p.Upstream = h.block.Resolver.Validator, h.block.Upstream
	}
	if authoritative {
		p.Authority = func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error) {
			if r := h.block.Recursor; r != nil && !r.Reaches(server) {
				return nil, fmt.Errorf("%s is out of reach", server)
			}
			return dnsclient.Exchange(ctx, netip.AddrPortFrom(server, 53), query)
		}
	}
	return p
}

// report logs and counts an anchor that came into force or ended.
func (h *handler) report(a nta.Anchor) {
	if a.InForce() {
		log.Warningf("%s: validation is off for %s until %s; added by %q, reason %q",
			h.blockName, a.Domain, a.Expires.Format(time.RFC3339), a.AddedBy, a.Reason)
		for _, w := range h.warnings(a) {
			log.Warning(w)
		}
		return
	}
	endings.WithLabelValues(h.blockName, string(a.Cause)).Inc()
	if a.Cause == nta.Refused {
		log.Warningf("%s: the NTA for %q until %s was %s", h.blockName, a.Domain, a.Expires.Format(time.RFC3339),
			printable.ASCII(a.Detail))
		return
	}
	how := string(a.Cause)
	if a.EndedBy != "" {
		how += " by " + strconv.Quote(a.EndedBy)
	}
	if a.Detail != "" {
		how += ": " + strconv.Quote(a.Detail)
	}
	log.Infof("%s: the NTA for %s has ended, %s", h.blockName, a.Domain, how)
}

func (h *handler) reportStoreError(err error) {
	storeErrors.WithLabelValues(h.blockName).Inc()
	if more, ok := storeLog.Allow(h.blockName); ok {
		log.Errorf("%s: writing to the store failed: %v%s", h.blockName, err, more)
	}
}

func reportCluster(namespace string, err error) {
	if err == nil {
		log.Infof("Watching NegativeTrustAnchor resources in namespace %s", namespace)
		return
	}
	if _, ok := storeLog.Allow(namespace); ok {
		log.Errorf(
			"Cannot watch NegativeTrustAnchor resources in namespace %s; known NTAs stay until their end time: %v",
			namespace, err)
	}
}
