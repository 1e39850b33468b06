package ixfrsec

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/xfr"
)

// furtherPrimaryTimeout bounds the SOA query to a further primary once one has answered.
const furtherPrimaryTimeout = time.Second

var errSkipped = errors.New("not asked, since it keeps timing out for other zones")

// primarySource is the source of a secondary: the servers that it follows.
type primarySource struct {
	*history

	// asked is the primaries of the last refresh.
	asked []Primary
	// preferred is the address of the primary that last worked.
	preferred string
	// owed has what was announced and is yet to be had from each primary that then failed.
	owed map[string]debt
	// provenBehind is the primary and serial whose zone was an earlier version of ours.
	provenBehind string
	// reportedFailing lists the primaries that were last said to fail while another works.
	reportedFailing string
	// behind says that a newer version is known or announced to exist.
	behind bool
	// brokenIXFRs counts those in a row that were cut or stalled.
	brokenIXFRs int32
}

// follows reports whether c has the primaries that were last asked.
func (s *primarySource) follows(c *Config) bool {
	return slices.EqualFunc(s.asked, c.Primaries, func(a, b Primary) bool { return a.String() == b.String() })
}

// failures is the errors of several primaries, on one line.
type failures []error

func (f failures) Unwrap() []error { return f }

func (f failures) Error() string {
	texts := make([]string, len(f))
	for i, err := range f {
		texts[i] = err.Error()
	}
	return strings.Join(texts, "; ")
}

// owedBy returns what is expected of a primary. Its NOTIFY replaces an earlier one, which may be wrong.
func (s *primarySource) owedBy(p Primary, a attempt) debt {
	if n, notified := a.notifiers[p.Address]; notified {
		return debt{notice: n, tries: notifyTries}
	}
	return s.owed[p.Address]
}

// inOrder returns the primaries as they are to be asked.
func (s *primarySource) inOrder(c *Config, a attempt) []Primary {
	rank := func(p Primary) int {
		switch _, notified := a.notifiers[p.Address]; {
		case notified:
			return 0
		case s.owed[p.Address].isOwn():
			return 1
		case p.Address == s.preferred && !a.takesWhole():
			return 2
		}
		return 3
	}
	return slices.SortedStableFunc(slices.Values(c.Primaries), func(p, q Primary) int { return rank(p) - rank(q) })
}

// check asks every primary, since the first to answer may itself be behind.
// It succeeds if one does, and none that is ahead of us has failed.
func (s *primarySource) check(c *Config, a attempt) error {
	s.asked = c.Primaries
	primaries, owed := s.inOrder(c, a), map[string]debt{}
	for _, p := range c.Primaries {
		owed[p.Address] = s.owedBy(p, a)
	}
	s.owed = nil
	before := s.held.Load().Version
	var (
		failed   failures
		failedAt string
		answered bool
		// newest is the highest serial of a primary that then failed.
		newest *uint32
		// lower is the primary with the highest of the serials that are below ours.
		lower *visit
	)
	for _, p := range primaries {
		v := visit{source: s, c: c, primary: p, attempt: a, anotherAnswered: answered && !owed[p.Address].isOwn()}
		err := v.run()
		if err == nil {
			if !answered {
				s.preferred = p.Address
			}
			answered, a.unconfirmed = true, false
			if a.force {
				break
			}
			continue
		}
		failed, failedAt = append(failed, err), failedAt+p.Address+" "
		if v.lowerSerial != nil && (lower == nil || record.Newer(*v.lowerSerial, *lower.lowerSerial)) {
			lower = &v
		}
		// Another primary's old serial does not answer this one's NOTIFY.
		if d := owed[p.Address].after(&v, before, err); d.tries > 0 {
			if s.owed == nil {
				s.owed = map[string]debt{}
			}
			s.owed[p.Address] = d
		}
		if v.offered != nil && (newest == nil || record.Newer(*v.offered, *newest)) {
			newest = v.offered
		}
	}
	if !answered && newest == nil && lower != nil && (a.unconfirmed || expired(s.held.Load())) {
		// After expiry, nothing is left to protect from a rollback.
		a.force = expired(s.held.Load())
		offer := fmt.Sprint(lower.primary, c.LocalAddress, *lower.lowerSerial)
		if a.force || offer != s.provenBehind {
			v := visit{source: s, c: c, primary: lower.primary, attempt: a, lastResort: true}
			err := v.run()
			if v.lowerSerial != nil {
				s.provenBehind = offer
			}
			return err
		}
	}
	held := s.held.Load().Version
	// Another primary may have had the news.
	maps.DeleteFunc(s.owed, func(_ string, d debt) bool { return d.isAnsweredBy(held) })
	missed := len(s.owed) > 0 || newest != nil && (held == nil || record.Newer(*newest, held.Serial()))
	if answered && !missed && (len(failed) == 0 || time.Now().Before(s.checkpointDue(c))) {
		s.behind = false
		if len(failed) > 0 && s.reportedFailing != failedAt {
			s.warnf("%v; another primary answers", failed)
		}
		s.reportedFailing = failedAt
		return nil
	}
	if len(failed) == 0 {
		return nil
	}
	s.behind = s.behind || missed || a.notifiers != nil
	return failed
}

func (s *primarySource) interval(c *Config, err error, failures int) time.Duration {
	held := s.held.Load()
	var wait time.Duration
	switch {
	case held.Version == nil:
		wait = backoff(failures, maxBackoff)
		if errors.Is(err, xfr.ErrTooLarge) || errors.Is(err, errDigest) {
			wait = backoff(failures, 10*time.Minute) // Each try is a whole transfer.
		}
	case err == nil:
		// Half of what is left, so that a short EXPIRE does not run out between refreshes.
		wait = min(seconds(held.Version.SOA().Refresh()), time.Until(held.Expires)/2)
	case s.behind || unconfirmed(c, held) || expired(held) || errors.Is(err, errSkipped):
		wait = backoff(failures, seconds(held.Version.SOA().Retry()))
	default:
		wait = min(seconds(held.Version.SOA().Retry()), time.Until(held.Expires))
	}
	wait -= rand.N(max(1, wait/5))
	if err == nil {
		wait = min(wait, time.Until(s.checkpointDue(c)))
	}
	return max(time.Second, wait)
}

// checkpointDue returns the time of the next full transfer (draft sections 2 and 4).
func (s *primarySource) checkpointDue(c *Config) time.Time {
	held, period := s.held.Load(), c.Checkpoint
	if period == 0 && held.Version != nil {
		for r := range held.Version.Apex().RRs().Of(TypeISOA).All() {
			// The shortest sorts first.
			if len(r.Data) == 4 && record.Uint32(r.Data) > 0 {
				period = seconds(record.Uint32(r.Data))
				break
			}
		}
	}
	if period == 0 {
		return time.Now().Add(math.MaxInt32 * time.Second)
	}
	return held.Checkpointed.Add(period)
}

// reconfigure asks early only if the primaries or the checkpoint call for it.
func (s *primarySource) reconfigure(c *Config, next time.Time) (checkNow bool) {
	return !s.follows(c) || unconfirmed(c, s.held.Load()) || s.checkpointDue(c).Before(next)
}
