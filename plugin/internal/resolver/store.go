package resolver

import (
	"slices"
	"sync"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// bytesPerEntry bounds the average entry, so that replies of 64 KiB cannot make
// a cache of some size take a hundred times the usual memory.
const bytesPerEntry = 1 << 10

// store is a bounded map that evicts by second chance, so that a hit takes only
// a read lock, and a flood of names asked once evicts itself first.
type store struct {
	mu      sync.RWMutex
	entries map[key]*entry
	// ends joins the oldest entry and the newest in a ring.
	ends     entry
	capacity int
	bytes    int
	// epoch counts flushes. An entry fetched across one is not stored.
	epoch uint64
	// recent holds the subtrees of the last flushes, the newest last.
	recent []dnsname.Set
}

const recentFlushes = 64

func (s *store) init(capacity int) {
	s.entries, s.capacity, s.ends.older, s.ends.newer = map[key]*entry{}, capacity, &s.ends, &s.ends
}

func (s *store) get(k key) (*entry, uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return markUsed(s.entries[k]), s.epoch
}

// peek is get for one who must not wait for a flush. It finds nothing while the store is being changed.
func (s *store) peek(k []byte) *entry {
	if !s.mu.TryRLock() {
		return nil
	}
	defer s.mu.RUnlock()
	return markUsed(s.entries[key(k)])
}

func markUsed(e *entry) *entry {
	if e != nil && !e.used.Load() {
		e.used.Store(true)
	}
	return e
}

// put takes the place of an older entry for e's key, and stores e if keep is set. It reports
// false if a flush since epoch has outdated e, which then must not be served either.
func (s *store) put(e *entry, epoch uint64, keep bool) (current bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	missed := int(s.epoch - epoch)
	if missed > len(s.recent) || slices.ContainsFunc(s.recent[len(s.recent)-missed:], e.within) {
		return false
	}
	if old := s.entries[e.key()]; old != nil {
		// A failed lookup says nothing new, and less trusted data does not
		// replace live data (RFC 2181 section 5.4.1).
		o, live := e.outcome(), e.fetched < old.expires
		if o.lookupFailed() && (live || old.mayServeStale(e.fetched)) || live && o.trust() < old.outcome().trust() {
			return true
		}
		s.remove(old)
	}
	if !keep || e.expires <= e.fetched || s.capacity == 0 {
		return true
	}
	s.bytes += e.size()
	for len(s.entries) > 0 && (len(s.entries) >= s.capacity || s.bytes > max(s.capacity*bytesPerEntry, 1<<20)) {
		if oldest := s.ends.newer; oldest.used.Swap(false) {
			unlink(oldest)
			s.linkAsNewest(oldest)
		} else {
			s.remove(oldest)
		}
	}
	s.entries[e.key()] = e
	s.linkAsNewest(e)
	return true
}

func (s *store) linkAsNewest(e *entry) {
	e.older, e.newer = s.ends.older, &s.ends
	e.older.newer, s.ends.older = e, e
}

func unlink(e *entry) {
	e.older.newer, e.newer.older = e.newer, e.older
	e.older, e.newer = nil, nil
}

func (s *store) drop(k key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.entries[k]; e != nil {
		s.remove(e)
	}
}

func (s *store) remove(e *entry) {
	delete(s.entries, e.key())
	unlink(e)
	s.bytes -= e.size()
}

func (s *store) flush(subtrees dnsname.Set) (dropped int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch++
	s.recent = append(s.recent[max(0, len(s.recent)+1-recentFlushes):], subtrees)
	for e := s.ends.newer; e != &s.ends; {
		next := e.newer
		if e.within(subtrees) {
			s.remove(e)
			dropped++
		}
		e = next
	}
	return dropped
}

func (s *store) len() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.entries)
}
