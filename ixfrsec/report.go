package ixfrsec

import (
	"errors"
	"time"
)

// report is what the scheduler publishes for Status.
type report struct {
	failure *failure
	next    time.Time
}

// failure is the last attempt or save that failed. err is empty once an attempt has succeeded.
type failure struct {
	err        string
	at, logged time.Time
}

func (s *scheduler) lastReport() report {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.report
}

func (r report) lastFailure() failure {
	if r.failure == nil {
		return failure{}
	}
	return *r.failure
}

func (s *scheduler) record(err error) {
	last, held := s.lastReport().lastFailure(), s.history.held.Load()
	r, isNews := report{next: s.next}, false
	if !last.at.IsZero() {
		r.failure = &failure{at: last.at, logged: last.logged}
	}
	if err != nil {
		r.failure = &failure{err: err.Error(), at: time.Now(), logged: last.logged}
		isNews = !errors.Is(err, errSkipped) && (r.failure.err != last.err || time.Since(last.logged) >= repeatLog)
		if isNews {
			r.failure.logged = r.failure.at
		}
		s.count(&s.counters.Failures)
	}
	s.mu.Lock()
	s.report = r
	s.mu.Unlock()

	switch {
	case err == nil && last.err != "":
		s.infof("current again at serial %d", held.Version.Serial())
	case !isNews:
	case held.Version != nil && !expired(held):
		s.errorf("%v; still serving serial %d", err, held.Version.Serial())
	default:
		s.errorf("%v", err)
	}
}
