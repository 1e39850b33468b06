package recurse

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	// lookupTimeout bounds one call of Answer or Another.
	lookupTimeout = 9 * time.Second
	// maxWaiting bounds the calls of Resolve that are under way.
	maxWaiting = 10_000
)

// Lookup is one question, for a caller that may find an answer bad and want another.
// One goroutine uses it.
type Lookup struct {
	resolver *Resolver
	q        question
	work     work
	// hops is the last answer, and rejected the servers whose answers were bad.
	hops     []hop
	rejected []netip.AddrPort
}

// Begin starts a Lookup that sends at most maxQueries, and never more than MaxQueries.
func (r *Resolver) Begin(name string, qtype uint16, maxQueries int) *Lookup {
	l := &Lookup{resolver: r, q: question{dnsname.Of(name), qtype}}
	l.work.maxQueries = int64(min(maxQueries, MaxQueries))
	return l
}

func (r *Resolver) newTask(ctx context.Context, w *work) *task {
	return &task{Resolver: r, ctx: ctx, work: w, epoch: r.cache.currentEpoch()}
}

// Answer returns the reply of a recursive resolver, with its DNSSEC records. The
// caller owns it. The error is a *Failure.
func (l *Lookup) Answer(ctx context.Context) (*dns.Msg, error) {
	if f := l.first(ctx); f != nil {
		return nil, f
	}
	return message(l.q, l.hops), nil
}

func (l *Lookup) first(client context.Context) (f *Failure) {
	if l.q.name == "" {
		return fail(NoAuthority, "the name is malformed")
	}
	key := cacheKey{kindFailure, l.q}
	if e, ok := l.resolver.cache.get(key); ok {
		return e.failure.again()
	}
	ctx, cancel := context.WithTimeout(client, lookupTimeout)
	defer cancel()
	t := l.resolver.newTask(ctx, &l.work)
	l.hops, f = t.chase(l.q, nil)
	// A client's impatience or a lowered limit is no fault of the name.
	if f != nil && !f.Cached && !f.ofForwarder && f.Cause != Busy && client.Err() == nil &&
		(!l.work.exhausted() || l.work.maxQueries == MaxQueries) {
		t.cache.put(key, entry{expires: t.cfg.Now().Add(failureTTL), failure: f}, t.epoch)
	}
	return f
}

// Another is for an answer whose data at the name itself was bad. It asks another of
// that zone's servers, and returns nil if none is left.
func (l *Lookup) Another(ctx context.Context) *dns.Msg {
	if l.hops == nil || !l.hops[0].server.IsValid() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	l.rejected = append(l.rejected, l.hops[0].server)
	hops, f := l.resolver.newTask(ctx, &l.work).chase(l.q, l.rejected)
	if f != nil {
		return nil
	}
	l.hops = hops
	return message(l.q, hops)
}

// Accept says that the last answer was good. The servers whose answers were not
// are then avoided for a while.
func (l *Lookup) Accept() {
	for _, server := range l.rejected {
		l.resolver.servers.noteLame(server, l.hops[0].zone)
	}
}

// Queries returns how many have been sent so far.
func (l *Lookup) Queries() int { return int(min(l.work.queries.Load(), l.work.maxQueries)) }

func message(q question, hops []hop) *dns.Msg {
	m := new(dns.Msg).SetQuestion(q.name.String(), q.qtype)
	m.Response, m.RecursionAvailable, m.Rcode = true, true, hops[len(hops)-1].rcode // RFC 6604 section 3
	// A DNAME or a proof can serve several aliases.
	add := func(section, records []dns.RR) []dns.RR {
		earlier := section
		for _, rr := range records {
			if !slices.ContainsFunc(earlier, func(have dns.RR) bool { return dns.IsDuplicate(have, rr) }) {
				section = append(section, dns.Copy(rr))
			}
		}
		return section
	}
	for _, h := range hops {
		m.Answer, m.Ns = add(m.Answer, h.answer), add(m.Ns, h.authority)
	}
	return m
}

type sharedQuestion struct {
	question
	epoch uint64
}

type outcome struct {
	hops    []hop
	failure *Failure
}

// Resolve is Lookup.Answer for a caller that takes the first answer. Identical calls
// share one lookup. It fits dnssec.Exchange.
func (r *Resolver) Resolve(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	defer r.waiting.Add(-1)
	if r.waiting.Add(1) > maxWaiting {
		return nil, fail(Busy, "too many clients are waiting")
	}
	l := r.Begin(query.Question[0].Name, query.Question[0].Qtype, MaxQueries)
	o, err := r.questions.Do(ctx, sharedQuestion{l.q, r.cache.currentEpoch()}, func() (outcome, bool) {
		f := l.first(ctx)
		return outcome{l.hops, f}, f == nil || ctx.Err() == nil
	})
	if err != nil {
		return nil, fail(NoAuthority, "time ran out")
	}
	if o.failure != nil {
		return nil, o.failure
	}
	m := message(l.q, o.hops)
	m.Id, m.Question[0] = query.Id, query.Question[0]
	return m, nil
}
