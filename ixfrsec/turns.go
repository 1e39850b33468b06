package ixfrsec

import (
	"context"
	"time"
)

// This file is how the scheduler gets a goroutine when it has work. An idle zone
// has only an alarm, since there may be thousands.

// wake has a turn taken soon. It does not block.
func (s *scheduler) wake() {
	c := s.config.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.woken = true
	// Before the start, only a zone file is read.
	if s.running || !s.isStarted() && c.File == "" || !s.enlist() {
		return
	}
	s.running = true
	if len(c.Primaries) == 0 || !s.unsettled && !s.reconfigured.Load() {
		go s.run(nil)
		return
	}
	// A start or a reload wakes all zones, and Go never frees what a goroutine cost it.
	run := func() { go s.run(c.Limits) }
	if _, in := c.Limits.settling.Queue("", run); in {
		run()
	}
}

// run takes turns until the zone is idle. admittedBy, if set, has let it settle.
func (s *scheduler) run(admittedBy *Limits) {
	defer s.workers.Done()
	for more := true; more; admittedBy = nil {
		s.mu.Lock()
		s.woken = false
		s.mu.Unlock()
		switch {
		case s.closed.Load():
		case s.begun:
			s.settle()
		case s.isStarted():
			s.begun = true
			s.begin()
		case s.source == nil && s.config.Load().File != "":
			s.attemptIfDue()
		}
		if admittedBy != nil {
			admittedBy.settling.Leave("")
		}
		wait := time.Hour
		if s.begun && !s.closed.Load() {
			wait = s.turn()
		}
		more = !s.rest(wait)
	}
}

// rest sets the alarm and ends the run, unless there is more to do now.
func (s *scheduler) rest(wait time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed.Load():
	case s.woken || wait <= 0 || s.begun && s.commands != nil:
		return false
	default:
		s.alarm.Set(&s.config.Load().Limits.clock, wait)
	}
	s.running = false
	return true
}

// halt ends the work of a zone that has been stopped.
func (s *scheduler) halt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interrupt != nil {
		s.interrupt()
	}
	s.alarm.Stop()
}

// command is a check that somebody waits for.
type command struct {
	force bool
	done  chan error
	next  *command
}

func (s *scheduler) command(ctx context.Context, force bool) error {
	c := &command{force: force, done: make(chan error, 1)}
	s.mu.Lock()
	*s.linkTo(nil) = c
	s.mu.Unlock()
	defer s.withdraw(c)
	s.wake()
	select {
	case err := <-c.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-s.untilClosed().Done():
		return ErrClosed
	}
}

func (s *scheduler) withdraw(c *command) {
	s.mu.Lock()
	defer s.mu.Unlock()
	link := s.linkTo(c)
	if *link == c {
		*link = c.next
	}
}

// linkTo returns what points to c among the commands, or else their end. The caller holds mu.
func (s *scheduler) linkTo(c *command) **command {
	link := &s.commands
	for *link != nil && *link != c {
		link = &(*link).next
	}
	return link
}

// nextCommand returns nil while a change of source or directory is yet to be taken up.
func (s *scheduler) nextCommand() *command {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.commands == nil || s.unsettled {
		return nil
	}
	c := s.commands
	s.commands = c.next
	return c
}
