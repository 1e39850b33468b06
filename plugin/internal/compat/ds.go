package compat

import (
	"context"
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// route is one key of a server block.
type route struct {
	block int
	// servers has the addresses that it listens on, as in dnsserver.Server.Addr.
	servers []string
	filters []dnsserver.FilterFunc
	// metadata is what the filters read, or nil.
	metadata dnsserver.MetadataCollector
}

func (r *route) takes(ctx context.Context, state *request.Request) bool {
	server := ServerOf(ctx)
	if server == nil || !slices.Contains(r.servers, server.Addr) {
		return false
	}
	if r.metadata != nil {
		ctx = r.metadata.Collect(ctx, *state)
	}
	return !slices.ContainsFunc(r.filters, func(passes dnsserver.FilterFunc) bool { return !passes(ctx, state) })
}

// RouteDSToParent sends a DS query to the block that gets the other queries for
// the parent's name. The server would pick the topmost block that covers the name,
// and the last of its views. That is left as it is unless one of the two blocks
// has a zone for the query, which zoneFor names. Call this from OnStartup.
func RouteDSToParent(c *caddy.Controller, zoneFor func(block int, q *dns.Question) dnsname.Name) {
	routes, configs := map[dnsname.Name][]*route{}, map[*route]*dnsserver.Config{}
	for index, block := range Blocks(c) {
		for _, config := range block.Configs {
			metadata, _ := config.Handler("metadata").(dnsserver.MetadataCollector)
			r, zone := &route{index, serverAddresses(config), config.FilterFuncs, metadata}, dnsname.Of(config.Zone)
			routes[zone], configs[r] = append(routes[zone], r), config
		}
	}
	// Only a block with a view before it, a block below it or a root block can take too much.
	contested := map[dnsname.Name]bool{}
	for zone, all := range routes {
		contested[zone] = contested[zone] || len(all) > 1 || routes[dnsname.Root] != nil
		for ; len(zone) > 1; zone = zone.Parent() {
			contested[zone.Parent()] = true
		}
	}
	for r, config := range configs {
		zone := dnsname.Of(config.Zone)
		if !contested[zone] || zone == dnsname.Root { // The root block comes last anyway.
			continue
		}
		dsFiltersOf(c)[config] = true
		config.FilterFuncs = append(slices.Clip(r.filters), func(ctx context.Context, state *request.Request) bool {
			q := &state.Req.Question[0]
			if q.Qtype != dns.TypeDS || state.Req.Opcode != dns.OpcodeQuery {
				return true
			}
			// At a block's own name, its first view is the one to ask.
			name := dnsname.Of(q.Name)
			if name != zone {
				name = name.Parent()
			} else if zoneFor(r.block, q) == zone {
				// The server tries the root block only if no other takes the query.
				roots := routes[dnsname.Root]
				if i := slices.IndexFunc(roots, func(root *route) bool { return root.takes(ctx, state) }); i >= 0 {
					if parent := zoneFor(roots[i].block, q); parent != "" && parent != zone {
						return false
					}
				}
			}
			for ; name.Within(zone); name = name.Parent() {
				for _, other := range routes[name] {
					if other == r {
						return true
					}
					if other.takes(ctx, state) {
						return zoneFor(other.block, q) == "" && zoneFor(r.block, q) == ""
					}
				}
			}
			return true
		})
	}
}

// dsFilters has the block keys that RouteDSToParent has given a filter.
type dsFilters map[*dnsserver.Config]bool

func dsFiltersOf(c *caddy.Controller) dsFilters {
	filters, _ := c.Get((*dsFilters)(nil)).(dsFilters)
	if filters == nil {
		filters = dsFilters{}
		c.Set((*dsFilters)(nil), filters)
	}
	return filters
}

func serverAddresses(config *dnsserver.Config) (all []string) {
	for _, host := range config.ListenHosts {
		if addr, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(host, config.Port)); err == nil {
			all = append(all, config.Transport+"://"+addr.String())
		}
	}
	return all
}

// Listeners says where a block serves: a word for each address, with the view.
func (b Block) Listeners() string {
	var all []string
	for _, config := range b.Configs {
		for _, address := range serverAddresses(config) {
			all = append(all, strings.TrimSuffix(address+"/"+url.PathEscape(config.ViewName), "/"))
		}
	}
	slices.Sort(all)
	return strings.Join(slices.Compact(all), " ")
}
