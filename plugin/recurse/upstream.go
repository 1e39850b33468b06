package recurse

import (
	"context"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/recurse"
)

// maxValidatedQueries bounds the lookups for one validated answer and its keys together.
const maxValidatedQueries = 192

// validatedKey marks the lookups of the validate plugin.
type validatedKey struct{}

// attempts lets validate have a zone's other servers asked.
type attempts struct {
	handler *handler
	query   dnssec.Query
	lookup  *recurse.Lookup
	// counted is how much of the lookup's work is in query.Work.
	counted int
}

// Begin implements dnssec.Upstream.
func (h *handler) Begin(q dnssec.Query) dnssec.Attempts { return &attempts{handler: h, query: q} }

// Next implements dnssec.Attempts.
func (a *attempts) Next(ctx context.Context, _ dnssec.Verdict) (*dns.Msg, error) {
	if ctx.Value(offeredKey{a.handler}) != nil {
		return nil, dnssec.ErrNoMoreAttempts // Two blocks could pass an alias back and forth.
	}
	defer a.charge()
	ctx = context.WithValue(ctx, validatedKey{}, true)
	if a.lookup != nil {
		if reply := a.lookup.Another(ctx); reply != nil {
			return reply, nil
		}
		return nil, dnssec.ErrNoMoreAttempts
	}
	q := a.query.Msg.Question[0]
	a.lookup = a.handler.Resolver.Begin(q.Name, q.Qtype, maxValidatedQueries-*a.query.Work)
	if isMetaType(q.Qtype) {
		return failure(a.query.Msg, dns.RcodeNotImplemented, nil), nil
	}
	reply, err := a.lookup.Answer(ctx)
	if err != nil {
		return failure(a.query.Msg, dns.RcodeServerFailure, a.handler.count(err).EDE()), nil
	}
	return reply, nil
}

func (a *attempts) charge() {
	sent := a.lookup.Queries()
	*a.query.Work += sent - a.counted
	a.counted = sent
}

// End implements dnssec.Attempts.
func (a *attempts) End(last dnssec.Verdict) {
	if a.lookup != nil && last != (dnssec.Verdict{}) && !last.Failed() {
		a.lookup.Accept()
	}
}
