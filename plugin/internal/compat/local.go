package compat

import (
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/hosts"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// LocalNames is the names that this server answers without the block's upstreams.
// An alias may lead to one, and must not carry it out to them.
type LocalNames struct {
	zones dnsname.Set
	tests []func(name string) bool
}

// FindLocalNames looks at all blocks that listen where c's own does. Call it from OnStartup.
func FindLocalNames(c *caddy.Controller) (l LocalNames) {
	blocks := Blocks(c)
	own := blocks[c.ServerBlockIndex]
	ownZones := own.Zones()
	var zones []string
	for index, block := range blocks {
		for _, config := range block.Configs {
			if !slices.ContainsFunc(own.Configs, func(key *dnsserver.Config) bool {
				return ShareListener(config, key)
			}) {
				continue
			}
			if index != c.ServerBlockIndex && !slices.Contains(ownZones, config.Zone) &&
				plugin.Zones(ownZones).Matches(config.Zone) != "" {
				zones = append(zones, config.Zone)
			}
			for _, backend := range []string{
				"kubernetes", "k8s_external", "dynupdate", "file", "secondary", "etcd",
				"route53", "azure", "clouddns",
			} {
				zones = append(zones, BackendZones(config.Handler(backend))...)
			}
			zones = append(zones, TemplateZones(config.Handler("template"))...)
			l.addTests(config)
		}
	}
	// A backend for the root lets most names fall through.
	l.zones = dnsname.SetOf(slices.DeleteFunc(zones, func(zone string) bool { return zone == "." })...)
	return l
}

// addTests covers the plugins whose names change as they run.
func (l *LocalNames) addTests(config *dnsserver.Config) {
	if h, ok := config.Handler("hosts").(hosts.Hosts); ok {
		l.tests = append(l.tests, func(name string) bool { return HostsHas(&h, name) })
	}
	if h, ok := config.Handler("ixfrsec").(interface{ HoldsName(name string) bool }); ok {
		l.tests = append(l.tests, h.HoldsName)
	}
	if serves := AutoServes(config.Handler("auto")); serves != nil {
		l.tests = append(l.tests, func(name string) bool {
			n := dnsname.Of(name)
			for len(n) > 1 && !serves(n.String()) {
				n = n.Parent()
			}
			return len(n) > 1
		})
	}
}

// Has reports whether a name is one of them.
func (l *LocalNames) Has(name string) bool {
	return l.zones.Covers(dnsname.Of(name)) ||
		slices.ContainsFunc(l.tests, func(has func(string) bool) bool { return has(name) })
}
