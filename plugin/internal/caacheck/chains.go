package caacheck

import (
	"context"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
)

// chains routes a query to a server block, and enters its chain behind cache.
type chains struct {
	// near has the blocks on the port of control's own block, which are asked
	// first; far has the rest.
	near, far map[dnsname.Name]plugin.Handler
	validator *dnssec.Validator
	// server listens nowhere. Plugins look up alias targets through the server in
	// their context, and those lookups must skip the cache too.
	server *dnsserver.Server
}

// findChains must run after the servers are made.
func findChains(c *caddy.Controller) (*chains, error) {
	ch := &chains{near: map[dnsname.Name]plugin.Handler{}, far: map[dnsname.Name]plugin.Handler{}}
	port := dnsserver.GetConfig(c).Port
	for _, block := range compat.Blocks(c) {
		own := block.Controller.ServerBlockIndex == c.ServerBlockIndex
		if r := handoff.Of(block.Controller).Resolver; r != nil && (own || ch.validator == nil) {
			ch.validator = r.Validator
		}
		for _, config := range block.Configs {
			routes := ch.far
			if config.Port == port {
				routes = ch.near
			}
			zone, entry := dnsname.Of(config.Zone), compat.BehindCache(config)
			if entry != nil && (own || routes[zone] == nil && config.ViewName == "") {
				routes[zone] = entry
			}
		}
	}

	var err error
	if ch.validator == nil {
		if ch.validator, err = dnssec.New(dnssec.Config{
			Anchors: dnssec.RootAnchors(), Exchange: ch.exchange,
		}); err != nil {
			return nil, err
		}
	}
	ch.server, err = compat.NewDetachedServer("control", plugin.HandlerFunc(ch.route))
	return ch, err
}

func (ch *chains) exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	ctx = context.WithValue(direct.Raw(ctx), dnsserver.Key{}, ch.server)
	type outcome struct {
		reply *dns.Msg
		err   error
	}
	// forward does not heed the context. It ends by its own timeout.
	done := make(chan outcome, 1)
	go func() {
		reply, err := direct.Exchange(ctx,
			plugin.HandlerFunc(func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
				ch.server.ServeDNS(ctx, w, r)
				return dns.RcodeSuccess, nil
			}), query.Copy())
		done <- outcome{reply, err}
	}()
	select {
	case o := <-done:
		return o.reply, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (ch *chains) route(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	name := dnsname.Of(r.Question[0].Name)
	entry := ch.closest(name)
	if parent := ch.closest(name.Parent()); r.Question[0].Qtype == dns.TypeDS && parent != nil {
		entry = parent
	}
	if entry == nil {
		return dns.RcodeRefused, nil
	}
	query := r.Copy()
	opt := r.IsEdns0()
	if opt != nil {
		query.IsEdns0().SetUDPSize(1232)
	}
	reply, err := direct.Exchange(ctx, entry, query)
	if err != nil {
		return dns.RcodeServerFailure, err
	}
	// The server truncates to the size in r, and a plugin that asked for an
	// alias's target would take half a set for the whole.
	if opt != nil {
		opt.SetUDPSize(dns.MaxMsgSize)
	}
	return dns.RcodeSuccess, w.WriteMsg(reply)
}

func (ch *chains) closest(name dnsname.Name) plugin.Handler {
	for _, routes := range []map[dnsname.Name]plugin.Handler{ch.near, ch.far} {
		for n := name; ; n = n.Parent() {
			if routes[n] != nil {
				return routes[n]
			}
			if len(n) <= 1 {
				break
			}
		}
	}
	return nil
}
