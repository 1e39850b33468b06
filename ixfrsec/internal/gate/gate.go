// Package gate bounds how many exchanges with peers are under way at once.
package gate

import (
	"context"
	"slices"
	"sync"
	"time"
)

// After maxTimeouts in a row a peer is left alone for skipTime, so that
// thousands of zones do not each wait for it.
const (
	maxTimeouts = 3
	skipTime    = 10 * time.Second
)

// Gate bounds work in all and for each peer, so that one that hangs holds up
// only its own zones. Those who wait get in by order of arrival.
type Gate struct {
	total, perPeer int

	mu     sync.Mutex
	busy   int
	queues map[string]*queue
}

type queue struct {
	busy      int
	waiting   []chan struct{}
	timeouts  int
	skipUntil time.Time
}

// New returns a gate that lets in total at a time, and perPeer for one peer.
func New(total, perPeer int) *Gate {
	return &Gate{total: total, perPeer: perPeer, queues: map[string]*queue{}}
}

// Enter waits for room. If it returns nil, Leave must follow.
func (g *Gate) Enter(ctx context.Context, peer string) error {
	turn := make(chan struct{})
	g.mu.Lock()
	q := g.queues[peer]
	if q == nil {
		q = &queue{}
		g.queues[peer] = q
	}
	q.waiting = append(q.waiting, turn)
	g.admit()
	g.mu.Unlock()
	select {
	case <-turn:
		return nil
	case <-ctx.Done():
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if i := slices.Index(q.waiting, turn); i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	} else {
		q.busy, g.busy = q.busy-1, g.busy-1
	}
	g.admit()
	return ctx.Err()
}

// Leave makes room for the next.
func (g *Gate) Leave(peer string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.queues[peer].busy--
	g.busy--
	g.admit()
}

func (g *Gate) admit() {
	for peer, q := range g.queues {
		for len(q.waiting) > 0 && q.busy < g.perPeer && g.busy < g.total {
			close(q.waiting[0])
			q.waiting, q.busy, g.busy = q.waiting[1:], q.busy+1, g.busy+1
		}
		if q.busy == 0 && len(q.waiting) == 0 {
			delete(g.queues, peer)
		}
	}
}

// NoteReply notes whether peer, whose queue the caller is in, answered in time.
func (g *Gate) NoteReply(peer string, inTime bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	q := g.queues[peer]
	q.timeouts++
	if inTime {
		q.timeouts, q.skipUntil = 0, time.Time{}
	} else if q.timeouts >= maxTimeouts {
		q.skipUntil = time.Now().Add(skipTime)
	}
}

// KeepsTimingOut reports whether those ahead in the caller's queue have kept timing out.
func (g *Gate) KeepsTimingOut(peer string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return time.Now().Before(g.queues[peer].skipUntil)
}
