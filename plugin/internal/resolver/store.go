package resolver

import (
	"container/list"
	"slices"
	"sync"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// bytesPerEntry bounds the average entry, so that replies of 64 KiB cannot make
// a cache of some size take a hundred times the usual memory.
const bytesPerEntry = 2 << 10

// store is a bounded map that evicts by second chance, so that a hit takes only
// a read lock, and a flood of names asked once evicts itself first.
type store struct {
	mu       sync.RWMutex
	entries  map[key]*list.Element
	queue    list.List // It holds each *entry, oldest first.
	capacity int
	bytes    int
	// epoch counts flushes. An entry fetched across one is not stored.
	epoch uint64
	// recent holds the subtrees of the last flushes, the newest last.
	recent []dnsname.Set
}

const recentFlushes = 64

func entryOf(el *list.Element) *entry { return el.Value.(*entry) }

func (s *store) get(k key) (*entry, uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	el := s.entries[k]
	if el == nil {
		return nil, s.epoch
	}
	e := entryOf(el)
	if !e.used.Load() {
		e.used.Store(true)
	}
	return e, s.epoch
}

// put stores e if it may be kept. It reports false if a flush since epoch has
// outdated e, which then must not be served either.
func (s *store) put(e *entry, epoch uint64) (current bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	missed := int(s.epoch - epoch)
	if missed > len(s.recent) || slices.ContainsFunc(s.recent[len(s.recent)-missed:], e.within) {
		return false
	}
	if el := s.entries[e.key]; el != nil {
		// A failed lookup says nothing new, and less trusted data does not
		// replace live data (RFC 2181 section 5.4.1).
		old := entryOf(el)
		live := e.fetched.Before(old.expires)
		if e.lookupFailed() && (live || old.mayServeStale(e.fetched)) || live && e.trust() < old.trust() {
			return true
		}
		s.remove(el)
	}
	if e.private || e.once || !e.fetched.Before(e.expires) {
		return true
	}
	for len(s.entries) > 0 && (len(s.entries) >= s.capacity || s.bytes+e.size > max(s.capacity*bytesPerEntry, 1<<20)) {
		if oldest := s.queue.Front(); entryOf(oldest).used.Swap(false) {
			s.queue.MoveToBack(oldest)
		} else {
			s.remove(oldest)
		}
	}
	if s.capacity > 0 {
		s.entries[e.key] = s.queue.PushBack(e)
		s.bytes += e.size
	}
	return true
}

func (s *store) drop(k key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if el := s.entries[k]; el != nil {
		s.remove(el)
	}
}

func (s *store) remove(el *list.Element) {
	e := entryOf(el)
	delete(s.entries, e.key)
	s.queue.Remove(el)
	s.bytes -= e.size
}

// within reports whether e's question or one of its aliases leads into subtrees.
func (e *entry) within(subtrees dnsname.Set) bool {
	return slices.ContainsFunc(e.names, subtrees.Covers)
}

func (s *store) flush(subtrees dnsname.Set) (dropped int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.epoch++
	s.recent = append(s.recent[max(0, len(s.recent)+1-recentFlushes):], subtrees)
	for el := s.queue.Front(); el != nil; {
		next := el.Next()
		if entryOf(el).within(subtrees) {
			s.remove(el)
			dropped++
		}
		el = next
	}
	return dropped
}

func (s *store) len() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.entries)
}
