package validate

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

// This file says which aliases are not followed for a client.

// An address outside the clients of a recurse plugin may still ask for forwarded
// names. Their aliases must not open that plugin to it, not even by the cache.
const (
	outsideOwnRecursor resolver.Audience = 1 << iota
	outsideSiblingRecursor
)

func (h *handler) audienceOf(client netip.Addr) (a resolver.Audience) {
	refuses := func(r handoff.Recursor) bool { return r != nil && !r.IsClient(client) }
	if refuses(h.block.Recursor) {
		a |= outsideOwnRecursor
	}
	if slices.ContainsFunc(h.siblingRecursors, refuses) {
		a |= outsideSiblingRecursor
	}
	return a
}

func (h *handler) withAudience(ctx context.Context, w dns.ResponseWriter) context.Context {
	if h.block.Recursor == nil && h.siblingRecursors == nil {
		return ctx
	}
	return resolver.WithAudience(ctx, h.audienceOf(compat.ClientAddr(w)))
}

var errOutsider = errors.New("the client may not use recurse")

// refusing returns the upstream.Route.Admit that keeps an audience out.
func refusing(a resolver.Audience) func(context.Context) error {
	return func(ctx context.Context) error {
		if resolver.AudienceOf(ctx)&a != 0 {
			return errOutsider
		}
		return nil
	}
}

// isLocal implements dnssec.Config.Local.
func (h *handler) isLocal(ctx context.Context, name string) bool {
	return h.local.Has(name) || h.forwarders.tail == nil && len(h.forwarders.taking(name)) == 0 ||
		h.isClosedTo(resolver.AudienceOf(ctx), name)
}

// isClosedTo reports whether a name may go to a recurse plugin that refuses the audience.
func (h *handler) isClosedTo(a resolver.Audience, name string) bool {
	// The DS at the top of a forwarded zone takes another way than its other types.
	return a != 0 && slices.ContainsFunc([]uint16{dns.TypeA, dns.TypeDS}, func(qtype uint16) bool {
		q := dnssec.Query{Msg: dnssec.NewQuery(name, qtype)}
		sibling := h.siblingFor(h.forwarders.holderOf(q))
		return a&outsideOwnRecursor != 0 && h.forwarders.recurses(q) ||
			a&outsideSiblingRecursor != 0 && sibling != nil && sibling.forwarders.recurses(q)
	})
}
