package fastudp

import (
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
)

// route is a chain, up to the first plugin that must see every query.
type route struct {
	steps []shortcut.Step
	// reporter stands in for prometheus, if the chain has it.
	reporter *reporter
}

// newRoutes returns a route for each zone of a server, or nil if none has a step.
func newRoutes(l *compat.UDPListener) *byZone[route] {
	// Another plugin wants to see each reply that is written.
	if l.Decorate != nil {
		return nil
	}
	all, anySteps := new(byZone[route]), false
	reporters := map[*metrics.Metrics]*reporter{}
	for zone, chain := range l.Chains {
		// The server compares text, so no query that we parse reaches a zone with an escape.
		if strings.Contains(zone, `\`) {
			continue
		}
		r := new(route)
		for h := range chain.Handlers() {
			if m, ok := h.(*metrics.Metrics); ok && r.steps == nil && m.Next != nil {
				if reporters[m] == nil {
					reporters[m] = newReporter(l.Server.Addr, m)
				}
				r.reporter = reporters[m]
			} else if !r.add(h) {
				break
			}
		}
		all.set(dnsname.Of(zone), r)
		anySteps = anySteps || r.steps != nil
	}
	if !anySteps {
		return nil
	}
	return all
}

// add reports false for a plugin that is not known. This is the list of stock plugins that
// queries may pass unseen, apart from prometheus.
func (r *route) add(h plugin.Handler) bool {
	if step, ours := h.(shortcut.Step); ours {
		r.steps = append(r.steps, step)
		return true
	}
	switch compat.StockName(h) {
	case "errors": // Who answers returns no error.
	case "cache": // It steps aside for what validate and ixfrsec answer.
	case "loop":
		r.steps = append(r.steps, ownsType(dns.TypeHINFO))
	case "kubernetes":
		zones := compat.BackendZones(h)
		r.steps = append(r.steps, ownsZones(dnsname.SetOf(zones...)))
		return zones != nil
	default:
		return false
	}
	return true
}

// ownsType is a plugin that cares about one type.
type ownsType uint16

func (t ownsType) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	return shortcut.PassUnless(x.Query.Type == uint16(t))
}

// ownsZones is a plugin that cares about some zones.
type ownsZones dnsname.Set

func (z ownsZones) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	return shortcut.PassUnless(dnsname.Set(z).Covers(x.Query.Name))
}

// byZone has a value for each of some zones. The zero value is empty.
type byZone[T any] struct {
	values  map[dnsname.Name]*T
	longest int
}

func (z *byZone[T]) set(zone dnsname.Name, value *T) {
	if z.values == nil {
		z.values = map[dnsname.Name]*T{}
	}
	z.values[zone], z.longest = value, max(z.longest, len(zone))
}

// closest returns the value for the closest zone at or above name, or nil.
func (z *byZone[T]) closest(name dnsname.Name) *T {
	for len(name) > max(z.longest, 1) {
		name = name.Parent()
	}
	for ; ; name = name.Parent() {
		if found := z.values[name]; found != nil || len(name) <= 1 {
			return found
		}
	}
}
