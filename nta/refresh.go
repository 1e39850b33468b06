package nta

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"time"
)

const (
	// retryInterval is the time between tries at a store that failed.
	retryInterval = 2 * time.Second
	// longestSleep bounds the effect of a step of the wall clock on a timer.
	longestSleep = time.Minute
	// clockSlack allows for the clocks of other writers to a shared store.
	clockSlack = time.Minute
)

// life identifies an anchor to an observer. A shared store may change the ID of
// one while it is first being recorded.
type life struct {
	domain  string
	expires int64
}

func lifeOf(a Anchor) life { return life{a.Domain, a.Expires.UnixNano()} }

// state is what is known of an anchor in force and is not stored.
type state struct {
	// checked is when it was first seen or last rechecked.
	checked time.Time
	last    *Check
	// by is the author that was reported last.
	by string
}

func (m *Manager) refresh() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refreshLocked()
}

// expireLocked refreshes if an anchor's time has come, or one was lifted.
func (m *Manager) expireLocked() {
	if now := m.now(); m.lifted ||
		slices.ContainsFunc(m.view, func(a Anchor) bool { return a.InForce() && !now.Before(a.Expires) }) {
		m.refreshLocked()
	}
}

// refreshLocked works out which anchors are in force, and publishes that.
func (m *Manager) refreshLocked() {
	now, stored := m.now(), m.cfg.Store.Anchors()
	m.dropSaved(stored)
	view := merge(stored, m.unsaved)
	decided := m.configuredChanges(view, now)
	for i, a := range view {
		if !a.InForce() {
			continue
		}
		next, certain := m.review(a, now)
		view[i] = next
		if !certain || next == a && !a.Unsaved {
			continue
		}
		decided = append(decided, next)
		if next.Cause == Refused && (a.Unsaved || m.states[lifeOf(a)] == nil) && m.cfg.OnChange != nil {
			m.cfg.OnChange(next)
		}
	}
	m.lifted = false
	m.unsaved, m.view = merge(m.unsaved, decided), merge(view, decided)
	endSuperseded(m.view)
	m.publish(now)
	wake(m.wakeTimer)
	wake(m.wakeChecker)
}

func wake(sleeper chan struct{}) {
	select {
	case sleeper <- struct{}{}:
	default:
	}
}

// dropSaved forgets the unsaved changes that the store has overtaken.
func (m *Manager) dropSaved(stored []Anchor) {
	if len(m.unsaved) == 0 {
		return
	}
	byID := make(map[string]Anchor, len(stored))
	for _, a := range stored {
		byID[a.ID] = a
	}
	m.unsaved = slices.DeleteFunc(m.unsaved, func(a Anchor) bool {
		s, ok := byID[a.ID]
		if !ok {
			return a.Unsaved // It came from the store and has left it.
		}
		return !s.InForce() || a.InForce() && (a.Unsaved || s == a)
	})
}

// configuredChanges returns the configured anchors that are new, or that differ
// from their record.
func (m *Manager) configuredChanges(view []Anchor, now time.Time) (changes []Anchor) {
	recorded := map[life]Anchor{}
	for _, a := range view {
		// An ending stands, unless it was only that the anchor was not listed.
		if a.Configured && a.Detail != notConfigured {
			recorded[lifeOf(a)] = a
		}
	}
	for _, a := range m.cfg.Anchors {
		old, ok := recorded[lifeOf(a)]
		a.ID, a.Added, a.Configured = old.ID, old.Added, true
		if !ok {
			a.ID, a.Added = rand.Text(), wholeSecond(now)
		}
		if a.Expires.After(now) && old.InForce() && old != a {
			changes = append(changes, a)
		}
	}
	return changes
}

// review returns an anchor in force as the clock and the limits leave it. Unless that
// is certain it holds in this process only, since our clock or limit may be the odd one.
func (m *Manager) review(a Anchor, now time.Time) (_ Anchor, certain bool) {
	limit, shared := m.cfg.MaxLifetime, isShared(m.cfg.Store) && !a.Configured
	certain = !shared || a.Unsaved
	// It cannot have begun later than we first saw it.
	from := a.Added
	if now.Before(a.Added) {
		from = cmp.Or(m.seenEarly[a.ID], now)
		m.seenEarly[a.ID] = from
	}
	lifetime, slack := a.Expires.Sub(from), time.Second
	if shared {
		slack = clockSlack
	}
	switch {
	case !a.Expires.After(now):
	case a.Configured && !m.listed[lifeOf(a)]:
		return a.end(now, Removed, "", notConfigured), true
	case a.Configured:
	case shared && a.Unsaved && a.Expires.Sub(a.Added) > limit+slack:
		// Nobody has admitted what was written straight to the store.
		return a.end(now, Refused, "", tooLong(a.Domain, a.Expires.Sub(a.Added), limit).Error()), true
	case shared && lifetime > limit+slack && a.Added.After(now.Add(slack)):
		return a.end(now, Refused, "", tooLong(a.Domain, lifetime, limit).Error()), false
	default:
		if _, err := a.Admit(from, lifetime); err != nil && shared {
			return a.end(now, Refused, "", err.Error()), true
		}
		if lifetime > limit+slack {
			// The limit was lowered, or one of the two clocks is wrong.
			a.Expires, certain = wholeSecond(from.Add(limit)), !shared && from.Equal(a.Added)
		}
	}
	if !now.Before(a.Expires) {
		return a.end(a.Expires, Expired, "", ""), certain && !shared
	}
	return a, certain
}

// endSuperseded ends the anchors whose replacements have not been refused.
func endSuperseded(view []Anchor) {
	for i, a := range view {
		if a.SupersededBy == "" || !a.InForce() {
			continue
		}
		next := slices.IndexFunc(view, func(b Anchor) bool { return b.ID == a.SupersededBy })
		if next >= 0 && view[next].Cause != Refused {
			view[i] = a.end(view[next].Added, Replaced, view[next].AddedBy, "")
		}
	}
}

const notConfigured = "taken out of the configuration"

// publish makes the view take effect, and reports what is different.
func (m *Manager) publish(now time.Time) {
	next := newSet(m.view)
	if domains := next.changed(*m.set.Swap(&next)); len(domains) > 0 {
		for flush := range m.listeners {
			(*flush)(domains)
		}
	}
	old := m.states
	m.states = make(map[life]*state, len(next))
	var events []Anchor
	for _, a := range m.view {
		if key := lifeOf(a); a.InForce() && m.states[key] == nil {
			s := cmp.Or(old[key], &state{checked: now})
			if old[key] == nil || s.by != a.AddedBy {
				events = append(events, a)
			}
			m.states[key], s.by = s, a.AddedBy
		}
	}
	for _, a := range slices.Backward(m.view) {
		if key := lifeOf(a); old[key] != nil && m.states[key] == nil {
			delete(old, key)
			events = append(events, a)
		}
	}
	if m.cfg.OnChange != nil {
		for _, a := range events {
			m.cfg.OnChange(a)
		}
	}
}

// expireAndSave ends anchors on time, and stores what the manager decided by itself.
func (m *Manager) expireAndSave(ctx context.Context) {
	for ctx.Err() == nil {
		sleep, saved := longestSleep, m.save(ctx)
		if !saved {
			sleep = retryInterval
		}
		m.mu.Lock()
		for _, a := range m.view {
			if a.InForce() {
				sleep = min(sleep, a.Expires.Sub(m.now()))
			}
		}
		m.mu.Unlock()
		woken := m.wakeTimer
		if !saved {
			woken = nil
		}
		select {
		case <-ctx.Done():
		case <-woken:
		case <-time.After(sleep):
		}
		m.mu.Lock()
		m.expireLocked()
		m.mu.Unlock()
	}
}

// save commits the unsaved changes. For a shared store, which may hang, it does
// so a few at a time, so that a person's change can get in between.
func (m *Manager) save(ctx context.Context) (ok bool) {
	m.mu.Lock()
	store := m.cfg.Store
	changes, _ := storable(store, m.unsaved)
	m.mu.Unlock()
	size := maxAnchors
	if isShared(store) {
		size = 20
	}
	ok = true
	for chunk := range slices.Chunk(changes, size) {
		ok = ctx.Err() == nil && m.saveChunk(ctx, store, chunk) && ok
	}
	return ok
}

func (m *Manager) saveChunk(ctx context.Context, store Store, chunk []Anchor) (ok bool) {
	m.writing <- struct{}{}
	defer func() { <-m.writing }()
	inChunk := make(map[Anchor]bool, len(chunk))
	for _, a := range chunk {
		inChunk[a] = true
	}
	m.mu.Lock()
	cfg := m.cfg
	chunk = slices.DeleteFunc(slices.Clone(m.unsaved), func(a Anchor) bool { return !inChunk[a] || cfg.Store != store })
	m.mu.Unlock()
	if err := commit(ctx, store, chunk); err != nil {
		if cfg.OnError != nil && ctx.Err() == nil {
			cfg.OnError(err)
		}
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unsaved = slices.DeleteFunc(m.unsaved, func(a Anchor) bool { return inChunk[a] && cfg.Store == store })
	m.refreshLocked()
	return true
}
