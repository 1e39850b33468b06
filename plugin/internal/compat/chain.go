package compat

import (
	"iter"
	"reflect"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
)

// Chain is the plugins that a server gives all queries for a zone, other than those for DS.
// It is empty if that depends on the query, as with views.
type Chain struct{ first plugin.Handler }

func zonesOf(s *dnsserver.Server) (map[string][]*dnsserver.Config, error) {
	private := fieldsOf(s)
	zones := *field[map[string][]*dnsserver.Config](private, "zones")
	if private.err != nil {
		return nil, changed(private.err)
	}
	return zones, nil
}

func chainsOf(s *dnsserver.Server, ours dsFilters) (map[string]Chain, error) {
	zones, err := zonesOf(s)
	chains := make(map[string]Chain, len(zones))
	for zone, configs := range zones {
		config := configs[0]
		private := fieldsOf(config)
		first := *field[plugin.Handler](private, "pluginChain")
		collector := *field[dnsserver.MetadataCollector](private, "metaCollector")
		if private.err != nil {
			return nil, changed(private.err)
		}
		filters := len(config.FilterFuncs)
		if ours[config] {
			filters--
		}
		if filters > 0 || collector != nil {
			first = nil
		}
		chains[zone] = Chain{first}
	}
	return chains, err
}

// Handlers yields the chain's handlers without our Fronts, whose owners speak for them. It ends
// at a handler that does not keep the next one in a field of that name.
func (c Chain) Handlers() iter.Seq[plugin.Handler] {
	return func(yield func(plugin.Handler) bool) {
		for h := c.first; h != nil; {
			if _, front := h.(*Front); !front && !yield(h) {
				return
			}
			private := fieldsBehind(h)
			if h = *field[plugin.Handler](private, "Next"); h == nil {
				h = *field[plugin.Handler](private, "next")
			}
		}
	}
}

// StockName returns the package of a handler that comes with CoreDNS, and otherwise "". A
// handler's own Name proves nothing.
func StockName(h plugin.Handler) string {
	t := reflect.TypeOf(h)
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if name, ok := strings.CutPrefix(t.PkgPath(), "github.com/coredns/coredns/plugin/"); ok {
		return name
	}
	return ""
}
