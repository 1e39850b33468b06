// Package udploop serves a UDP socket in batches, on goroutines that outlive a query.
//
// Nobody can tell whether a query will wait. So a worker that begins one first wakes a
// standby. If the query waits, Go's scheduler runs the standby at once, and it goes on
// with the batch. If not, the same standby will do for the next query.
package udploop

import (
	"errors"
	"net"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/dnskeel/dnskeel/internal/udpbatch"
)

// maxIdle bounds the workers that are kept, with their grown stacks, for later queries.
const maxIdle = 256

// Config says how queries are answered.
type Config struct {
	// QuerySize is the bytes of a datagram that are read.
	QuerySize int
	// NewShortcut is called once for each batch that can be in work at a time.
	NewShortcut func() Shortcut
	// Serve takes what the Shortcut has left, and answers through Loop.Send. It may wait.
	// Each call that does takes a goroutine, so it must bound them.
	Serve func(query []byte, from udpbatch.Peer)
}

// Shortcut answers what it can without waiting.
type Shortcut interface {
	// Begin starts a batch.
	Begin()
	// Answer appends the reply to dst, or nothing to drop the query. It reports false
	// to leave the query to Config.Serve.
	Answer(dst, query []byte, from udpbatch.Peer) (reply []byte, ok bool)
}

// Loop serves one socket.
type Loop struct {
	Config
	conn    *udpbatch.Conn
	workers sync.WaitGroup
	// outboxes has empty ones.
	outboxes sync.Pool

	mu sync.Mutex
	// lanes has those that are not in use.
	lanes []*lane
	// queue has the queries for Serve. While it has any, a worker is awake to take them.
	queue queue
	// outbox has replies from Serve. It is sent once the queue is empty.
	outbox  *udpbatch.Outbox
	reading bool
	// waking says that a standby has been woken and has not looked for work yet.
	waking bool
	idle   []chan struct{}
	// err is why the socket is no longer read.
	err error
}

// lane is the room for one batch.
type lane struct {
	inbox    *udpbatch.Inbox
	outbox   udpbatch.Outbox
	shortcut Shortcut
	left     []request
}

type request struct {
	query []byte
	from  udpbatch.Peer
}

// New returns a Loop that is ready to Run.
func New(conn *udpbatch.Conn, c Config) *Loop {
	l := &Loop{Config: c, conn: conn, outbox: new(udpbatch.Outbox)}
	l.outboxes.New = func() any { return new(udpbatch.Outbox) }
	return l
}

// Run serves until the socket's read deadline passes or it is closed. It returns
// that error once every query that was read has been answered.
func (l *Loop) Run() error {
	l.mu.Lock()
	// Go follows a container's CPU limit as it changes, so there is a lane for every core.
	l.lanes = make([]*lane, runtime.NumCPU())
	l.wakeStandby()
	l.mu.Unlock()
	l.workers.Wait()
	return l.err
}

// Send sends a reply, together with others if more queries are at hand.
func (l *Loop) Send(reply []byte, to udpbatch.Peer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outbox.Add(reply, to)
	if l.queue.len() == 0 || l.outbox.Full() {
		l.flush()
	}
}

func (l *Loop) work() {
	wake := make(chan struct{}, 1)
	l.mu.Lock()
	l.waking = false
	for {
		switch {
		case l.queue.len() > 0:
			l.serveOne()
		case l.outbox.Len() > 0:
			l.flush()
		case l.mayRead():
			l.read()
		case l.err != nil || len(l.idle) >= maxIdle:
			l.mu.Unlock()
			return
		default:
			l.idle = append(l.idle, wake)
			l.mu.Unlock()
			<-wake
			l.mu.Lock()
			l.waking = false
		}
	}
}

// The methods below are called with l.mu held. Some let go of it for a while.

func (l *Loop) mayRead() bool { return !l.reading && len(l.lanes) > 0 && l.err == nil }

// wakeStandby sees to it that work which is at hand does not depend on the caller.
func (l *Loop) wakeStandby() {
	if l.waking || l.queue.len() == 0 && l.outbox.Len() == 0 && !l.mayRead() {
		return
	}
	l.waking = true
	last := len(l.idle) - 1
	if last < 0 {
		l.workers.Go(l.work)
		return
	}
	l.idle[last] <- struct{}{}
	l.idle = l.idle[:last]
}

func (l *Loop) serveOne() {
	r := l.queue.pop()
	l.wakeStandby()
	l.mu.Unlock()
	l.Serve(r.query, r.from)
	l.mu.Lock()
}

func (l *Loop) flush() {
	full := l.outbox
	l.outbox = l.outboxes.Get().(*udpbatch.Outbox)
	l.mu.Unlock()
	l.conn.Send(full)
	l.outboxes.Put(full)
	l.mu.Lock()
}

// read takes one batch, and answers what the Shortcut can.
func (l *Loop) read() {
	last := len(l.lanes) - 1
	ln := l.lanes[last]
	l.lanes, l.reading = l.lanes[:last], true
	l.mu.Unlock()
	if ln == nil {
		ln = &lane{inbox: udpbatch.NewInbox(l.QuerySize), shortcut: l.NewShortcut()}
	}
	count, err := l.receive(ln.inbox)
	l.mu.Lock()
	l.reading = false
	if err != nil {
		l.stop(err)
		return
	}
	if count == udpbatch.Size { // There is more, for another core.
		l.wakeStandby()
	}
	l.mu.Unlock()
	ln.answer(count)
	l.conn.Send(&ln.outbox)
	if count == udpbatch.Size {
		runtime.Gosched() // A flood must not starve TCP, upstreams' replies or the health check.
	}

	l.mu.Lock()
	l.queue.push(ln.left)
	clear(ln.left)
	ln.left = ln.left[:0]
	l.lanes = append(l.lanes, ln)
}

func (l *Loop) stop(err error) {
	l.err = err
	for _, wake := range l.idle {
		wake <- struct{}{}
	}
	l.idle = nil
}

// receive outlasts errors such as a lack of memory, which would otherwise leave a live server deaf.
func (l *Loop) receive(in *udpbatch.Inbox) (int, error) {
	for {
		count, err := l.conn.Read(in)
		if err == nil || errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed) {
			return count, err
		}
		time.Sleep(time.Millisecond)
	}
}

func (ln *lane) answer(count int) {
	ln.shortcut.Begin()
	for i := range count {
		query, from := ln.inbox.Datagram(i)
		switch reply, ok := ln.shortcut.Answer(ln.outbox.Buffer(), query, from); {
		case !ok:
			ln.left = append(ln.left, request{slices.Clone(query), from})
		case len(reply) > 0:
			ln.outbox.Add(reply, from)
		}
	}
}

// queue is first in, first out. It empties between batches, and then reuses its room.
type queue struct {
	requests []request
	head     int
}

func (q *queue) len() int { return len(q.requests) - q.head }

func (q *queue) push(requests []request) {
	q.requests, q.head = append(slices.Delete(q.requests, 0, q.head), requests...), 0
}

func (q *queue) pop() request {
	q.head++
	return q.requests[q.head-1]
}
