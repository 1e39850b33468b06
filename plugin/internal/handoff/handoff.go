// Package handoff joins the nta, validate and recurse plugins of one server block,
// so that none imports another.
package handoff

import (
	"context"
	"net/netip"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

// Block is filled in during setup: by nta, then validate, then recurse. The fields
// of a plugin that the block lacks stay nil.
type Block struct {
	// Negative finds the anchor that covers a name.
	Negative func(name string) (dnssec.NegativeAnchor, bool)
	// CountCovered counts a query that an anchor let through.
	CountCovered func()

	// Resolver is validate's, and Validated has the names that go to it.
	Resolver  *resolver.Resolver
	Validated dnsname.Set
	// Upstream sends a query the way that validate sends its own.
	Upstream dnssec.Exchange

	Recursor Recursor
}

// Recursor is the recurse plugin.
type Recursor interface {
	plugin.Handler
	dnssec.Upstream
	// Exchange resolves any name, for our own queries.
	Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error)
	// Takes reports whether a name is in its zones.
	Takes(name string) bool
	// AnswersItself reports whether it refuses a request, or answers it from its local
	// zones. No cache in front of it may answer instead.
	AnswersItself(ctx context.Context, r *dns.Msg) bool
	// IsClient reports whether an address may use it.
	IsClient(addr netip.Addr) bool
	// WithOutsider says whether it is to refuse a query that reaches it down the chain.
	WithOutsider(ctx context.Context, outsider bool) context.Context
	// HolderOf returns the name whose zone answers a client's question. A DS is the
	// parent's, unless that is a local zone, which knows no delegations.
	HolderOf(q dns.Question) string
	Reaches(addr netip.Addr) bool
	Flush(domains ...string)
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
