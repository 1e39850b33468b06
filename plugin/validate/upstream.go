package validate

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/upstream"
)

// Begin implements dnssec.Upstream.
func (h *handler) Begin(q dnssec.Query) dnssec.Attempts {
	if h.forwarders.recurses(q) {
		return h.block.Recursor.Begin(q)
	}
	return h.pool.Begin(q)
}

// exchange is for those who judge one reply only.
func (h *handler) exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	q := upstream.QueryOf(query)
	if h.forwarders.recurses(q) {
		return h.block.Recursor.Exchange(ctx, query)
	}
	q.Unsigned = h.insecure.Covers(dnsname.Of(query.Question[0].Name))
	return h.pool.Exchange(ctx, q)
}

// ignoresOptions implements resolver.Config.IgnoresOptions. Name servers get none of a client's.
func (h *handler) ignoresOptions(req *dns.Msg) bool {
	return h.forwarders.recurses(dnssec.Query{Msg: req})
}

// routes lets a key or an alias's target from outside the block fall back on the block
// for its zone. The block's own upstream may be a router that knows no DNSSEC.
func (h *handler) routes(q dnssec.Query) []upstream.Route {
	routes, sibling := h.forwarders.routes(q, outsideOwnRecursor), h.siblingFor(h.forwarders.holderOf(q))
	if sibling == nil {
		return routes
	}
	refused := outsideSiblingRecursor
	if h.siblingFor(q.Msg.Question[0].Name) == nil {
		refused = 0 // It is the DS of our own zone, which whoever may ask us may have.
	}
	theirs := sibling.forwarders.routes(q, refused)
	for i := range routes {
		routes[i].Fallback = routes[i].Fallback || theirs != nil
	}
	return append(routes, theirs...)
}

// siblingFor returns the other block that validates a name, or nil.
func (h *handler) siblingFor(name string) (found *handler) {
	if plugin.Zones(h.zonesOfBlock).Matches(name) != "" {
		return nil
	}
	closest := ""
	for _, sibling := range h.siblings {
		if zone := plugin.Zones(sibling.zonesOfBlock).Matches(name); len(zone) > len(closest) {
			closest, found = zone, sibling
		}
	}
	return found
}
