package compat

import (
	"slices"
	"sync"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
)

// LaterSlot lets a directive add a second handler further down the chain.
type LaterSlot struct {
	mu sync.Mutex
	// load is the Corefile that waiting belongs to. A load that fails leaves its
	// handlers to the next, which drops them.
	load    caddy.Context
	waiting []func()
}

// NewLaterSlot returns the slot behind the last of the directives that this build
// has. Call it while the program is initialised.
func NewLaterSlot(directives ...string) *LaterSlot {
	s := new(LaterSlot)
	for _, directive := range directives {
		caddy.RegisterParsingCallback("dns", directive, func(load caddy.Context) error {
			later := dnsserver.Directives[slices.Index(dnsserver.Directives, directive)+1:]
			if !slices.ContainsFunc(later, func(d string) bool { return slices.Contains(directives, d) }) {
				s.fill(load)
			}
			return nil
		})
	}
	return s
}

// Add adds p to the block that c is setting up, once the load reaches the slot.
func (s *LaterSlot) Add(c *caddy.Controller, p plugin.Plugin) {
	block := dnsserver.GetConfig(c)
	s.run(c, func() { block.AddPlugin(p) })
}

// run calls f once the load reaches the slot.
func (s *LaterSlot) run(c *caddy.Controller, f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.load != c.Context() {
		s.load, s.waiting = c.Context(), nil
	}
	s.waiting = append(s.waiting, f)
}

func (s *LaterSlot) fill(load caddy.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.load == load {
		for _, add := range s.waiting {
			add()
		}
	}
	s.load, s.waiting = nil, nil
}
