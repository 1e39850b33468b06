package nta

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

// serverBlock is what tells server blocks apart.
type serverBlock struct {
	compat.Block
	view, port       string
	zones, listeners []string
	// resolves says that it validates or forwards, so that an anchor would matter to it.
	resolves, hasNTA bool
}

// survey looks at the server blocks, and gives each handler the anchors that its
// block had in the running instance, which may be nil.
func (all *instance) survey(c *caddy.Controller, running *instance) {
	for _, b := range compat.Blocks(c) {
		server := b.Configs[0]
		block := serverBlock{
			Block: b, view: server.ViewName, port: server.Port,
			listeners: strings.Fields(b.Listeners()),
			resolves: server.Handler("validate") != nil || server.Handler("forward") != nil ||
				server.Handler("grpc") != nil,
			hasNTA: server.Handler(name) != nil,
		}
		for _, config := range b.Configs {
			block.zones = append(block.zones, config.Zone)
		}
		all.blocks = append(all.blocks, block)
	}
	// The closer matches go first, so that a new block cannot take an unchanged one's anchors.
	earlier := slices.Clone(cmp.Or(running, new(instance)).handlers)
	for _, matches := range []func(a, b serverBlock) bool{
		func(a, b serverBlock) bool {
			return slices.Equal(a.zones, b.zones) && slices.Equal(a.listeners, b.listeners)
		},
		func(a, b serverBlock) bool { return overlap(a.listeners, b.listeners) },
		func(a, b serverBlock) bool { return a.port == b.port },
		func(serverBlock, serverBlock) bool { return true },
	} {
		for _, h := range all.handlers {
			own := all.blocks[h.index]
			i := slices.IndexFunc(earlier, func(old *handler) bool {
				was := running.blocks[old.index]
				return was.view == own.view && overlap(was.zones, own.zones) && matches(was, own)
			})
			if i >= 0 && h.managerKey == "" {
				h.managerKey = earlier[i].managerKey
				earlier = slices.Delete(earlier, i, i+1)
			}
		}
	}
	for _, h := range all.handlers {
		h.managerKey = cmp.Or(h.managerKey, rand.Text())
	}
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(s string) bool { return slices.Contains(b, s) })
}

// bypassWarnings names the blocks without nta that get queries for the domain.
func (all *instance) bypassWarnings(domain string) (warnings []string) {
	for _, b := range all.blocks {
		own := plugin.Zones(b.zones).Matches(domain)
		outranked := slices.ContainsFunc(all.blocks, func(other serverBlock) bool {
			return other.view == "" && overlap(other.listeners, b.listeners) &&
				len(plugin.Zones(other.zones).Matches(domain)) > len(own)
		})
		below := slices.ContainsFunc(b.zones, func(zone string) bool {
			return dnsname.Of(zone).Within(dnsname.Of(domain))
		})
		if b.resolves && !b.hasNTA && (below || own != "" && !outranked) {
			warnings = append(warnings,
				fmt.Sprintf(`block %s has no "nta", so the NTA does not hold for its names under %s`,
					corefile.NameOf(b.Block), domain))
		}
	}
	return warnings
}
