package nta

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dnskeel/dnskeel/internal/duration"
)

const (
	checkTimeout     = 20 * time.Second
	concurrentChecks = 16
	// With more anchors than this, lifts are gathered: each refresh reads them all.
	eagerLifts = 2 * maxHistory
)

// Outcome is what a recheck found.
type Outcome string

// The outcomes of a recheck. The first two lift an anchor.
const (
	Validates Outcome = "validates"
	Unsigned  Outcome = "unsigned"
	Broken    Outcome = "broken"
	// Unknown means that a lookup failed, or that its answer decides nothing.
	Unknown Outcome = "unknown"
)

// Check is the result of one recheck.
type Check struct {
	Time    time.Time `json:"time"`
	Outcome Outcome   `json:"outcome"`
	Detail  string    `json:"detail"`
}

// Mended reports whether the domain needs no anchor.
func (c Check) Mended() bool { return c.Outcome == Validates || c.Outcome == Unsigned }

// recheck tries each anchor's domain now and then (RFC 7646 section 4).
func (m *Manager) recheck(ctx context.Context) {
	for ctx.Err() == nil {
		batchCtx, cancel := context.WithCancel(ctx)
		due, check, sleep := m.due(cancel)
		var group errgroup.Group
		group.SetLimit(concurrentChecks)
		for _, a := range due {
			group.Go(func() error {
				checkCtx, cancel := context.WithTimeout(batchCtx, checkTimeout)
				defer cancel()
				if batchCtx.Err() == nil {
					m.checked(batchCtx, a, check(checkCtx, a))
				}
				return nil
			})
		}
		_ = group.Wait() // Nothing returns an error.
		cancel()
		if len(due) == 0 {
			select {
			case <-ctx.Done():
			case <-m.wakeChecker:
			case <-time.After(sleep):
			}
		}
	}
}

// due returns the anchors to check now, or how long to sleep. A change of
// configuration calls cancel.
func (m *Manager) due(
	cancel context.CancelFunc,
) (due []Anchor, check func(context.Context, Anchor) Check, sleep time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stopChecks, sleep = cancel, longestSleep
	if m.cfg.Recheck == 0 || m.cfg.Check == nil {
		return nil, nil, sleep
	}
	now := m.now()
	for _, a := range m.view {
		if !a.InForce() {
			continue
		}
		if wait := m.states[lifeOf(a)].checked.Add(m.cfg.Recheck).Sub(now); wait > 0 {
			sleep = min(sleep, wait)
		} else {
			due = append(due, a)
		}
	}
	return due, m.cfg.Check, sleep
}

// checked records a recheck, and lifts the anchor if it and the configuration
// are the same as when the recheck began. That takes effect even if it cannot
// be stored yet.
func (m *Manager) checked(batch context.Context, a Anchor, c Check) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.states[lifeOf(a)]
	if s == nil || batch.Err() != nil {
		return
	}
	// Signatures are judged by our clock, and the ending would hold for all servers.
	if store, ok := m.cfg.Store.(clocked); ok && c.Outcome == Validates && !a.Configured && store.Skew() > clockSlack {
		c = Check{Outcome: Unknown, Detail: "it validates, but this server's clock is off by " +
			duration.String(store.Skew().Round(time.Second))}
	}
	s.checked, s.last = m.now(), &c
	c.Time = wholeSecond(s.checked)
	if !c.Mended() || a.Forced || !slices.Contains(m.view, a) {
		return
	}
	m.unsaved = merge(m.unsaved, []Anchor{a.end(s.checked, Validated, "", c.Detail)})
	if len(m.view) > eagerLifts {
		m.lifted = true
		wake(m.wakeTimer)
		return
	}
	m.refreshLocked()
}
