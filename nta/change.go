package nta

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// Request asks for an anchor. Only Domain is required.
type Request struct {
	Domain string
	// Lifetime or Until may be set, but not both.
	Lifetime          time.Duration
	Until             time.Time
	Force             bool
	Reason, Probe, By string
}

// Prepare returns the anchors that the requests ask for, and changes nothing.
// Of several for one domain, the last to end is kept.
func (m *Manager) Prepare(requests ...Request) ([]Anchor, error) {
	m.mu.Lock()
	lifetime, limit := m.cfg.Lifetime, m.cfg.MaxLifetime
	shared := isShared(m.cfg.Store)
	m.mu.Unlock()
	if shared && len(requests) > maxSharedBatch {
		return nil, fmt.Errorf("%w: the limit with a shared store is %d NTAs at a time", ErrRefused, maxSharedBatch)
	}
	now := m.now()
	var anchors []Anchor
	position := map[string]int{}
	for _, r := range requests {
		a := Anchor{
			ID: rand.Text(), Domain: r.Domain, Added: wholeSecond(now), AddedBy: r.By, Expires: r.Until,
			Forced: r.Force, Reason: r.Reason, Probe: r.Probe,
		}
		switch {
		case r.Lifetime < 0 || r.Lifetime > 0 && !r.Until.IsZero():
			return nil, fmt.Errorf("%w: give a positive lifetime or an end time, not both", ErrInvalid)
		case r.Lifetime > limit:
			return nil, tooLong(r.Domain, r.Lifetime, limit)
		case r.Until.IsZero():
			// Whole seconds, rounded up as far as the limit allows.
			a.Expires = wholeSecond(now.Add(cmp.Or(r.Lifetime, lifetime) + time.Second - 1))
			if a.Expires.Sub(now) > limit {
				a.Expires = a.Expires.Add(-time.Second)
			}
		}
		a, err := a.Admit(now, limit)
		if err != nil {
			return nil, err
		}
		if i, seen := position[a.Domain]; !seen {
			position[a.Domain], anchors = len(anchors), append(anchors, a)
		} else if a.Expires.After(anchors[i].Expires) {
			anchors[i] = a
		}
	}
	return anchors, nil
}

// Add puts anchors from Prepare in force, each in place of any that its domain
// has. If the store fails, nothing changes.
func (m *Manager) Add(ctx context.Context, anchors ...Anchor) error {
	adders := make(map[string]string, len(anchors))
	for _, a := range anchors {
		adders[a.Domain] = a.AddedBy
	}
	return m.change(ctx, func(inForce []Anchor) (changes []Anchor, err error) {
		for _, old := range inForce {
			if by, ok := adders[old.Domain]; ok {
				changes = append(changes, old.end(m.now(), Replaced, by, ""))
			}
		}
		if len(inForce)-len(changes)+len(anchors) > maxAnchors {
			return nil, fmt.Errorf("%w: the limit is %d NTAs", ErrRefused, maxAnchors)
		}
		return append(slices.Clone(anchors), changes...), nil
	})
}

// Remove ends the anchor at exactly domain, and returns it.
func (m *Manager) Remove(ctx context.Context, domain, by string) (removed []Anchor, err error) {
	name, err := dnsname.ParsePasted(domain)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if len(by) > maxText {
		return nil, fmt.Errorf("%w: a person's name is over the limit of %d bytes", ErrInvalid, maxText)
	}
	domain = name.String()
	err = m.change(ctx, func(inForce []Anchor) ([]Anchor, error) {
		for _, a := range inForce {
			if a.Domain == domain {
				removed = append(removed, a.end(m.now(), Removed, by, ""))
			}
		}
		if removed != nil {
			return removed, nil
		}
		if err := m.Err(); err != nil {
			return nil, fmt.Errorf("no NTA for %s is known here, but other servers may have one: %w",
				name.Display(), err)
		}
		if above, ok := m.Match(domain); ok {
			return nil, fmt.Errorf("%w for %s itself; the one for %s covers it",
				ErrNotFound, name.Display(), above.Domain)
		}
		return nil, fmt.Errorf("%w for %s", ErrNotFound, name.Display())
	})
	if err != nil {
		return nil, err
	}
	return removed, nil
}

// storeTimeout bounds the commit of one anchor.
const storeTimeout = 5 * time.Second

// change commits what decide makes of the anchors in force, and only then lets
// it take effect.
func (m *Manager) change(ctx context.Context, decide func(inForce []Anchor) ([]Anchor, error)) error {
	select {
	case m.writing <- struct{}{}:
		defer func() { <-m.writing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	m.mu.Lock()
	m.refreshLocked()
	store, inForce := m.cfg.Store, slices.DeleteFunc(slices.Clone(m.view), func(a Anchor) bool { return !a.InForce() })
	m.mu.Unlock()
	changes, err := decide(inForce)
	if err != nil {
		return err
	}
	stored, local := storable(store, changes)
	if err := commit(ctx, store, stored); err != nil {
		if errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("the store did not answer, so the change may or may not have been made: %w", err)
		}
		return fmt.Errorf("the change could not be stored: %w", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, a := range stored {
		// It must not be saved later as it was before.
		if !a.InForce() && slices.ContainsFunc(m.unsaved, func(b Anchor) bool { return b.ID == a.ID }) {
			local = append(local, a)
		}
	}
	m.unsaved = merge(m.unsaved, local)
	m.refreshLocked()
	return nil
}

// storable sets apart what a shared store must not get: servers that share one
// need not share a configuration.
func storable(store Store, anchors []Anchor) (stored, local []Anchor) {
	shared := isShared(store)
	for _, a := range anchors {
		if shared && a.Configured {
			local = append(local, a)
		} else {
			stored = append(stored, a)
		}
	}
	return stored, local
}

func commit(ctx context.Context, store Store, changes []Anchor) error {
	if len(changes) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout+time.Duration(len(changes))*storeTimeout/50)
	defer cancel()
	return store.Commit(ctx, changes)
}
