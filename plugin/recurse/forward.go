package recurse

import (
	"context"
	"errors"
	"slices"

	"github.com/coredns/coredns/plugin/metadata"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
)

// offeredKey marks a lookup that we have offered to grpc. If that falls through to us,
// the lookup goes on where it was, within its own limits.
type offeredKey struct{}

var errFellThrough = errors.New("grpc has passed the query on")

// forward implements recurse.Config.Forward.
func (h *handler) forward(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	q := query.Question[0]
	takenBy := func(takes func(name string) bool) bool {
		// A DS is the parent's record.
		return takes(q.Name) && (q.Qtype != dns.TypeDS || takes(dnsname.Of(q.Name).Parent().String()))
	}
	line := slices.IndexFunc(h.forwarders, func(f *compat.Forward) bool { return takenBy(f.Takes) })
	if line < 0 && !takenBy(h.grpc.Takes) {
		return nil, nil
	}
	// Without validate, the forwarder's own validation is all there is.
	validated := ctx.Value(validatedKey{}) != nil
	query.CheckingDisabled, ctx = validated, metadata.ContextWithMetadata(ctx)
	switch {
	case line >= 0 && validated:
		return h.block.Upstream(ctx, query) // It asks again after a bad reply.
	case line >= 0:
		return direct.Exchange(ctx, h.forwarders[line].Stock, query)
	}
	reply, err := direct.Exchange(context.WithValue(ctx, offeredKey{}, true), h.grpc.Stock, query)
	if errors.Is(err, errFellThrough) {
		return nil, nil
	}
	return reply, err
}
