package kube

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/dnskeel/dnskeel/nta"
)

// serverClock is the API server's clock, as its replies tell it. What all replicas
// must agree on goes by that, so that one with a wrong clock harms only itself.
type serverClock struct {
	local func() time.Time
	// ahead is in nanoseconds.
	ahead atomic.Int64
}

func (c *serverClock) now() time.Time {
	return c.local().Add(time.Duration(c.ahead.Load())).UTC().Truncate(time.Second)
}

// Skew returns how far this machine's clock is from the API server's.
func (s *Store) Skew() time.Duration { return time.Duration(s.clock.ahead.Load()).Abs() }

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func (c *serverClock) readFrom(next http.RoundTripper) http.RoundTripper {
	return roundTripper(func(r *http.Request) (*http.Response, error) {
		resp, err := next.RoundTrip(r)
		if err != nil {
			return nil, err
		}
		if date, err := http.ParseTime(resp.Header.Get("Date")); err == nil {
			ahead := date.Sub(c.local())
			if ahead.Abs() < 2*time.Second { // The header has whole seconds.
				ahead = 0
			}
			c.ahead.Store(int64(ahead))
		}
		return resp, nil
	})
}

// recordExpiries writes into each status that an end time has passed.
func (s *Store) recordExpiries(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait.Jitter(time.Second, 0.5)):
		}
		if s.Err() != nil {
			continue
		}
		now := s.clock.now()
		isOver := func(a nta.Anchor) bool { return a.InForce() && !now.Before(a.Expires) }
		var over []nta.Anchor
		for _, a := range s.Anchors() {
			if isOver(a) {
				a.Ending = nta.Ending{Ended: a.Expires, Cause: nta.Expired}
				over = append(over, a)
			}
		}
		// No replica needs this to end an anchor, so a failure can wait.
		if over != nil && s.Commit(ctx, over) != nil {
			select {
			case <-ctx.Done():
			case <-time.After(maxRetryInterval):
			}
		}
	}
}
