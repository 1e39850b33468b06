package ixfrsec

import (
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/hosts"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// neighbours is what other backends of the block serve inside our zones. They
// come before the stock secondary plugin and after us, so we step aside for them.
type neighbours struct {
	// others has their zones, in wire form. Ours wins at the same name.
	others map[string]bool
	hosts  *hosts.Hosts
	// local has the zones of all other backends, which no catalog may take from
	// them. The auto plugin finds its zones as it runs.
	local      map[dnsname.Name]bool
	autoServes func(zone string) bool
}

func findNeighbours(server *dnsserver.Config) (n neighbours) {
	if h, ok := server.Handler("hosts").(hosts.Hosts); ok {
		n.hosts = &h
	}
	for _, backend := range []string{"dynupdate", "k8s_external", "kubernetes", "file"} {
		for _, zone := range compat.BackendZones(server.Handler(backend)) {
			if n.others == nil {
				n.others = map[string]bool{}
			}
			n.others[string(dnsname.Of(zone))] = true
		}
	}
	n.local, n.autoServes = map[dnsname.Name]bool{}, compat.AutoServes(server.Handler("auto"))
	for _, backend := range []string{"dynupdate", "k8s_external", "kubernetes", "file", "secondary", "etcd", "nomad"} {
		for _, zone := range compat.BackendZones(server.Handler(backend)) {
			n.local[dnsname.Of(zone)] = true
		}
	}
	return n
}
