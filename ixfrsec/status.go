package ixfrsec

import (
	"cmp"
	"iter"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
)

// Status is a zone's state at one moment.
type Status struct {
	// Loaded says that we hold a version. Expired says that it is not served.
	Loaded, Expired bool
	Serial          Serial
	Records         int
	Zombies         int
	// Versions counts the earlier versions from which we can send a delta.
	Versions int
	// Changed is when the version was committed, and Refreshed when its source
	// last vouched for it.
	Changed, Refreshed time.Time
	// NextRefresh and Expires are zero for never.
	NextRefresh, Expires time.Time
	// LastError is why the last attempt failed, at Failed. It is empty once an
	// attempt succeeds.
	LastError   string
	Failed      time.Time
	Secondaries []SecondaryStatus
	Counters    Counters
}

// SecondaryStatus is what is known of a tracked secondary.
type SecondaryStatus struct {
	Address netip.AddrPort
	// Listed is false for one that registered itself by a transfer.
	Listed bool
	// Serial is the version that it last asked from, was sent, or answered with.
	// It is nil while that is unknown.
	Serial *Serial
	// Versions is how many it lacks, and one more than we keep if it is further
	// behind or unknown. Lag is for how long it has lacked any.
	Versions int
	Lag      time.Duration
	// Seen is when it was last heard from.
	Seen time.Time
	// NotifyError is why the last NOTIFY to it failed, if it did.
	NotifyError string
}

// Counters count events since Open.
type Counters struct {
	// Transfers, by the form of the reply.
	FullIn, IncrementalIn, FullOut, IncrementalOut uint64
	// RefusedOut counts transfer requests that were not allowed.
	RefusedOut uint64
	// Failures counts failed refreshes and loads.
	Failures uint64
	// Fallbacks counts the IXFRs that were given up for an AXFR.
	Fallbacks uint64
	// Drift counts the times that content differed under the same serial.
	Drift uint64
	// NOTIFYs accepted and refused; and sent, and given up on.
	NotifiesIn, NotifiesRefused, NotifiesOut, NotifiesFailed uint64
}

// Status returns the zone's state.
func (z *Zone) Status() Status {
	s, followers := z.history.snapshot()
	report := z.scheduler.lastReport()
	failed := report.lastFailure()
	status := Status{
		Loaded: s.Version != nil, Expired: expired(s), Versions: len(s.History),
		Changed: s.Changed, Refreshed: s.Refreshed, NextRefresh: report.next, Expires: s.Expires,
		LastError: cmp.Or(failed.err, z.history.database.lastError()), Failed: failed.at, Counters: z.counts(),
	}
	for _, f := range followers {
		one := SecondaryStatus{
			Address: f.Address, Listed: f.listed, Seen: f.seen, NotifyError: f.notifyErr, Versions: len(s.History) + 1,
		}
		if f.serial != nil {
			one.Serial = new(Serial(*f.serial))
			if i := s.Since(*f.serial); i >= 0 {
				one.Versions = len(s.History) - i
			}
		}
		if !f.behindSince.IsZero() {
			one.Lag = time.Since(f.behindSince)
		}
		status.Secondaries = append(status.Secondaries, one)
	}
	if s.Version != nil {
		status.Serial, status.Records = Serial(s.Version.Serial()), s.Version.Records()
	}
	for _, d := range s.History {
		status.Zombies += d.Deleted.Records()
	}
	return status
}

// Zombie is a deleted record that is kept for the deltas that need it.
type Zombie struct {
	RR dns.RR
	// Added and Deleted are the versions that did so. A record that came with the
	// first full transfer was added by that.
	Added, Deleted Serial
	// HeldBy is the tracked secondaries that have not shown Deleted yet. If it is
	// empty, no secondary is listed and only the bounds of the history apply.
	HeldBy []netip.AddrPort
}

// Zombies yields the zombies, oldest first.
func (z *Zone) Zombies() iter.Seq[Zombie] {
	return func(yield func(Zombie) bool) {
		s, followers := z.history.snapshot()
		for _, d := range s.History {
			var holders []netip.AddrPort
			for _, f := range followers {
				if f.needs(d) {
					holders = append(holders, f.Address)
				}
			}
			for n := range d.Deleted.All() {
				for r := range n.RRs().All() {
					if r.Type != dns.TypeSOA &&
						!yield(Zombie{
							record.RR(n.Owner(z.origin), r.Type, r.TTL, r.Data), Serial(r.Serial), Serial(d.To()),
							holders,
						}) {
						return
					}
				}
			}
		}
	}
}
