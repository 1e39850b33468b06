// Package resolver is a validating forwarder: a dnssec.Validator behind a cache
// of whole replies, with prefetch, stale answers and flushing.
package resolver

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/flight"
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
	r.store.entries, r.store.capacity = map[key]*list.Element{}, cfg.Size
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
	e, _ := r.store.get(keyOf(name, req))
	return e != nil
}

// Forget drops that reply.
func (r *Resolver) Forget(name dnsname.Name, req *dns.Msg) { r.store.drop(keyOf(name, req)) }

// Lookup answers req, whose name is name.
func (r *Resolver) Lookup(ctx context.Context, name dnsname.Name, req *dns.Msg) Answer {
	k := keyOf(name, req)
	now := time.Now()
	if k.noRecursion && r.policyFor(name).IgnoreRD {
		recursive := k
		recursive.noRecursion = false
		if e, _ := r.store.get(recursive); e != nil && now.Before(e.expires) {
			return Answer{entry: e, now: now, Cached: true}
		}
	}
	e, epoch := r.store.get(k)
	if e != nil && now.Before(e.expires) {
		// One try is enough: it expires soon.
		if percent := time.Duration(e.policy.PrefetchPercent); percent > 0 && e.hasData() &&
			e.expires.Sub(now) <= e.expires.Sub(e.fetched)/100*percent && e.refresh.Load() == nil {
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
	return Answer{entry: e, now: time.Now()}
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
			began := time.Now()
			e := r.resolve(ctx, k, query)
			// A client that hangs up, or has little patience, does not fail the others.
			gaveUp := e.Failed() && (ctx.Err() == context.Canceled || ctx.Err() != nil && time.Since(began) < staleWait)
			e.once = e.once || gaveUp
			// Its negative trust anchor may have run out meanwhile.
			if !e.CoveredUntil.IsZero() && !e.fetched.Before(e.CoveredUntil) || !r.store.put(e, epoch) {
				return nil, true
			}
			if r.cfg.OnResult != nil && ctx.Err() != context.Canceled {
				r.cfg.OnResult(k.qtype, &e.Result)
			}
			return e, !e.private && !gaveUp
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
	failure := dnssec.Verdict{Status: dnssec.Indeterminate, Reason: dnssec.NetworkError, Detail: why}
	return &entry{Result: dnssec.Result{Verdict: failure, Rcode: dns.RcodeServerFailure}, policy: &r.policy}
}

func (r *Resolver) resolve(ctx context.Context, k key, query *dns.Msg) *entry {
	resolve := r.ResolveQuery
	if k.unchecked {
		resolve = r.ResolveUnchecked
	}
	result := resolve(ctx, query)
	if isUpstreamsError(&result) {
		result.Rcode = result.Reply.Rcode
	}
	e := newEntry(k, result, time.Now(), r.policyFor(k.name))
	subnet := clientSubnet(query.IsEdns0())
	e.private = e.scope > 0 && (subnet == nil || subnet.SourceNetmask == 0)
	return e
}

// isUpstreamsError reports whether the question itself got an error such as REFUSED. That
// claims nothing about the name, so it needs no proof. Extended rcodes are about one hop.
func isUpstreamsError(result *dnssec.Result) bool {
	const maxHeaderRcode = 15
	m := result.Reply
	return result.Reason == dnssec.UpstreamError && result.BrokenZone == "" && !result.Audited && m != nil &&
		m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError && m.Rcode <= maxHeaderRcode
}
