package validate

import (
	"context"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// forward counts a client against the max_concurrent of each line that its query reaches.
// Here the clients of one question share a lookup, so all of them reach a line when it does.

// queues has the clients that wait, by question.
type queues struct {
	// mu also guards each queue and waiter.
	mu         sync.Mutex
	byQuestion map[dns.Question]*queue
}

type queue struct {
	waiters map[*waiter]struct{}
	// reached has the lines that the lookup of leader has gone on to.
	reached []*compat.Forward
	leader  *waiter
}

type waiter struct {
	all     *queues
	queue   *queue
	request *dns.Msg
	// lines count it.
	lines  []*compat.Forward
	ctx    context.Context
	refuse context.CancelCauseFunc
}

type waiterKey struct{}

// admit implements resolver.Config.Admit.
func (h *handler) admit(ctx context.Context, req *dns.Msg) (_ context.Context, done func(), err error) {
	if !slices.ContainsFunc(h.forwarders.lines, (*compat.Forward).HasLimit) {
		return ctx, func() {}, nil
	}
	lines := h.forwarders.linesFor(dnssec.Query{Msg: req})
	q := dns.Question{Name: string(dnsname.Of(req.Question[0].Name)), Qtype: req.Question[0].Qtype}
	w := &waiter{all: &h.queues, request: req}
	w.ctx, w.refuse = context.WithCancelCause(context.WithValue(ctx, waiterKey{}, w))
	if err := w.join(q, lines[:min(1, len(lines))]); err != nil {
		w.leave(q)
		return nil, nil, err
	}
	return w.ctx, func() { w.leave(q) }, nil
}

func (w *waiter) join(q dns.Question, first []*compat.Forward) error {
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	if w.all.byQuestion == nil {
		w.all.byQuestion = map[dns.Question]*queue{}
	}
	w.queue = w.all.byQuestion[q]
	if w.queue == nil {
		w.queue = &queue{waiters: map[*waiter]struct{}{}}
		w.all.byQuestion[q] = w.queue
	}
	w.queue.waiters[w] = struct{}{}
	for _, line := range slices.Concat(first, w.queue.reached) {
		if err := w.enter(line); err != nil {
			return err
		}
	}
	return nil
}

// enter counts w at a line, or ends its wait.
func (w *waiter) enter(line *compat.Forward) error {
	if w.ctx.Err() != nil || slices.Contains(w.lines, line) {
		return context.Cause(w.ctx)
	}
	if err := line.Enter(w.ctx, w.request); err != nil {
		w.refuse(err)
		return err
	}
	w.lines = append(w.lines, line)
	return nil
}

func (w *waiter) leave(q dns.Question) {
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	w.refuse(nil)
	for _, line := range w.lines {
		line.Leave()
	}
	if w.queue.leader == w {
		w.queue.leader, w.queue.reached = nil, nil
	}
	delete(w.queue.waiters, w)
	if len(w.queue.waiters) == 0 {
		delete(w.all.byQuestion, q)
	}
}

// reachLine counts at a line all who wait for the lookup that ctx belongs to. The error
// says that there is no room even for the client whose lookup it is.
func reachLine(ctx context.Context, line *compat.Forward) error {
	w, ok := ctx.Value(waiterKey{}).(*waiter)
	if !ok {
		return nil // It runs in the background, or no line has a limit.
	}
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	if slices.Contains(w.lines, line) {
		return nil
	}
	err := w.enter(line)
	for other := range w.queue.waiters {
		_ = other.enter(line) // Its context tells it.
	}
	if err == nil {
		w.queue.leader, w.queue.reached = w, append(w.queue.reached, line)
	}
	return err
}
