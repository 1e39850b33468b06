package ixfrsec

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// history is the version that a zone serves, the deltas that led to it, and the
// secondaries that may still need those. Only the scheduler makes versions.
type history struct {
	*common
	database database
	// onPublish is called after each new version is served.
	onPublish func()
	// loadedLarge says that a large zone has just been read whole.
	loadedLarge bool

	// held is never nil, and what it points to never changes. Writers hold mu.
	held atomic.Pointer[store.State]

	mu sync.Mutex
	// changed is nil while nobody waits for a version.
	changed chan struct{}
	tracker tracker
}

// restore serves what c's Directory has, if that is still to do.
func (h *history) restore(c *Config) error {
	held := h.held.Load()
	s, err := h.database.attach(c, held)
	if s != nil {
		h.publish(s, held.Version != nil)
	}
	h.database.tidy()
	return err
}

// reconfigure puts c in force. It reports whether c adds a secondary.
func (h *history) reconfigure(c *Config) (added bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.config.Store(c)
	s := *h.held.Load()
	fitExpiry(c, &s)
	// A member that moves under its label keeps its state (RFC 9432 section 4.3.1).
	if s.Version != nil && s.Owner.Catalog != "" && c.owner.Catalog != "" && s.Owner.Label == c.owner.Label {
		s.Owner = new(*s.Owner)
		s.Owner.Catalog = c.owner.Catalog
	}
	h.held.Store(&s)
	added = h.tracker.reconfigure(c)
	h.reap()
	return added
}

// nextVersion returns a channel that is closed when the next version is served.
func (h *history) nextVersion() <-chan struct{} {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.changed == nil {
		h.changed = make(chan struct{})
	}
	return h.changed
}

// reapNow reaps what has become free with time, as registrations lapse.
func (h *history) reapNow() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.reap()
}

// minExpire is the least EXPIRE, in seconds, within which a refresh can be made.
const minExpire = 2

// lifetime returns how long a secondary serves a zone after a refresh. For an
// EXPIRE that is too short to work it takes REFRESH plus RETRY, as BIND does.
func lifetime(soa record.SOA) time.Duration {
	if soa.Expire() < minExpire {
		return seconds(soa.Refresh()) + seconds(soa.Retry())
	}
	return seconds(soa.Expire())
}

// fitExpiry mends a state that comes from another role: only a secondary expires.
func fitExpiry(c *Config, s *store.State) {
	if len(c.Primaries) == 0 {
		s.Expires = time.Time{}
	} else if s.Expires.IsZero() && s.Version != nil {
		s.Expires = s.Refreshed.Add(lifetime(s.Version.SOA()))
	}
}

// commit makes a change durable, then serves it, then announces it. from says
// where it came from.
func (h *history) commit(c *Config, ch change, from string) error {
	old, now := h.held.Load(), time.Now()
	h.loadedLarge = h.loadedLarge || ch.whole && ch.version.Bytes() >= largeZoneBytes
	if ch.version == old.Version {
		h.confirm(c, ch.expires, ch.whole)
		return nil
	}
	if err := checkVersion(c, ch.version); err != nil {
		return err
	}
	takesOver := unconfirmed(c, old)
	if ofAnotherView(c, old) {
		// A delta would show the other view's records.
		ch.deltas = nil
		h.database.startAnotherFile()
	}
	next := &store.State{
		Version: ch.version, Owner: c.owner, Changed: now, Refreshed: now, Checkpointed: old.Checkpointed,
		Expires: ch.expires, Abandoned: abandoned(old, ch.version.Serial()),
	}
	if ch.whole {
		next.Checkpointed = now
	}
	for _, d := range ch.deltas {
		d.Time = now
	}
	switch {
	case c.AlwaysWhole:
		// Another replica may have other content under this serial. The mark is stored,
		// so that no delta starts here even once the zone has another source.
		ch.deltas, next.Drifted = nil, true
	case len(ch.deltas) == 0:
		next.Drifted = ch.drift != nil || old.Since(ch.version.Serial()) >= 0
	case old.Drifted:
		// A secondary with the old serial may have either content.
		next.History = bounded(c, slices.Clone(ch.deltas[1:]))
	default:
		next.History = bounded(c, slices.Concat(old.History, ch.deltas))
	}
	if err := h.database.store(old.Version, ch.deltas, next); err != nil {
		return fmt.Errorf("%w serial %d: %w", errStore, ch.version.Serial(), err)
	}
	h.publish(next, len(ch.deltas) == 0)
	if takesOver {
		h.database.disownOthers(c)
	}
	if ch.drift == nil || takesOver {
		h.infof("%s: %v", from, ch)
		return nil
	}
	h.count(&h.counters.Drift)
	h.warnf("%s found drift at serial %d and repaired it: %d records deleted and %d added; "+
		"our secondaries get the whole zone at the next change",
		from, ch.version.Serial(), ch.drift.Deleted.Records(), ch.drift.Added.Records())
	return nil
}

// abandoned returns the serials that can no longer be trusted once we go from old to serial.
// If that is a step back, they are those above it that we know to have served.
func abandoned(old *store.State, serial uint32) store.Serials {
	if old.Version == nil || !Serial(old.Version.Serial()).After(Serial(serial)) {
		return old.Abandoned
	}
	// As distances above serial.
	last := old.Version.Serial() - serial
	first := last
	include := func(served uint32) {
		if Serial(served).After(Serial(serial)) {
			first, last = min(first, served-serial), max(last, served-serial)
		} else {
			first = 1
		}
	}
	if len(old.History) > 0 {
		include(old.History[0].From())
	}
	if a := old.Abandoned; a.Count > 0 && Serial(a.First+a.Count-1).After(Serial(serial)) {
		include(a.First)
		include(a.First + a.Count - 1)
	}
	return store.Serials{First: serial + first, Count: last - first + 1}
}

// publish serves s. broken says that s does not continue the history.
func (h *history) publish(s *store.State, broken bool) {
	defer h.onPublish()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.held.Store(s)
	if h.changed != nil {
		close(h.changed)
		h.changed = nil
	}
	h.tracker.advance(s, broken)
	h.reap()
}

// confirm notes that the source vouches for the version that we hold.
func (h *history) confirm(c *Config, expires time.Time, whole bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := *h.held.Load()
	s.Refreshed, s.Owner = time.Now(), c.owner
	// A primary that will expire sooner takes nothing off (RFC 7314 section 4).
	if expires.IsZero() || expires.After(s.Expires) {
		s.Expires = expires
	}
	if whole {
		s.Checkpointed = s.Refreshed
	}
	h.held.Store(&s)
}

// bounded is the draft's reaping scheme (b): it drops the oldest deltas past
// the bounds, and those too far back for RFC 1982 to order.
func bounded(c *Config, history []*zone.Delta) []*zone.Delta {
	bytes := 0
	for i, d := range slices.Backward(history) {
		newest := Serial(history[len(history)-1].To())
		if bytes += d.Bytes(); bytes > c.HistoryBytes || len(history)-i > c.History || !newest.After(Serial(d.From())) {
			return slices.Clone(history[i+1:]) // The copy lets the others be freed.
		}
	}
	return history
}

// reap applies both schemes. The caller holds mu.
func (h *history) reap() {
	s := h.held.Load()
	if s.Version == nil {
		return
	}
	h.tracker.lapse(s.Version)
	keep := bounded(h.config.Load(), s.History)
	for len(keep) > 0 && h.tracker.releases(keep[0]) {
		keep = keep[1:]
	}
	if len(keep) < len(s.History) {
		reaped := *s
		reaped.History = slices.Clone(keep)
		h.held.Store(&reaped)
		h.wakeUp()
	}
}

func expired(s *store.State) bool { return !s.Expires.IsZero() && time.Until(s.Expires) <= 0 }
