// Package resolver is a validating forwarder: a dnssec.Validator behind a cache
// of whole replies, with prefetch, stale answers and flushing.
package resolver

import (
	"container/list"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/flight"
)

const (
	// queryTimeout bounds all lookups for one query.
	queryTimeout = 10 * time.Second
	// A client waits this long for fresh data before it gets stale data (RFC
	// 8767 section 5), and less once a refresh has failed.
	staleWait, staleWaitAfterFailure = 1800 * time.Millisecond, 200 * time.Millisecond
	// maxRefreshes bounds the goroutines that refresh entries.
	maxRefreshes = 512
	// maxRestarts bounds how often flushes can make one query start again.
	maxRestarts = 3
)

// Config configures a Resolver.
type Config struct {
	// Validator's clock must be the real one.
	Validator dnssec.Config
	// Size is the most entries in the cache.
	Size     int
	MaxTTL   time.Duration
	Prefetch bool
	// Stale is how long after its expiry an entry may be served; zero is never.
	Stale time.Duration
	// OnFailure is told of each result that fails, but not when it is served
	// again from the cache.
	OnFailure func(name string, qtype uint16, v dnssec.Verdict)
}

// Resolver is safe for concurrent use.
type Resolver struct {
	*dnssec.Validator
	cfg     Config
	store   store
	flights flight.Group[flightKey, *entry]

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

// fetchContext lets the exchange report on the reply to the client's own question.
type fetchContext struct {
	context.Context
	query         *dns.Msg
	scope         uint8
	authoritative bool
}

// New returns a Resolver, which must be closed.
func New(cfg Config) (*Resolver, error) {
	exchange := cfg.Validator.Exchange
	cfg.Validator.Exchange = func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		reply, err := exchange(ctx, query)
		if f, ok := ctx.(*fetchContext); ok && f.query == query && reply != nil {
			f.authoritative = reply.Authoritative
			if subnet := clientSubnet(reply.IsEdns0()); subnet != nil {
				f.scope = subnet.SourceScope
			}
		}
		return reply, err
	}
	cfg.Validator.CacheSize = max(cfg.Size/4, 1000)
	v, err := dnssec.New(cfg.Validator)
	if err != nil {
		return nil, err
	}
	r := &Resolver{Validator: v, cfg: cfg}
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

// Lookup answers req, whose name is name.
func (r *Resolver) Lookup(ctx context.Context, name dnsname.Name, req *dns.Msg) Answer {
	k := keyOf(name, req)
	now := time.Now()
	e, epoch := r.store.get(k)
	switch {
	case e == nil:
	case now.Before(e.expires):
		// The last tenth of its life. One try is enough: it expires soon.
		if r.cfg.Prefetch && !e.Failed() && e.expires.Sub(now) <= e.expires.Sub(e.fetched)/10 &&
			e.refresh.Load() == nil {
			r.startRefresh(e, req, epoch)
		}
		return Answer{entry: e, now: now, Cached: true}
	case r.cfg.Stale > 0 && e.mayServeStale(now, r.cfg.Stale):
		if a, ok := r.freshOrStale(ctx, e, req, epoch); ok {
			return a
		}
		_, epoch = r.store.get(k)
	}
	return Answer{entry: r.fetch(ctx, k, upstreamQuery(req), epoch), now: time.Now()}
}

// refresh is one fetch of an entry's question in the background. All clients of
// the entry share it.
type refresh struct {
	done   chan struct{}
	result *entry
	// patience is when clients stop waiting for it.
	patience time.Time
}

func (r *Resolver) freshOrStale(ctx context.Context, e *entry, req *dns.Msg, epoch uint64) (Answer, bool) {
	if f := r.startRefresh(e, req, epoch); f != nil {
		select {
		case <-f.done:
			if !f.result.lookupFailed() {
				return Answer{entry: f.result, now: time.Now()}, !f.result.private
			}
		case <-time.After(time.Until(f.patience)):
		case <-ctx.Done():
		}
	} else if fresh := r.fetch(ctx, e.key, upstreamQuery(req), epoch); !fresh.lookupFailed() {
		return Answer{entry: fresh, now: time.Now()}, true
	}
	now := time.Now()
	still, _ := r.store.get(e.key)
	return Answer{entry: e, now: now, Cached: true, Stale: true}, still == e && e.mayServeStale(now, r.cfg.Stale)
}

// startRefresh returns the refresh of e that is under way, or a new one. It
// returns nil if there is no room for another.
func (r *Resolver) startRefresh(e *entry, req *dns.Msg, epoch uint64) *refresh {
	r.mu.Lock()
	defer r.mu.Unlock()
	wait := staleWait
	if last := e.refresh.Load(); last != nil {
		select {
		case <-last.done:
			wait = staleWaitAfterFailure
		default:
			return last
		}
	}
	if r.background.Err() != nil || r.refreshing >= maxRefreshes {
		return nil
	}
	r.refreshing++
	f, query := &refresh{done: make(chan struct{}), patience: time.Now().Add(wait)}, upstreamQuery(req)
	e.refresh.Store(f)
	r.refreshes.Go(func() {
		f.result = r.fetch(r.background, e.key, query, epoch)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.refreshing--
		close(f.done)
	})
	return f
}

// siteOption reports an option in the range for local use (RFC 6891 section 9),
// by which a site may steer its upstream.
func siteOption(o dns.EDNS0) bool {
	return o.Option() >= dns.EDNS0LOCALSTART && o.Option() <= dns.EDNS0LOCALEND
}

// keyOf includes all of req that goes upstream, so that only clients with the
// very same subnet and options share an answer (RFC 7871 section 7.3).
func keyOf(name dnsname.Name, req *dns.Msg) key {
	k := key{name: name, qtype: req.Question[0].Qtype, unchecked: req.CheckingDisabled}
	if opt := req.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if subnet, ok := o.(*dns.EDNS0_SUBNET); ok {
				k.options += subnet.String() + " "
			} else if siteOption(o) {
				k.options += o.String() + " "
			}
		}
	}
	return k
}

// upstreamQuery drops the options of the hop, such as cookies and padding.
func upstreamQuery(req *dns.Msg) *dns.Msg {
	query := dnssec.NewQuery(req.Question[0].Name, req.Question[0].Qtype)
	if opt := req.IsEdns0(); opt != nil && len(opt.Option) > 0 {
		query.IsEdns0().Option = slices.DeleteFunc(dns.Copy(opt).(*dns.OPT).Option, func(o dns.EDNS0) bool {
			return o.Option() != dns.EDNS0SUBNET && !siteOption(o)
		})
	}
	return query
}

func (e *entry) lookupFailed() bool { return e.Failed() && e.Status == dnssec.Indeterminate }

func (r *Resolver) fetch(ctx context.Context, k key, query *dns.Msg, epoch uint64) *entry {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	why := "the cache kept being flushed while the query was under way"
	for range maxRestarts {
		e, err := r.flights.Do(ctx, flightKey{k, epoch}, func() (*entry, bool) {
			e := r.resolve(ctx, k, query)
			// Its negative trust anchor may have run out meanwhile.
			if !e.CoveredUntil.IsZero() && !e.fetched.Before(e.CoveredUntil) || !r.store.put(e, epoch) {
				return nil, true
			}
			// A client that hangs up does not fail the others.
			gaveUp := e.Failed() && ctx.Err() != nil
			if e.Failed() && r.cfg.OnFailure != nil && ctx.Err() != context.Canceled {
				r.cfg.OnFailure(k.name.String(), k.qtype, e.Verdict)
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
	return &entry{Result: dnssec.Result{Verdict: failure, Rcode: dns.RcodeServerFailure}}
}

func (r *Resolver) resolve(ctx context.Context, k key, query *dns.Msg) *entry {
	f := &fetchContext{Context: ctx, query: query}
	resolve := r.ResolveQuery
	if k.unchecked {
		resolve = r.ResolveUnchecked
	}
	e := newEntry(k, resolve(f, query), time.Now(), r.cfg.MaxTTL)
	e.scope, e.authoritative = f.scope, f.authoritative
	subnet := clientSubnet(query.IsEdns0())
	e.private = f.scope > 0 && (subnet == nil || subnet.SourceNetmask == 0)
	return e
}
