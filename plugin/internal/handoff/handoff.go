// Package handoff joins the nta and validate plugins of one server block, so
// that neither imports the other.
package handoff

import (
	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

// Block is filled in during setup: first by nta, then by validate. The fields
// of a plugin that the block lacks stay nil.
type Block struct {
	// Negative finds the anchor that covers a name.
	Negative func(name string) (dnssec.NegativeAnchor, bool)
	// CountCovered counts a query that an anchor let through.
	CountCovered func()

	// Resolver is validate's, and Validates tells whether a name goes to it.
	Resolver  *resolver.Resolver
	Validates func(name string) bool
	// Upstream sends a query the way that validate sends its own.
	Upstream dnssec.Exchange
}

type blocks struct{ byIndex map[int]*Block }

// Of returns the Block of the server block that c is setting up.
func Of(c *caddy.Controller) *Block {
	all, created := lifecycle.PerInstance[blocks](c)
	if created {
		all.byIndex = map[int]*Block{}
	}
	if all.byIndex[c.ServerBlockIndex] == nil {
		all.byIndex[c.ServerBlockIndex] = new(Block)
	}
	return all.byIndex[c.ServerBlockIndex]
}
