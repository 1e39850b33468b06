package recurse

import (
	"context"
	"errors"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
)

// offeredKey marks a lookup that we have offered to a forwarder. If that passes it on
// to us, the lookup goes on where it was, within its own limits.
type offeredKey struct{ *handler }

var errPassedOn = errors.New("the forwarder has passed the query on")

// forwarderFor returns the first plugin that takes both the name and its holder, or nil.
func (h *handler) forwarderFor(q dns.Question) plugin.Handler {
	holder := h.HolderOf(q)
	for _, f := range h.forwarders {
		if f.Takes(q.Name) && f.Takes(holder) {
			return f.Stock
		}
	}
	if h.grpc.Takes(q.Name) && h.grpc.Takes(holder) {
		return h.grpc.Stock
	}
	return nil
}

// forward implements recurse.Config.Forward.
func (h *handler) forward(ctx context.Context, query *dns.Msg) (reply *dns.Msg, err error) {
	to := h.forwarderFor(query.Question[0])
	if to == nil {
		return nil, nil
	}
	// Without validate, the forwarder's own validation is all there is.
	validated := ctx.Value(validatedKey{}) != nil
	query.CheckingDisabled = validated
	ctx = context.WithValue(metadata.ContextWithMetadata(ctx), offeredKey{h}, true)
	if validated {
		reply, err = h.block.Upstream(ctx, query) // It asks again after a bad reply.
	} else {
		reply, err = direct.Exchange(ctx, to, query)
	}
	if errors.Is(err, errPassedOn) {
		return nil, nil
	}
	return reply, err
}

// HolderOf implements handoff.Recursor.
func (h *handler) HolderOf(q dns.Question) string {
	if q.Qtype != dns.TypeDS {
		return q.Name
	}
	if parent := dnsname.Of(q.Name).Parent().String(); !h.IsLocal(parent) {
		return parent
	}
	return q.Name
}
