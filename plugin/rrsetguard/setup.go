// Package rrsetguard is the CoreDNS plugin that makes every reply obey RFC 2181.
package rrsetguard

import (
	"math"
	"slices"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/nsid"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/rrsetguard"
)

const name = "rrsetguard"

var log = clog.NewWithPlugin(name)

// needMendedSets are the plugins that must be given mended RRSets: cache would
// cap a TTL that means zero, and dnssec would sign the faults.
var needMendedSets = []string{"cache", "dnssec"}

var innerSlot = compat.NewLaterSlot(needMendedSets...)

func init() { order.Register(name, setup) }

func setup(c *caddy.Controller) error {
	cfg, err := parse(c)
	if err != nil {
		return err
	}
	block := dnsserver.GetConfig(c)
	block.AddPlugin(func(next plugin.Handler) plugin.Handler { return &handler{cfg, next} })
	if cfg.guard.Mode != rrsetguard.Audit {
		compat.TreatQUICAsStream(c)
	}
	c.OnStartup(func() error {
		cfg.mendEarly = slices.ContainsFunc(needMendedSets, func(k string) bool { return block.Handler(k) != nil })
		if n, ok := block.Handler("nsid").(nsid.Nsid); ok {
			cfg.nsidLen = len(n.Data)
		}
		return nil
	})

	innerSlot.Add(c, func(next plugin.Handler) plugin.Handler { return &inner{cfg, next} })
	return nil
}

// config is one rrsetguard directive.
type config struct {
	guard     rrsetguard.Guard
	zones     []dnsname.Name // Without any, all that reaches the block is guarded.
	mendEarly bool
	nsidLen   int
	reporter
}

func parse(c *caddy.Controller) (*config, error) {
	d, err := corefile.ReadOne(c)
	if err != nil {
		return nil, err
	}
	cfg := new(config)
	zones, err := d.Zones(c)
	if err != nil {
		return nil, err
	}
	if len(d.Args) > 0 && !slices.Contains(zones, ".") {
		for _, z := range zones {
			cfg.zones = append(cfg.zones, dnsname.Of(z))
		}
	}
	return cfg, d.Apply(map[string]corefile.Option{
		"mode": {Usage: "repair|strict|audit", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			mode, err := l.Choice(0, "repair", "strict", "audit")
			cfg.guard.Mode = map[string]rrsetguard.Mode{"strict": rrsetguard.Strict, "audit": rrsetguard.Audit}[mode]
			return err
		}},
		"max_ttl": {Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			ttl, err := l.Duration(0, time.Second)
			cfg.guard.MaxTTL = uint32(min(ttl/time.Second, math.MaxInt32))
			return err
		}},
	})
}
