package compat

import (
	"net/netip"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
)

// Block is one server block of a Corefile.
type Block struct {
	// Controller has the block's index, but the keys of another block.
	Controller *caddy.Controller
	// Configs has one for each key. They share the plugins, but not the handlers.
	Configs []*dnsserver.Config
}

// Zones returns the zone of each key.
func (b Block) Zones() (zones []string) {
	for _, config := range b.Configs {
		zones = append(zones, config.Zone)
	}
	return zones
}

// Blocks returns all server blocks of c's instance. Asking for a block or a key
// past the last makes up an empty config. That is the only way to count them,
// and it is harmless only once the servers are made: call this from OnStartup.
func Blocks(c *caddy.Controller) (blocks []Block) {
	for index := 0; ; index++ {
		first := *c
		first.ServerBlockIndex, first.ServerBlockKeyIndex = index, 0
		block := Block{Controller: &first}
		for key := first; dnsserver.GetConfig(&key).Zone != ""; key.ServerBlockKeyIndex++ {
			block.Configs = append(block.Configs, dnsserver.GetConfig(&key))
		}
		if block.Configs == nil {
			return blocks
		}
		blocks = append(blocks, block)
	}
}

// BehindCache returns the first handler of a block that comes after cache, or nil.
func BehindCache(block *dnsserver.Config) plugin.Handler {
	// A build without cache has at least one of the others ahead of its backends.
	last := max(slices.Index(dnsserver.Directives, "cache"), slices.Index(dnsserver.Directives, "acl"),
		slices.Index(dnsserver.Directives, "control"))
	for _, directive := range dnsserver.Directives[last+1:] {
		if h := block.Handler(directive); h != nil && directive != "view" {
			return h
		}
	}
	return nil
}

// NewDetachedServer returns a server that listens nowhere and sends all to h.
func NewDetachedServer(name string, h plugin.Handler) (*dnsserver.Server, error) {
	return dnsserver.NewServer(name, []*dnsserver.Config{{
		Zone:   ".",
		Plugin: []plugin.Plugin{func(plugin.Handler) plugin.Handler { return h }},
		Debug:  clog.D.Value(), // NewServer would otherwise turn the process's debug log off.
	}})
}

// ShareListener reports whether two block keys have an address and its port in common.
func ShareListener(a, b *dnsserver.Config) bool {
	return a.Port == b.Port && slices.ContainsFunc(a.ListenHosts, func(host string) bool {
		addr, _ := netip.ParseAddr(host)
		return slices.ContainsFunc(b.ListenHosts, func(other string) bool {
			otherAddr, _ := netip.ParseAddr(other)
			return host == other || addr.IsValid() && addr == otherAddr
		})
	})
}
