package store

import (
	"cmp"
	"slices"
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// State is all that outlives the process.
type State struct {
	Version *zone.Version
	// Owner is the configuration whose source last vouched for Version. Many states
	// share one, so it is replaced and never changed. It may be nil without a Version.
	Owner     *Owner
	Successor *Successor
	// History is the deltas that lead to Version, oldest first.
	History []*zone.Delta
	// Drifted says that other content has been served under Version's serial, so
	// that no delta can start from it.
	Drifted bool
	// Abandoned is the serials that were served before the serial went back. If
	// they come again, a secondary that shows one may have either content.
	Abandoned Serials
	// Changed is when Version was committed, Refreshed when its source last
	// vouched for it, and Checkpointed when it was last fetched whole.
	Changed, Refreshed, Checkpointed time.Time
	// Expires is zero for a zone that does not expire.
	Expires time.Time
}

// Serials is a run of Count serials, which may wrap.
type Serials struct{ First, Count uint32 }

// Has reports whether serial is in the run.
func (s Serials) Has(serial uint32) bool { return serial-s.First < s.Count }

// Since returns where in the history the deltas start that lead on from serial:
// its length for the current serial, and -1 if we do not hold that version.
func (s *State) Since(serial uint32) int {
	if s.Version != nil && s.Version.Serial() == serial {
		return len(s.History)
	}
	for i, d := range slices.Backward(s.History) {
		if d.From() == serial {
			return i
		}
	}
	return -1
}

// Continues reports whether earlier is, record for record, a version of s.
func (s *State) Continues(earlier *zone.Version) bool {
	i := s.Since(earlier.Serial())
	if i < 0 {
		return false
	}
	for _, d := range s.History[i:] {
		var err error
		if earlier, _, err = earlier.Apply(d); err != nil {
			return false
		}
	}
	return zone.Diff(earlier, s.Version).Bytes() == 0
}

// Better returns which of two states owner is to serve. Either may be nil. Its own
// data comes before what it has taken over from an earlier configuration, unless
// that would turn the serial back in what looks like the same zone.
func Better(owner Owner, a, b *State) *State {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	if !a.Owner.Matches(owner) {
		a, b = b, a
	}
	if !a.Owner.Matches(owner) || b.Owner.Matches(owner) {
		if b.supersedes(a) {
			return b
		}
		return a
	}
	newer := record.Newer(b.Version.Serial(), a.Version.Serial())
	if newer && (!b.Owner.MayBeAnotherViewThan(owner) || b.Continues(a.Version)) {
		return b
	}
	return a
}

// supersedes reports whether s is to be served rather than other, which is a
// copy with the same owner.
func (s *State) supersedes(other *State) bool {
	switch ours, theirs := s.Version.Serial(), other.Version.Serial(); {
	case s.wentBackFrom(other), s.wentRound(other):
		return true
	case other.wentBackFrom(s), other.wentRound(s):
		return false
	case ours == theirs:
		return s.Refreshed.After(other.Refreshed)
	default:
		return record.Newer(ours, theirs)
	}
}

// wentBackFrom reports whether s has left other's serial for a lower one.
func (s *State) wentBackFrom(other *State) bool {
	a, serial := s.Abandoned, other.Version.Serial()
	return a.Count > 0 && s.Changed.After(other.Changed) &&
		record.Newer(serial, s.Version.Serial()) && !record.Newer(serial, a.First+a.Count-1)
}

// resetDistance is more than any primary lags behind another.
const resetDistance = 1 << 24

// wentRound reports whether s has left other's serial behind by going round, which is
// how RFC 1982 section 7 resets a serial. It shows in the history, or else in the distance.
func (s *State) wentRound(other *State) bool {
	ours, theirs := s.Version.Serial(), other.Version.Serial()
	if !record.Newer(theirs, ours) || !s.Owner.Equal(*other.Owner) || !s.Changed.After(other.Refreshed) {
		return false
	}
	return theirs-ours >= resetDistance ||
		slices.ContainsFunc(s.History, func(d *zone.Delta) bool { return record.Newer(d.From(), theirs) })
}
