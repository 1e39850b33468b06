// Package gate bounds how many exchanges with peers are under way at once.
package gate

import (
	"context"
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
	waiting   []*Ticket
	timeouts  int
	skipUntil time.Time
}

// New returns a gate that lets in total at a time, and perPeer for one peer.
func New(total, perPeer int) *Gate {
	return &Gate{total: total, perPeer: perPeer, queues: map[string]*queue{}}
}

// Ticket is a place in a queue, and then in the gate. It needs no goroutine.
type Ticket struct {
	gate     *Gate
	peer     string
	admitted func()
	// in and returned are guarded by the gate's mu.
	in, returned bool
}

// Queue asks for room, and reports whether there is some now. If not, admitted
// is called once there is, and must not block. Return must follow either way.
func (g *Gate) Queue(peer string, admitted func()) (_ *Ticket, in bool) {
	t := &Ticket{gate: g, peer: peer, admitted: admitted}
	g.mu.Lock()
	defer g.mu.Unlock()
	q := g.queues[peer]
	if q == nil {
		q = &queue{}
		g.queues[peer] = q
	}
	// Where there is room, nobody is waiting.
	if g.hasRoom(q) {
		g.letIn(q, t)
	} else {
		q.waiting = append(q.waiting, t)
	}
	return t, t.in
}

// Admits reports whether t holds room for peer in g.
func (t *Ticket) Admits(g *Gate, peer string) bool { return t.gate == g && t.peer == peer && t.IsIn() }

// IsIn reports whether t holds room.
func (t *Ticket) IsIn() bool {
	t.gate.mu.Lock()
	defer t.gate.mu.Unlock()
	return t.in
}

// Return gives up the room, or the place in the queue. It may be repeated, and t may be nil.
func (t *Ticket) Return() {
	if t == nil {
		return
	}
	t.gate.mu.Lock()
	wasIn := t.in
	t.in, t.returned = false, true
	t.gate.mu.Unlock()
	if wasIn {
		t.gate.Leave(t.peer)
	}
}

// Enter waits for room. If it returns nil, Leave must follow.
func (g *Gate) Enter(ctx context.Context, peer string) error {
	turn := make(chan struct{})
	t, in := g.Queue(peer, func() { close(turn) })
	if in {
		return nil
	}
	select {
	case <-turn:
		return nil
	case <-ctx.Done():
		t.Return()
		return ctx.Err()
	}
}

// Leave makes room for the next.
func (g *Gate) Leave(peer string) {
	g.mu.Lock()
	g.queues[peer].busy--
	g.busy--
	admitted := g.admit()
	g.mu.Unlock()
	for _, t := range admitted {
		t.admitted()
	}
}

func (g *Gate) hasRoom(q *queue) bool { return q.busy < g.perPeer && g.busy < g.total }

func (g *Gate) letIn(q *queue, t *Ticket) { t.in, q.busy, g.busy = true, q.busy+1, g.busy+1 }

func (g *Gate) admit() (admitted []*Ticket) {
	for peer, q := range g.queues {
		for len(q.waiting) > 0 && (q.waiting[0].returned || g.hasRoom(q)) {
			if t := q.waiting[0]; !t.returned {
				g.letIn(q, t)
				admitted = append(admitted, t)
			}
			q.waiting[0], q.waiting = nil, q.waiting[1:]
		}
		if q.busy == 0 && len(q.waiting) == 0 {
			delete(g.queues, peer)
		}
	}
	return admitted
}

// HasWaiting reports whether any wait behind the caller, who is in the queue of peer.
func (g *Gate) HasWaiting(peer string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.queues[peer].waiting) > 0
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

// KeepsTimingOut reports whether those ahead in the caller's queue have kept timing out, also
// after the peer's last sign of life, which may be zero for none.
func (g *Gate) KeepsTimingOut(peer string, lastSign time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	until := g.queues[peer].skipUntil
	return time.Now().Before(until) && lastSign.Before(until.Add(-skipTime))
}
