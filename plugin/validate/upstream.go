package validate

import (
	"context"
	"slices"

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

// routes lets a key or an alias's target from outside the block fall back on the block
// for its zone. The block's own upstream may be a router that knows no DNSSEC.
func (h *handler) routes(q dnssec.Query) []upstream.Route {
	routes, subject := h.forwarders.routes(q), q.Msg.Question[0].Name
	if q.ForKeys {
		subject = holderOf(q)
	}
	if plugin.Zones(h.zonesOfBlock).Matches(subject) != "" {
		return routes
	}
	var (
		closest string
		theirs  []upstream.Route
	)
	for _, sibling := range h.siblings {
		if zone := plugin.Zones(sibling.zonesOfBlock).Matches(subject); len(zone) > len(closest) {
			closest, theirs = zone, sibling.forwarders.routes(q)
		}
	}
	for i := range routes {
		routes[i].Fallback = routes[i].Fallback || theirs != nil
	}
	return append(routes, theirs...)
}

func (h *handler) sharesListener(other *handler) bool {
	a, b := h.server, other.server
	return a.Port == b.Port && slices.ContainsFunc(a.ListenHosts, func(host string) bool {
		return slices.Contains(b.ListenHosts, host)
	})
}
