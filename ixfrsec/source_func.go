package ixfrsec

import (
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
)

const pollInterval = time.Second

// funcSource is the source of a primary that has a Config.Source, such as a plugin.
type funcSource struct {
	*history
	// trusted says that the content cannot have changed under its serial.
	trusted bool
}

func (s *funcSource) reconfigure(*Config, time.Time) (checkNow bool) {
	s.trusted = false
	return true
}

func (*funcSource) interval(*Config, error, int) time.Duration { return pollInterval }

// check serves what the Source has, if its serial has changed. The Source answers
// the queries, so it is followed even to a lower serial.
func (s *funcSource) check(c *Config, a attempt) error {
	held := s.held.Load().Version
	for tries := 0; ; tries++ {
		records, began := newCollector(c, s.origin), time.Now()
		for rr, err := range c.Source(a.ctx) {
			if err != nil {
				return err
			}
			isSOA, err := records.add(rr)
			if err != nil {
				return err
			}
			if isSOA && s.trusted && !a.takesWhole() && record.SOA(records.soa).Serial() == held.Serial() {
				s.confirm(c, time.Time{}, false)
				return nil
			}
		}
		whole, err := records.version()
		if err != nil {
			return err
		}
		// A serial that is the time, as in Kubernetes, stands for every change
		// within its second. What is read once that second is over is final.
		settled := whole.Serial()-uint32(began.Unix()) > uint32(time.Now().Unix()-began.Unix())
		if !settled && tries < 2 {
			if !pause(a.ctx, time.Until(time.Now().Truncate(time.Second).Add(time.Second))) {
				return ErrClosed
			}
			continue
		}
		ch, err := replaced(held, whole)
		if err != nil {
			return err
		}
		if err := s.commit(c, ch, "source"); err != nil {
			return err
		}
		if held != nil && record.Newer(held.Serial(), whole.Serial()) {
			s.warnf("the source went back from serial %d to %d; secondaries will not follow until it passes theirs",
				held.Serial(), whole.Serial())
		}
		s.trusted = settled
		return nil
	}
}
