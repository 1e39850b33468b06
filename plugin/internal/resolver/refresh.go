package resolver

import (
	"context"
	"time"

	"github.com/miekg/dns"
)

// maxRefreshes bounds the goroutines that refresh entries.
const maxRefreshes = 512

// refresh is one fetch of an entry's question in the background. All clients of
// the entry share it.
type refresh struct {
	done   chan struct{}
	result *entry
	// ended is set before done is closed.
	ended time.Time
	// patience is when clients stop waiting for it.
	patience time.Time
}

func (r *Resolver) freshOrStale(ctx context.Context, e *entry, req *dns.Msg, epoch uint64) (Answer, bool) {
	if f := r.startRefresh(e, req, epoch); f != nil {
		select {
		case <-f.done:
			if o := f.result.outcome(); !o.lookupFailed() {
				return Answer{entry: f.result, now: currentMoment()}, !o.private
			}
		case <-time.After(time.Until(f.patience)):
		case <-ctx.Done():
		}
	} else if fresh := r.fetch(ctx, e.key(), upstreamQuery(req), epoch); !fresh.outcome().lookupFailed() {
		return Answer{entry: fresh, now: currentMoment()}, true
	}
	now := currentMoment()
	still, _ := r.store.get(e.key())
	return Answer{entry: e, now: now, Cached: true, Stale: true}, still == e && e.mayServeStale(now)
}

// startRefresh returns the refresh of e that is under way or has just failed, or a new one. It
// returns nil if there is no room for another.
func (r *Resolver) startRefresh(e *entry, req *dns.Msg, epoch uint64) *refresh {
	r.mu.Lock()
	defer r.mu.Unlock()
	policy := e.outcome().policy
	stale := policy.Stale
	wait := stale.Wait
	if last := e.refresh.Load(); last != nil {
		select {
		case <-last.done:
			// RFC 9520 section 3.2
			if last.result.outcome().lookupFailed() && time.Since(last.ended) < max(policy.FailureTTL, stale.Recheck) {
				return last
			}
			wait = min(wait, staleWaitAfterFailure)
		default:
			return last
		}
	}
	if r.background.Err() != nil || r.refreshing >= maxRefreshes {
		return nil
	}
	r.refreshing++
	if stale.AtOnce && currentMoment() < e.provenUntil {
		wait = 0
	}
	f, query := &refresh{done: make(chan struct{}), patience: time.Now().Add(wait)}, upstreamQuery(req)
	e.refresh.Store(f)
	r.refreshes.Go(func() {
		f.result = r.fetch(r.background, e.key(), query, epoch)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.refreshing--
		f.ended = time.Now()
		close(f.done)
	})
	return f
}
