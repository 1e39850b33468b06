package nta

import (
	"context"
	"slices"
	"sync"
	"time"
)

// Store keeps anchors and their history. It is safe for concurrent use.
type Store interface {
	// Anchors returns all that it holds, oldest first, without waiting. The
	// caller does not change the slice.
	Anchors() []Anchor
	// Commit adds each anchor, or replaces the one with its ID. When it returns
	// nil the change is durable and Anchors shows it.
	Commit(ctx context.Context, changes []Anchor) error
}

// SharedStore is a Store that other servers write to as well.
type SharedStore interface {
	Store
	// Watch calls changed after each change, until stop is called.
	Watch(changed func()) (stop func())
	// Err says why Anchors may be out of date, or is nil.
	Err() error
}

// clocked is a SharedStore that knows how far our clock is from its own.
type clocked interface{ Skew() time.Duration }

// localStore is a Store of this process alone.
type localStore struct {
	// save is nil if nothing is kept beyond the process.
	save func([]Anchor) error

	writing sync.Mutex
	mu      sync.Mutex
	anchors []Anchor
}

func (s *localStore) Anchors() []Anchor {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.anchors
}

func (s *localStore) Commit(_ context.Context, changes []Anchor) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	next := trimHistory(merge(s.Anchors(), changes))
	if s.save != nil {
		if err := s.save(next); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.anchors = next
	return nil
}

// merge returns a copy of anchors with changes applied. An ending is final.
func merge(anchors, changes []Anchor) []Anchor {
	out := append(make([]Anchor, 0, len(anchors)+len(changes)), anchors...)
	position := make(map[string]int, len(changes))
	for _, a := range changes {
		position[a.ID] = -1
	}
	for i, a := range out {
		if _, changes := position[a.ID]; changes {
			position[a.ID] = i
		}
	}
	for _, a := range changes {
		if i := position[a.ID]; i < 0 {
			position[a.ID], out = len(out), append(out, a)
		} else if out[i].InForce() {
			out[i] = a
		}
	}
	return out
}

// trimHistory drops the anchors that ended first. The ending of a configured
// anchor outlasts the bound until its end time, or a restart would revive it.
func trimHistory(anchors []Anchor) []Anchor {
	var ended []int
	var latest time.Time
	for i, a := range anchors {
		if !a.InForce() {
			ended = append(ended, i)
			if a.Ended.After(latest) {
				latest = a.Ended
			}
		}
	}
	slices.SortStableFunc(ended, func(i, j int) int { return anchors[i].Ended.Compare(anchors[j].Ended) })
	for _, i := range ended[:max(0, len(ended)-maxHistory)] {
		if !anchors[i].Configured || !anchors[i].Expires.After(latest) {
			anchors[i].ID = ""
		}
	}
	return slices.DeleteFunc(anchors, func(a Anchor) bool { return a.ID == "" })
}
