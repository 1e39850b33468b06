package ixfrsec

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnskeel/dnskeel/ixfrsec/internal/alarm"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/gate"
)

const (
	// repeatLog is how long an error that persists stays out of the log.
	repeatLog = 10 * time.Minute
	// largeZoneBytes is the size from which a load calls Config.AfterLargeLoad.
	largeZoneBytes = 16 << 20
)

// source is where a zone's versions come from.
type source interface {
	// check looks for a new version, and commits it.
	check(c *Config, a attempt) error
	// interval returns the time until the next check, or zero for never. The last
	// check ended with err, and failures counts those that failed in a row.
	interval(c *Config, err error, failures int) time.Duration
	// reconfigure hears of a new Config. next is when the next check is planned.
	reconfigure(c *Config, next time.Time) (checkNow bool)
}

// scheduler checks a zone's source when that is due, in turns that never overlap.
// It is the one writer of versions and of the database.
type scheduler struct {
	*common
	history *history

	// Only a turn touches source and queued, and the fields from next on.
	source source
	// queued is an attempt that waits for room at its first primary.
	queued *attempt

	// mu guards the fields from alarm to unsettled.
	alarm  alarm.Alarm
	report report
	// commands is the first of those that wait.
	commands *command
	// interrupt ends the attempt that is under way.
	interrupt context.CancelFunc
	// settled is closed when the last change has taken effect.
	ready, settled chan struct{}
	mu             sync.Mutex
	// running says that a goroutine takes turns, and woken that it must take another.
	running, woken bool
	// unsettled says that no turn has begun on the last change.
	unsettled bool

	reconfigured atomic.Bool

	// next is when the source is due; zero is never.
	next     time.Time
	failures int32
	// begun says that there has been a turn since the zone was started.
	begun, expiryLogged bool
}

// alreadyClosed stands in for each channel that has been closed, so that idle zones keep none.
var alreadyClosed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func newScheduler(h *history) *scheduler {
	s := &scheduler{common: h.common, history: h, ready: make(chan struct{}), next: time.Now()}
	s.alarm.Ring = s.wake
	s.unsettle()
	return s
}

func (s *scheduler) setReady() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ready != alreadyClosed {
		close(s.ready)
		s.ready = alreadyClosed
	}
}

func (s *scheduler) whenReady() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ready
}

// unsettle notes a change of source or directory, which ends the attempt under way.
func (s *scheduler) unsettle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.unsettled {
		s.settled, s.unsettled = make(chan struct{}), true
	}
	if s.interrupt != nil {
		s.interrupt()
	}
}

func (s *scheduler) whenSettled() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.settled
}

// settle brings the database in line with a change, before a slow primary can
// hold that up. A zone file is read too.
func (s *scheduler) settle() {
	s.mu.Lock()
	settled, unsettled := s.settled, s.unsettled
	s.unsettled = false
	s.mu.Unlock()
	if !unsettled {
		return
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		close(settled)
		if s.settled == settled {
			s.settled = alreadyClosed
		}
	}()
	s.inbox.putBack(s.unqueue())
	c := s.config.Load()
	if s.history.restore(c) != nil || c.File != "" {
		s.attemptIfDue()
	}
	s.history.database.save(s.history.held.Load())
}

// sourceFor returns the source that c calls for. It keeps the last one, and what
// that remembers, if it is of the right kind.
func (s *scheduler) sourceFor(c *Config) source {
	switch {
	case c.File != "":
		if _, same := s.source.(*fileSource); !same {
			s.source = &fileSource{history: s.history}
		}
	case c.Source != nil:
		if _, same := s.source.(*funcSource); !same {
			s.source = &funcSource{history: s.history}
		}
	default:
		if _, same := s.source.(*primarySource); !same {
			s.source = &primarySource{history: s.history}
		}
	}
	return s.source
}

// attempt is why the source is being checked.
type attempt struct {
	// ctx ends when the zone is closed, or gets another source or directory.
	ctx context.Context
	// asked says that somebody waits for the outcome.
	asked bool
	// force takes the source's content, whatever its serial.
	force bool
	// unconfirmed says that the source has not vouched for what we hold.
	unconfirmed bool
	// notifiers are the primaries that have announced a change.
	notifiers notices
	// dueAt is when it joined the queue. The NOTIFYs came before that.
	dueAt time.Time
	// ticket, if set, holds room at the primary that is expected to be asked first.
	ticket *gate.Ticket
}

func (a attempt) takesWhole() bool { return a.force || a.unconfirmed }

// begin stores what was loaded before the start, and only then announces it.
func (s *scheduler) begin() {
	loaded := s.history.held.Load().Version
	s.settle()
	if loaded != nil && loaded == s.history.held.Load().Version {
		s.history.onPublish()
	}
}

// turn does what is asked for and what is due. It returns the time until there is more.
func (s *scheduler) turn() time.Duration {
	if c := s.nextCommand(); c != nil {
		// A command waits for room itself, and must not do so while it holds some.
		c.done <- s.attempt(attempt{asked: true, force: c.force, notifiers: s.unqueue()})
	}
	s.attemptIfDue()
	h := s.history
	h.database.save(h.held.Load())
	s.logExpiry()
	if afterLoad := s.config.Load().AfterLargeLoad; h.loadedLarge && afterLoad != nil {
		afterLoad()
	}
	h.loadedLarge = false
	h.reapNow()
	return s.untilDue()
}

// attemptIfDue does not wait for room at a primary, since thousands of zones may
// be due at once and each would hold a goroutine. The gate wakes the zone instead.
func (s *scheduler) attemptIfDue() {
	if s.queued == nil {
		a, due := s.due()
		if !due {
			return
		}
		c := s.config.Load()
		if from, ok := s.sourceFor(c).(*primarySource); ok {
			a.unconfirmed = unconfirmed(c, s.history.held.Load())
			a.ticket, _ = c.Limits.transfersIn.Queue(from.inOrder(c, a)[0].Address, s.wakeUp)
		}
		s.queued = &a
	}
	if a := *s.queued; (a.ticket == nil || a.ticket.IsIn()) && !s.closed.Load() {
		s.queued = nil
		defer a.ticket.Return()
		_ = s.attempt(a) // The error is logged, and is in Status.
	}
}

// unqueue leaves the source due instead of queued, and returns who had sent NOTIFY.
func (s *scheduler) unqueue() (notifiers notices) {
	a := s.queued
	if a == nil {
		return nil
	}
	a.ticket.Return()
	s.queued, s.next = nil, time.Now()
	return a.notifiers
}

// due reports whether a timer, a NOTIFY or a new Config calls for an attempt.
func (s *scheduler) due() (a attempt, due bool) {
	reconfigured := s.reconfigured.Swap(false)
	c := s.config.Load()
	due = !s.next.IsZero() && !time.Now().Before(s.next)
	if reconfigured {
		due = s.sourceFor(c).reconfigure(c, s.next) || s.failures > 0 || due
	}
	a.notifiers, a.dueAt = s.inbox.take(c.NotifyInterval), time.Now()
	return a, due || a.notifiers != nil
}

// untilDue returns the time until there is something to do.
func (s *scheduler) untilDue() time.Duration {
	var times []time.Time
	if s.queued == nil {
		times = append(times, s.next, s.inbox.due(s.config.Load().NotifyInterval))
	}
	if !s.expiryLogged {
		times = append(times, s.history.held.Load().Expires)
	}
	if failed := s.history.database.saveFailure.Load(); failed != nil {
		times = append(times, failed.at.Add(s.history.database.savePause))
	}
	wait := time.Hour
	for _, t := range times {
		if !t.IsZero() {
			wait = min(wait, time.Until(t))
		}
	}
	return wait
}

func (s *scheduler) logExpiry() {
	held := s.history.held.Load()
	if expired(held) && !s.expiryLogged {
		s.errorf("serial %d has expired: answering SERVFAIL until a primary is back", held.Version.Serial())
	}
	s.expiryLogged = expired(held)
}

func (s *scheduler) setInterrupt(interrupt context.CancelFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.interrupt = interrupt
}

// attempt checks the source once, records the outcome and sets the next time.
func (s *scheduler) attempt(a attempt) error {
	ctx, interrupt := context.WithCancel(context.Background())
	defer interrupt()
	s.setInterrupt(interrupt)
	defer s.setInterrupt(nil)
	if s.closed.Load() {
		return ErrClosed
	}

	c := s.config.Load()
	from := s.sourceFor(c)
	err := s.history.restore(c)
	if err == nil {
		a.ctx, a.unconfirmed = ctx, unconfirmed(c, s.history.held.Load())
		err = from.check(c, a)
	}
	if s.closed.Load() {
		return ErrClosed
	}
	if err != nil && ctx.Err() != nil {
		s.next = time.Now()
		s.inbox.putBack(a.notifiers)
		return errors.New("the zone got another source or directory meanwhile, and is being checked again")
	}
	defer s.setReady()
	if a.notifiers != nil {
		s.failures = 0 // The primary was there a moment ago, so the backoff starts anew.
	}
	s.failures++
	if err == nil {
		s.failures = 0
	}
	s.next = time.Time{}
	if wait := from.interval(c, err, int(s.failures)); wait > 0 {
		s.next = time.Now().Add(wait)
	}
	s.record(err)
	return err
}
