package nta

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
)

// Config is the part of a Manager that can change while it runs.
type Config struct {
	// Store keeps the anchors; nil keeps them in memory.
	Store Store
	// Anchors are in force until their end time for as long as they are listed
	// here. They must come from Admit, one for a domain.
	Anchors []Anchor
	// Lifetime is the default, one hour if zero. MaxLifetime is the limit, one
	// week if zero (RFC 7646 section 4).
	Lifetime, MaxLifetime time.Duration
	// Recheck is the time between calls of Check for an anchor; zero is never.
	Recheck time.Duration
	Check   func(context.Context, Anchor) Check
	// OnChange is told of each anchor that comes into force, changes its author, ends or is
	// refused, and OnError of housekeeping that could not be stored and will be tried
	// again. Either may be nil; neither may call the Manager.
	OnChange func(Anchor)
	OnError  func(error)
}

// Manager holds one set of anchors. It is safe for concurrent use.
type Manager struct {
	set    atomic.Pointer[set]
	now    func() time.Time
	memory localStore

	// writing orders commits. Stores call back, so mu is not held for one.
	writing chan struct{}

	mu  sync.Mutex
	cfg Config
	// view is the store's anchors with unsaved applied.
	view []Anchor
	// unsaved is what holds whether or not it can be stored: endings that the
	// clock or a recheck decided, and configured anchors.
	unsaved   []Anchor
	states    map[life]*state
	listeners map[*func([]string)]struct{}
	unwatch   func()
	// listed indexes cfg.Anchors.
	listed map[life]bool
	// seenEarly has when anchors were first seen that, by our clock, are yet to be added.
	seenEarly map[string]time.Time
	// lifted is set while the view lacks endings that rechecks have decided.
	lifted bool
	// stopChecks cancels the rechecks under way.
	stopChecks context.CancelFunc

	wakeTimer, wakeChecker chan struct{}
	stop                   context.CancelFunc
	running                sync.WaitGroup
}

// NewManager returns a Manager whose anchors match and expire. It writes and
// rechecks nothing by itself until Start. now is its clock; nil means time.Now.
func NewManager(cfg Config, now func() time.Time) *Manager {
	m := &Manager{
		now: now, seenEarly: map[string]time.Time{}, listeners: map[*func([]string)]struct{}{},
		writing:   make(chan struct{}, 1),
		wakeTimer: make(chan struct{}, 1), wakeChecker: make(chan struct{}, 1),
	}
	if now == nil {
		m.now = time.Now
	}
	m.set.Store(&set{})
	m.Configure(cfg)
	return m
}

// Configure replaces the configuration. Anchors in force move to a new store.
func (m *Manager) Configure(cfg Config) {
	m.writing <- struct{}{}
	defer func() { <-m.writing }()
	m.mu.Lock()
	defer m.mu.Unlock()
	cfg.MaxLifetime = cmp.Or(cfg.MaxLifetime, duration.Week)
	cfg.Lifetime = cmp.Or(cfg.Lifetime, min(time.Hour, cfg.MaxLifetime))
	if cfg.Store == nil {
		cfg.Store = &m.memory
	}
	if cfg.Store != m.cfg.Store {
		if m.unwatch != nil {
			m.unwatch()
		}
		m.unsaved, m.unwatch = m.moving(cfg.Store), nil
		if shared, ok := cfg.Store.(SharedStore); ok {
			m.unwatch = shared.Watch(m.refresh)
		}
	}
	m.cfg, m.listed = cfg, map[life]bool{}
	for _, a := range cfg.Anchors {
		m.listed[lifeOf(a)] = true
	}
	if m.stopChecks != nil {
		m.stopChecks()
	}
	m.refreshLocked()
}

// moving returns what goes along to another store. Anchors are not copied from
// one shared store to another, where they would reach other servers.
func (m *Manager) moving(to Store) (anchors []Anchor) {
	if isShared(m.cfg.Store) && isShared(to) {
		return nil
	}
	for _, a := range m.view {
		a.Unsaved, a.SupersededBy = false, ""
		if a.InForce() || m.cfg.Store == &m.memory {
			anchors = append(anchors, a)
		}
	}
	m.memory.mu.Lock()
	defer m.memory.mu.Unlock()
	m.memory.anchors = nil
	return anchors
}

func isShared(s Store) bool {
	_, shared := s.(SharedStore)
	return shared
}

// Err says why the anchors may differ from those in a shared store, or is nil.
func (m *Manager) Err() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if shared, ok := m.cfg.Store.(SharedStore); ok {
		return shared.Err()
	}
	return nil
}

// Start begins housekeeping and rechecks, if it has not yet.
func (m *Manager) Start() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stop != nil {
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	m.running.Go(func() { m.expireAndSave(ctx) })
	m.running.Go(func() { m.recheck(ctx) })
}

// Close ends what Start began. It does not close the store.
func (m *Manager) Close() {
	m.mu.Lock()
	if m.stop != nil {
		m.stop()
	}
	if m.unwatch != nil {
		m.unwatch()
	}
	m.mu.Unlock()
	m.running.Wait()
}

// Listen has flush called with the domains whose anchors changed, once Match
// shows the change and before it is acknowledged (RFC 7646 section 4).
func (m *Manager) Listen(flush func(domains []string)) (stop func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.listeners[&flush] = struct{}{}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.listeners, &flush)
	}
}

// Status is an anchor in force with its last recheck.
type Status struct {
	Anchor
	LastCheck *Check `json:"last_check,omitempty"`
}

// List returns the anchors in force, in the canonical order of their domains.
func (m *Manager) List() []Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expireLocked()
	var list []Status
	for _, a := range m.view {
		if a.InForce() {
			list = append(list, Status{a, m.states[lifeOf(a)].last})
		}
	}
	slices.SortStableFunc(list, func(a, b Status) int { return compareDomains(a.Domain, b.Domain) })
	return list
}

func compareDomains(a, b string) int { return dnsname.Compare(dnsname.Of(a), dnsname.Of(b)) }

// History returns the anchors in force and those that have ended, oldest first.
func (m *Manager) History() []Anchor {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expireLocked()
	history := slices.Clone(m.view)
	slices.SortStableFunc(history, func(a, b Anchor) int { return a.Added.Compare(b.Added) })
	return history
}

// Volatile counts the added anchors in force that no store holds.
func (m *Manager) Volatile() (n int) {
	for _, a := range m.memory.Anchors() {
		if a.InForce() && !a.Configured {
			n++
		}
	}
	return n
}

// UncheckedSince returns, for each domain that has an anchor in force, since when it
// has had one without a break.
func (m *Manager) UncheckedSince() map[string]time.Time {
	since := map[string]time.Time{}
	history := m.History()
	for _, a := range slices.Backward(history) {
		if a.InForce() {
			since[a.Domain] = a.Added
		}
	}
	for _, a := range slices.Backward(history) {
		start, covered := since[a.Domain]
		if covered && a.Cause != Refused && a.Added.Before(start) && !a.Ended.Add(clockSlack).Before(start) {
			since[a.Domain] = a.Added
		}
	}
	return since
}
