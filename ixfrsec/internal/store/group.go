package store

import (
	"sync"
	"time"
)

// group lets callers share one run of work that begins after they all have arrived.
type group struct {
	mu sync.Mutex
	// last is the round that began last, and next the one that callers join.
	last, next *round
}

type round struct {
	done chan struct{}
	err  error
}

// do returns the outcome of a call of work. The first to arrive waits gather for others.
func (g *group) do(gather time.Duration, work func() error) error {
	g.mu.Lock()
	if r := g.next; r != nil {
		g.mu.Unlock()
		<-r.done
		return r.err
	}
	r, before := &round{done: make(chan struct{})}, g.last
	g.next = r
	g.mu.Unlock()
	time.Sleep(gather)
	if before != nil {
		<-before.done
	}
	g.mu.Lock()
	g.last, g.next = r, nil
	g.mu.Unlock()
	r.err = work()
	g.mu.Lock()
	if g.last == r {
		g.last = nil
	}
	g.mu.Unlock()
	close(r.done)
	return r.err
}
