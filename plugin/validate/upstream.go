package validate

import (
	"context"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/plugin/internal/upstream"
)

// Begin implements dnssec.Upstream.
func (h *handler) Begin(q dnssec.Query) dnssec.Attempts {
	if h.recurses(q) {
		return h.block.Recursor.Begin(q)
	}
	return h.pool.Begin(q)
}

// exchange is for those who judge one reply only.
func (h *handler) exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	if h.recurses(upstream.QueryOf(query)) {
		return h.block.Recursor.Exchange(ctx, query)
	}
	return h.pool.Exchange(ctx, query)
}

// recurses reports whether a query is left for the recurse plugin.
func (h *handler) recurses(q dnssec.Query) bool {
	r := h.block.Recursor
	return r != nil && h.forwarders.tail == plugin.Handler(r) && len(h.forwarders.linesFor(q)) == 0 &&
		(q.ForKeys || r.Takes(q.Msg.Question[0].Name))
}

// routes asks for keys from outside the block where the block for their zone does. The
// block's own upstream may be a router that knows no DNSSEC.
func (h *handler) routes(q dnssec.Query) (routes []upstream.Route) {
	if holder := holderOf(q); q.ForKeys && plugin.Zones(h.zonesOfBlock).Matches(holder) == "" {
		closest := ""
		for _, sibling := range h.siblings {
			if zone := plugin.Zones(sibling.zonesOfBlock).Matches(holder); len(zone) > len(closest) {
				closest, routes = zone, sibling.forwarders.routes(q)
			}
		}
		for i := range routes {
			routes[i].Fallback = true
		}
	}
	return append(routes, h.forwarders.routes(q)...)
}
