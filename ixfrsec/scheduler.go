package ixfrsec

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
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

// scheduler is the goroutine that checks a zone's source when that is due. It is
// the one writer of versions and of the database.
type scheduler struct {
	*common
	history *history
	inbox   *inbox

	commands     chan command
	reconfigured atomic.Bool
	ready        chan struct{}
	setReady     func()
	report       atomic.Pointer[report]

	mu sync.Mutex
	// interrupt ends the attempt that is under way.
	interrupt context.CancelFunc
	// settled is closed when the last change has taken effect. unsettled says that
	// the goroutine has not begun on that.
	settled   chan struct{}
	unsettled bool

	// Only the goroutine touches the rest.
	source source
	// next is when the source is due; zero is never.
	next         time.Time
	failures     int
	expiryLogged bool
	errorLogged  time.Time
}

func newScheduler(h *history, in *inbox) *scheduler {
	s := &scheduler{common: h.common, history: h, inbox: in, commands: make(chan command), ready: make(chan struct{})}
	s.setReady = sync.OnceFunc(func() { close(s.ready) })
	s.report.Store(new(report))
	s.unsettle()
	return s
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
	defer close(settled)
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
			s.source = &primarySource{history: s.history, inbox: s.inbox}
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
	notifiers map[string]bool
}

func (a attempt) takesWhole() bool { return a.force || a.unconfirmed }

type command struct {
	force bool
	done  chan error
}

func (s *scheduler) command(ctx context.Context, force bool) error {
	c := command{force, make(chan error, 1)}
	for commands := s.commands; ; {
		select {
		case commands <- c:
			commands = nil
		case err := <-c.done:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-s.ctx.Done():
			return ErrClosed
		}
	}
}

// run waits, and has each turn's work done by a goroutine of its own. A stack
// that has seen a transfer is large, and there may be thousands of idle zones.
func (s *scheduler) run() {
	s.next = time.Now()
	var (
		turn sync.WaitGroup
		wait time.Duration
	)
	if s.config.Load().File != "" && !s.isStarted() {
		turn.Go(s.attemptIfDue)
		turn.Wait()
	}
	select {
	case <-s.started:
		turn.Go(s.begin)
		turn.Wait()
	case <-s.ctx.Done():
	}
	for s.ctx.Err() == nil {
		c := s.await(wait)
		turn.Go(func() { wait = s.turn(c) })
		turn.Wait()
	}
}

// begin stores what was loaded before the start, and only then announces it.
func (s *scheduler) begin() {
	loaded := s.history.held.Load().Version
	s.settle()
	if loaded != nil && loaded == s.history.held.Load().Version {
		s.history.onPublish()
	}
}

// await returns the next command, or the zero one once there may be other work.
func (s *scheduler) await(wait time.Duration) (c command) {
	if wait <= 0 {
		select {
		case c = <-s.commands: // A source that is always due must not starve them.
		default:
		}
		return c
	}
	select {
	case <-s.ctx.Done():
	case c = <-s.commands:
	case <-s.wake:
	case <-time.After(wait):
	}
	return c
}

// turn does what c, which may be zero, asks for and what is due. It returns the
// time until there is more.
func (s *scheduler) turn(c command) time.Duration {
	s.settle()
	if c.done != nil {
		c.done <- s.attempt(attempt{asked: true, force: c.force})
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

func (s *scheduler) attemptIfDue() {
	if a, due := s.due(); due && s.ctx.Err() == nil {
		_ = s.attempt(a) // The error is logged, and is in Status.
	}
}

// due reports whether a timer, a NOTIFY or a new Config calls for an attempt.
func (s *scheduler) due() (a attempt, due bool) {
	reconfigured := s.reconfigured.Swap(false)
	c := s.config.Load()
	due = !s.next.IsZero() && !time.Now().Before(s.next)
	if reconfigured {
		due = s.sourceFor(c).reconfigure(c, s.next) || s.failures > 0 || due
	}
	a.notifiers = s.inbox.take(c.NotifyInterval)
	return a, due || a.notifiers != nil
}

// untilDue returns the time until there is something to do.
func (s *scheduler) untilDue() time.Duration {
	times := []time.Time{s.next, s.inbox.due(s.config.Load().NotifyInterval)}
	if !s.expiryLogged {
		times = append(times, s.history.held.Load().Expires)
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

// attempt checks the source once, records the outcome and sets the next time.
func (s *scheduler) attempt(a attempt) error {
	ctx, interrupt := context.WithCancel(s.ctx)
	defer interrupt()
	s.mu.Lock()
	s.interrupt = interrupt
	s.mu.Unlock()

	c := s.config.Load()
	from := s.sourceFor(c)
	err := s.history.restore(c)
	if err == nil {
		a.ctx, a.unconfirmed = ctx, unconfirmed(c, s.history.held.Load())
		err = from.check(c, a)
	}
	if s.ctx.Err() != nil {
		return ErrClosed
	}
	if err != nil && ctx.Err() != nil {
		s.next = time.Now()
		return errors.New("the zone got another source or directory meanwhile, and is being checked again")
	}
	defer s.setReady()
	s.failures++
	if err == nil {
		s.failures = 0
	}
	s.next = time.Time{}
	if wait := from.interval(c, err, s.failures); wait > 0 {
		s.next = time.Now().Add(wait)
	}
	s.record(err)
	return err
}

// report is what the scheduler publishes for Status.
type report struct {
	next, failed time.Time
	err          string
}

func (s *scheduler) record(err error) {
	last, held := s.report.Load(), s.history.held.Load()
	r := &report{next: s.next, failed: last.failed}
	if err != nil {
		r.err, r.failed = err.Error(), time.Now()
		s.count(&s.counters.Failures)
	}
	s.report.Store(r)

	switch {
	case err == nil && last.err != "":
		s.infof("current again at serial %d", held.Version.Serial())
	case err == nil || errors.Is(err, errSkipped):
	case r.err != last.err || time.Since(s.errorLogged) >= repeatLog:
		s.errorLogged = time.Now()
		if held.Version != nil && !expired(held) {
			s.errorf("%v; still serving serial %d", err, held.Version.Serial())
		} else {
			s.errorf("%v", err)
		}
	}
}
