// Package resolver is a validating forwarder: a dnssec.Validator behind a cache
// of whole replies, with prefetch, stale answers and flushing.
package resolver

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/flight"
	"github.com/dnskeel/dnskeel/internal/packed"
)

const (
	// queryTimeout bounds all lookups for one query.
	queryTimeout = 10 * time.Second
	// maxRestarts bounds how often flushes can make one query start again.
	maxRestarts = 3
	// maxWaiting and maxWaitingBytes bound the clients that wait for an upstream, and their queries.
	maxWaiting, maxWaitingBytes = 10_000, 16 << 20
)

var errTooManyWaiting = errors.New("too many queries are waiting for the upstream")

// Config configures a Resolver.
type Config struct {
	// Validator's clock must be the real one.
	Validator dnssec.Config
	// Size is the most entries in the cache.
	Size     int
	MaxTTL   time.Duration
	Prefetch bool
	// Aggressive lets cached proofs deny other names (RFC 8198).
	Aggressive bool
	// Stale is how long after its expiry an entry may be served; zero is never.
	Stale time.Duration
	// Admit, if set, may keep a client from waiting. Otherwise the client waits under the
	// context returned, and done is called afterwards. Cancelling that context refuses the
	// client after all, with the cause.
	Admit func(ctx context.Context, req *dns.Msg) (_ context.Context, done func(), err error)
	// IgnoresOptions, if set, reports whether the upstream for req would not use its EDNS options.
	IgnoresOptions func(req *dns.Msg) bool
	// OnResult is told of each result, but not when it is served again from the cache.
	OnResult func(qtype uint16, result *dnssec.Result)
}

// Resolver is safe for concurrent use.
type Resolver struct {
	*dnssec.Validator
	cfg   Config
	store store
	// override is the Policy for the names in overridden.
	policy, override      Policy
	overridden            dnsname.Set
	waiting, waitingBytes atomic.Int64
	flights               flight.Group[flightKey, *entry]

	background context.Context
	stop       context.CancelFunc
	mu         sync.Mutex // It orders the start of a refresh and Close.
	refreshes  sync.WaitGroup
	refreshing int
}

type flightKey struct {
	key
	epoch uint64
}

// New returns a Resolver, which must be closed.
func New(cfg Config) (*Resolver, error) {
	cfg.Validator.CacheSize, cfg.Validator.MaxKeyTTL = max(cfg.Size/4, 1000), cfg.MaxTTL
	r := &Resolver{cfg: cfg, policy: cfg.policy()}
	if cfg.Aggressive {
		cfg.Validator.MaxProofTTL = r.maxProofTTL
	}
	var err error
	if r.Validator, err = dnssec.New(cfg.Validator); err != nil {
		return nil, err
	}
	r.store.init(cfg.Size)
	r.background, r.stop = context.WithCancel(context.Background())
	return r, nil
}

// Close ends the refreshes that are under way.
func (r *Resolver) Close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	r.refreshes.Wait()
}

// Len returns the number of cached replies.
func (r *Resolver) Len() int { return r.store.len() }

// Flush drops the keys and replies at and below each domain, and the replies
// that reach one by an alias. Queries in flight for them start again.
func (r *Resolver) Flush(domains ...string) (dropped int) {
	r.Validator.Flush(domains...)
	return r.store.flush(dnsname.SetOf(domains...))
}

// Knows reports whether the cache has a reply to req, however old.
func (r *Resolver) Knows(name dnsname.Name, req *dns.Msg) bool {
	q := packed.QueryOf(name, req)
	e, _ := r.store.get(keyOf(&q, req, 0))
	return e != nil
}

// Forget drops that reply.
func (r *Resolver) Forget(name dnsname.Name, req *dns.Msg) {
	q := packed.QueryOf(name, req)
	r.store.drop(keyOf(&q, req, 0))
}

// Hit is Lookup for a query without options that go upstream and without an Audience, where
// that would only read the cache. It never waits.
func (r *Resolver) Hit(q *packed.Query, at time.Time) (Answer, bool) {
	if !q.RD { // Another entry may be the one for it.
		return Answer{}, false
	}
	var room keyRoom
	e, now := r.store.peek(appendKey(room[:0], q)), momentOf(at)
	return Answer{entry: e, now: now, Cached: true}, e != nil && now < e.expires && !e.prefetchDue(now)
}

// Lookup answers req, whose name is name.
func (r *Resolver) Lookup(ctx context.Context, name dnsname.Name, req *dns.Msg) Answer {
	q, now, audience := packed.QueryOf(name, req), currentMoment(), AudienceOf(ctx)
	if r.cfg.IgnoresOptions != nil && len(endToEnd(req)) > 0 && r.cfg.IgnoresOptions(req) {
		req = req.Copy()
		req.IsEdns0().Option = nil
	}
	k := keyOf(&q, req, audience)
	if !q.RD && r.policyFor(name).IgnoreRD {
		q.RD = true
		if e, _ := r.store.get(keyOf(&q, req, audience)); e != nil && now < e.expires {
			return Answer{entry: e, now: now, Cached: true}
		}
	}
	e, epoch := r.store.get(k)
	if e != nil && now < e.expires {
		if e.prefetchDue(now) {
			r.startRefresh(e, req, epoch)
		}
		return Answer{entry: e, now: now, Cached: true}
	}
	stale := e != nil && e.mayServeStale(now)
	admitted, done, err := r.admit(ctx, req)
	switch {
	case err != nil && stale:
		return Answer{entry: e, now: now, Cached: true, Stale: true}
	case err != nil:
		return Answer{Refused: err}
	}
	defer done()
	if stale {
		if a, ok := r.freshOrStale(admitted, e, req, epoch); ok {
			return a
		}
		_, epoch = r.store.get(k)
	}
	e = r.fetch(admitted, k, upstreamQuery(req), epoch)
	if admitted.Err() != nil && ctx.Err() == nil {
		return Answer{Refused: context.Cause(admitted)}
	}
	return Answer{entry: e, now: currentMoment()}
}

func (r *Resolver) admit(ctx context.Context, req *dns.Msg) (_ context.Context, done func(), err error) {
	size, release := int64(req.Len()), func() {}
	leave := func() {
		r.waiting.Add(-1)
		r.waitingBytes.Add(-size)
	}
	if count, bytes := r.waiting.Add(1), r.waitingBytes.Add(size); count > maxWaiting || bytes > maxWaitingBytes {
		err = errTooManyWaiting
	} else if r.cfg.Admit != nil {
		ctx, release, err = r.cfg.Admit(ctx, req)
	}
	if err != nil {
		leave()
		return nil, nil, err
	}
	return ctx, func() { release(); leave() }, nil
}

func (r *Resolver) fetch(ctx context.Context, k key, query *dns.Msg, epoch uint64) *entry {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	why := "the cache kept being flushed while the query was under way"
	for range maxRestarts {
		e, err := r.flights.Do(ctx, flightKey{k, epoch}, func() (*entry, bool) {
			return r.resolve(ctx, k, query, epoch)
		})
		if err != nil {
			why = "no reply from the upstream: " + err.Error()
			break
		}
		if e != nil {
			return e
		}
		_, epoch = r.store.get(k)
	}
	return failedEntry(k, dnssec.NetworkError, why, &r.policy)
}

// resolve asks the upstream and stores the result. It returns nil if that has to be done again, and
// says whether other clients may have the entry.
func (r *Resolver) resolve(ctx context.Context, k key, query *dns.Msg, epoch uint64) (_ *entry, shared bool) {
	resolve, began := r.ResolveQuery, time.Now()
	if k.unchecked() {
		resolve = r.ResolveUnchecked
	}
	result := resolve(WithAudience(ctx, k.audience()), query)
	if isUpstreamsError(&result) {
		result.Rcode = result.Reply.Rcode
	}
	now, policy := time.Now(), r.policyFor(k.name())
	e := newEntry(k, query, &result, now, policy)
	o := e.outcome()
	// A client that hangs up, or has little patience, does not fail the others.
	gaveUp := o.Failed() && (ctx.Err() == context.Canceled || ctx.Err() != nil && now.Sub(began) < staleWait)
	shared = !o.private && !gaveUp
	// A flood of random names would push out what cannot be made again for free.
	keep := shared && !result.Synthesized && (!o.hasData() || !policy.boundsFor(&result).Never.Covers(k.name()))
	// Its negative trust anchor may have run out meanwhile.
	if endOf(result.CoveredUntil, now) <= momentOf(now) || !r.store.put(e, epoch, keep) {
		return nil, true
	}
	if r.cfg.OnResult != nil && ctx.Err() != context.Canceled {
		r.cfg.OnResult(k.qtype(), &result)
	}
	return e, shared
}

// isUpstreamsError reports whether the question itself got an error such as REFUSED. That
// claims nothing about the name, so it needs no proof. Extended rcodes are about one hop.
func isUpstreamsError(result *dnssec.Result) bool {
	const maxHeaderRcode = 15
	m := result.Reply
	return result.Reason == dnssec.UpstreamError && result.BrokenZone == "" && !result.Audited && m != nil &&
		m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError && m.Rcode <= maxHeaderRcode
}
