// Package caa is the CoreDNS plugin that publishes CAA policy for zones whose
// backend cannot hold it.
package caa

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/hosts"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
)

const (
	name = "caa"
	// maxPolicy leaves room in a reply for the question and signatures.
	maxPolicy = 60_000
)

var log = clog.NewWithPlugin(name)

func init() { order.Register(name, setup) }

// policy is what one directive publishes.
type policy struct {
	records []caa.Record
	ttl     uint32
	where   string
}

func setup(c *caddy.Controller) error {
	directives, err := corefile.Read(c)
	if err != nil {
		return err
	}
	cfg := &config{policies: map[dnsname.Name]*policy{}, zones: dnsname.Set{}}
	for _, d := range directives {
		zones, err := d.Zones(c)
		if err != nil {
			return err
		}
		p, err := parse(d)
		if err != nil {
			return err
		}
		for _, zone := range zones {
			apex := dnsname.Of(zone)
			switch other := cfg.policies[apex]; {
			case len(p.records) == 0:
			case apex == dnsname.Root:
				return d.Expected(zone, "the zones to publish for: no CA looks at the root")
			case other != nil && other != p:
				return d.Errorf("%s also has a policy at %s, expected one for a zone", zone, other.where)
			default:
				cfg.policies[apex] = p
			}
			cfg.zones[apex] = struct{}{}
		}
	}
	block := dnsserver.GetConfig(c)
	block.AddPlugin(func(next plugin.Handler) plugin.Handler { return &handler{cfg, next} })
	c.OnStartup(func() error {
		if h, ok := block.Handler("hosts").(hosts.Hosts); ok {
			cfg.hosts = &h
		}
		return nil
	})
	return nil
}

func parse(d corefile.Directive) (*policy, error) {
	p := &policy{ttl: 3600, where: d.Where()}
	size := 0
	property := corefile.Option{Usage: "VALUE", Min: 1, Max: corefile.Many, Repeat: true,
		Set: func(l corefile.Line) error {
			// A value with parameters is often left unquoted.
			rec := caa.Record{Tag: l.Name, Value: strings.Join(l.Args, " ")}
			for _, problem := range caa.Lint([]caa.Record{rec}) {
				if problem.Severe {
					return l.Errorf("got %.200q, expected a value that CAs can read: %s", rec.Value, problem.Message)
				} else if problem.Kind != "forbids_all" {
					log.Warningf("%s: %s", l.Where(), problem.Message)
				}
			}
			const header = 12
			if size += header + len(rec.Pack()); size > maxPolicy {
				return l.Errorf("the policy is too large for a reply, expected at most %d bytes", maxPolicy)
			}
			if !slices.Contains(p.records, rec) {
				p.records = append(p.records, rec)
			}
			return nil
		}}
	iodef := property
	iodef.Usage, iodef.Max = "URL", 1
	return p, d.Apply(map[string]corefile.Option{
		"issue": property, "issuewild": property, "issuemail": property, "iodef": iodef,
		"ttl": {Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			ttl, err := l.Duration(0, 0)
			p.ttl = uint32(min(ttl/time.Second, math.MaxInt32))
			return err
		}},
	})
}
