// Package ixfrsec is the CoreDNS plugin that serves zones as a secondary or a
// primary, with IXFR, NOTIFY and a database on disk.
package ixfrsec

import (
	"context"
	"maps"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/fall"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

const name = "ixfrsec"

var log = clog.NewWithPlugin(name)

func init() { order.Register(name, setup) }

func setup(c *caddy.Controller) error {
	directives, err := corefile.Read(c)
	if err != nil {
		return err
	}
	inst, first := lifecycle.PerInstance[instance](c)
	b := &block{instance: inst, controller: c, index: c.ServerBlockIndex, server: dnsserver.GetConfig(c)}
	if b.keys, err = readKeys(directives); err != nil {
		return err
	}
	declared := map[string]*stanza{}
	for _, d := range directives {
		s, err := parse(c, d, b.keys)
		if err != nil {
			return err
		}
		s.zones = slices.Compact(slices.Sorted(slices.Values(s.zones))) // Keys may differ in transport only.
		for _, zone := range s.zones {
			if other := declared[zone]; other != nil {
				return d.Errorf("%s is also at %s, expected each zone once in a server block",
					dnsname.Of(zone).Display(), other.line.Where())
			}
			declared[zone] = s
		}
		b.stanzas = append(b.stanzas, s)
	}
	b.shareFallthrough()
	if err := b.shareKeys(directives[0]); err != nil {
		return err
	}
	// CoreDNS offers no ALPN on tls://, and BIND transfers only with it (RFC 9103
	// section 7.1). The other transports replace the list with their own.
	if t := b.server.TLSConfig; t != nil && t.NextProtos == nil {
		t.NextProtos = []string{"dot"}
	}
	inst.blocks = append(inst.blocks, b)
	b.server.AddPlugin(func(next plugin.Handler) plugin.Handler { return &handler{block: b, next: next} })
	// It fails any query for its first search domain itself.
	compat.Skip(c, "autopath", func(ctx context.Context) bool {
		e, _ := ctx.Value(exchangeKey{}).(*exchange)
		return e != nil && e.found != nil && e.foundApex
	})
	// It passes on the last message only, and a rewritten transfer cannot go straight to the front.
	compat.Skip(c, "minimal", func(ctx context.Context) bool {
		e, _ := ctx.Value(exchangeKey{}).(*exchange)
		return e != nil && isTransferType(e.request.Question[0].Qtype)
	})
	compat.AddFront(c, b.serveFront)
	compat.TreatQUICAsStream(c)
	compat.SignOnEveryTransport(c)
	if first {
		inst.addRoutes(routes.Mux(c))
		c.OnStartup(func() error {
			if err := inst.start(c); err != nil {
				return plugin.Error(name, err)
			}
			return nil
		})
		lifecycle.OnServing(c, inst.goLive)
		compat.OnCheck(c, inst.check)
		routes.OnStatus(c, inst.report)
	}
	return nil
}

// shareFallthrough gives the last secondary's fallthrough to those that have
// none: in the stock plugin, one line holds for the whole server block.
func (b *block) shareFallthrough() {
	var last fall.F
	for _, s := range b.stanzas {
		if s.config.Primaries != nil && s.fall.Zones != nil {
			last = s.fall
		}
	}
	for _, s := range b.stanzas {
		if s.config.Primaries != nil && s.fall.Zones == nil {
			s.fall = last
		}
	}
}

// shareKeys gives the block's keys to the server, which alone sees the bytes of a
// request and so verifies it. A listener has one secret for each name.
func (b *block) shareKeys(d corefile.Directive) error {
	if len(b.keys) == 0 {
		return nil
	}
	secrets := map[string]string{}
	maps.Copy(secrets, b.server.TsigSecret) // The tsig plugin still owns its map.
	for keyName, key := range b.keys {
		if other, ok := secrets[key.Name()]; ok && other != key.Secret() {
			return d.Errorf("the tsig plugin has another secret for key %q, expected the same", keyName.Display())
		}
		for _, other := range b.instance.blocks {
			shared := other.server.Port == b.server.Port && slices.Equal(other.server.ListenHosts, b.server.ListenHosts)
			if k := other.keys[keyName]; shared && k != nil && k.Secret() != key.Secret() {
				return d.Errorf("key %q has another secret at %s, expected one secret for a name on a port",
					keyName.Display(), other.stanzas[0].line.Where())
			}
		}
		// miekg/dns looks the name up as the request spells it.
		secrets[key.Name()], secrets[key.String()] = key.Secret(), key.Secret()
	}
	b.server.TsigSecret = secrets
	return nil
}
