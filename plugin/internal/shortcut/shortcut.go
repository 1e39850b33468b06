// Package shortcut is the way of a query that is answered from wire to wire. The fastudp
// plugin asks each handler of the chain in turn what it would do with the query. Whatever
// is in doubt starts again in the ordinary chain, so a handler must leave no trace before
// it knows that it answers.
package shortcut

import (
	"math"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Step is a handler that can judge a packed query. It must not wait.
type Step interface {
	ServePacked(x *Exchange) Outcome
}

// Outcome is what a Step did.
type Outcome uint8

// The outcomes.
const (
	// NeedsChain sends the query through the ordinary chain.
	NeedsChain Outcome = iota
	// Passed says that the handler would pass the query and its reply on untouched.
	Passed
	// Answered says that Exchange.Wire has the reply.
	Answered
	// Dropped says that the query gets no reply.
	Dropped
)

// PassUnless is the Outcome of a handler that only cares about some queries.
func PassUnless(cares bool) Outcome {
	if cares {
		return NeedsChain
	}
	return Passed
}

// Exchange is one query over UDP and its reply.
type Exchange struct {
	Query packed.Query
	// Client is not IPv4-mapped.
	Client netip.Addr
	Now    time.Time

	Reply packed.Reply
	// Wire is set by Pack.
	Wire []byte

	guarded bool
	maxTTL  uint32
}

// Begin readies x for the steps, once Query is set. Pack will append to buffer, which is empty.
func (x *Exchange) Begin(client netip.Addr, buffer []byte) {
	x.Client, x.Wire, x.guarded = client.Unmap(), buffer, false
}

// Guard makes Pack refuse a reply that rrsetguard might change or report. A maxTTL of zero is none.
func (x *Exchange) Guard(maxTTL uint32) {
	x.guarded, x.maxTTL = true, maxTTL
	if maxTTL == 0 {
		x.maxTTL = math.MaxInt32
	}
}

// Pack writes Reply to Wire, and offers ownSize in its OPT record. It reports false for a reply that
// the chain would compress, cut or mend.
func (x *Exchange) Pack(ownSize uint16) (ok bool) {
	// Past these lengths CoreDNS compresses, to avoid fragments.
	unfragmented := uint16(1480)
	if x.Client.Is6() {
		unfragmented = 1220
	}
	if x.guarded && !x.Reply.SurelyClean(&x.Query, x.maxTTL) {
		return false
	}
	limit := int(max(min(x.Query.Size, ownSize, unfragmented), dns.MinMsgSize))
	for _, records := range x.Reply.Sections {
		for i := range records {
			limit -= record.MostOverestimate(records[i].Type, records[i].Data) // The chain goes by dns.Len.
		}
	}
	x.Wire, ok = x.Reply.Append(x.Wire[:0], &x.Query, ownSize, limit)
	return ok
}
