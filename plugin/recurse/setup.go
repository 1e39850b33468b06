// Package recurse is the CoreDNS plugin that resolves names from the root down.
package recurse

import (
	"net/netip"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/recurse"
)

const name = "recurse"

var log = clog.NewWithPlugin(name)

func init() { order.Register(name, setup) }

// defaultClients is loopback, private and shared address space.
var defaultClients = strings.Fields("127.0.0.0/8 ::1 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7 100.64.0.0/10")

func setup(c *caddy.Controller) error {
	d, err := corefile.ReadOne(c)
	if err != nil {
		return err
	}
	zones, err := d.Zones(c)
	if err != nil {
		return err
	}
	h := &handler{zones: dnsname.SetOf(zones...), explanations: newExplanations(), block: handoff.Of(c)}
	cfg, err := h.parse(d)
	if err != nil {
		return err
	}
	cfg.Forward, cfg.Observe = h.forward, func(e recurse.Event) { h.metrics.events[e].Inc() }
	cfg.Local = h.local.Has
	if h.Resolver, err = recurse.New(cfg); err != nil {
		return d.Errorf("%w", err)
	}
	h.block.Recursor = h
	handoff.OnFlush(c, func(domains ...string) int { h.Flush(domains...); return 0 })

	server := dnsserver.GetConfig(c)
	server.AddPlugin(func(next plugin.Handler) plugin.Handler {
		h.next = next
		return h
	})
	compat.AroundCache(c, h.beforeCache, nil)
	compat.AddInnerFront(c, h.markOutsiders)
	c.OnStartup(func() error {
		h.metrics, h.forwarders = newMetrics(corefile.BlockName(c)), compat.Forwards(server)
		h.grpc, h.local = compat.InspectGRPC(server.Handler("grpc")), compat.FindLocalNames(c)
		if server.Handler("cache") == nil && h.block.Resolver == nil {
			log.Warningf("%s: with neither cache nor validate, every query goes to a name server", d.Where())
		}
		return nil
	})

	all, first := lifecycle.PerInstance[instance](c)
	all.handlers = append(all.handlers, h)
	if first {
		lifecycle.OnLive(c, func() { live.Store(all) })
		lifecycle.Cleanup(c, func() { live.CompareAndSwap(all, nil) })
	}
	return nil
}

func (h *handler) parse(d corefile.Directive) (cfg recurse.Config, err error) {
	off := func(flag *bool) corefile.Option {
		return corefile.Option{Usage: "off", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			*flag = true
			_, err := l.Choice(0, "off")
			return err
		}}
	}
	prefixes := func(list *[]netip.Prefix) corefile.Option {
		return corefile.Option{Usage: "PREFIX...", Min: 1, Max: corefile.Many, Repeat: true,
			Set: func(l corefile.Line) error {
				return addPrefixes(list, l)
			}}
	}
	cfg.Stubs = map[string][]netip.AddrPort{}
	err = d.Apply(map[string]corefile.Option{
		"hints": {Usage: "FILE", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			if cfg.Hints, err = recurse.ReadHints(l.Path(0)); err != nil {
				return l.Errorf("%w", err)
			}
			return nil
		}},
		"stub": {Usage: "ZONE ADDRESS...", Min: 2, Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			return addStub(cfg.Stubs, l)
		}},
		"clients": prefixes(&h.clients), "reach": prefixes(&cfg.Reach),
		"minimize": off(&cfg.NoMinimize), "ipv4": off(&cfg.NoIPv4), "ipv6": off(&cfg.NoIPv6),
	})
	if err == nil && cfg.NoIPv4 && cfg.NoIPv6 {
		err = d.Errorf(`"ipv4 off" and "ipv6 off" leave no way to reach a name server, expected at most one`)
	}
	if err == nil && h.clients == nil {
		err = addPrefixes(&h.clients, corefile.Line{Args: defaultClients})
	}
	return cfg, err
}

func addPrefixes(list *[]netip.Prefix, l corefile.Line) error {
	for _, word := range l.Args {
		prefix, err := netip.ParsePrefix(word)
		if addr, notOne := netip.ParseAddr(word); notOne == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil || prefix.Addr().Is4In6() {
			return l.Expected(word, "an IP address, or a prefix such as 192.0.2.0/24")
		}
		*list = append(*list, prefix)
	}
	return nil
}

func addStub(stubs map[string][]netip.AddrPort, l corefile.Line) error {
	first := l
	first.Args = l.Args[:1]
	zones, err := first.Zones(nil)
	if err != nil {
		return err
	}
	for _, word := range l.Args[1:] {
		server, err := dnsclient.ParseAddress(word)
		if err != nil {
			return l.Expected(word, "an IP address with an optional port")
		}
		for _, zone := range zones {
			stubs[zone] = append(stubs[zone], server)
		}
	}
	return nil
}
