package ixfrsec

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// notice is what a NOTIFY has announced. Its serial is an optional hint (RFC 1996 section 3.7).
type notice struct {
	serial    uint32
	hasSerial bool
}

// noticeOf takes the SOA of a NOTIFY, which may be nil.
func noticeOf(soa *dns.SOA) notice {
	if soa == nil {
		return notice{}
	}
	return notice{soa.Serial, true}
}

// and returns the notice that is answered once both are.
func (n notice) and(other notice) notice {
	if !other.hasSerial || n.hasSerial && record.Newer(other.serial, n.serial) {
		return other
	}
	return n
}

// isAnsweredBy reports whether v, which may be nil, is known to have the news.
func (n notice) isAnsweredBy(v *zone.Version) bool {
	return n.hasSerial && v != nil && !record.Newer(n.serial, v.Serial())
}

// notices is by the address of the primary that sent them, or by otherSender.
type notices map[string]notice

// otherSender is anybody who may send NOTIFY and has no primary's address.
const otherSender = ""

func (all *notices) add(sender string, n notice) {
	if *all == nil {
		*all = notices{}
	}
	if earlier, ok := (*all)[sender]; ok {
		n = n.and(earlier)
	}
	(*all)[sender] = n
}

// debt is a notice, and how often its primary is still to be asked for it.
type debt struct {
	notice
	tries int
	// indirect says that otherSender has announced it, so the primary may well be down for good.
	indirect bool
}

// isOwn reports whether the primary is worth waiting for.
func (d debt) isOwn() bool { return d.tries > 0 && !d.indirect }

// after returns what is left of d once v has failed with err. held is the version before the refresh.
func (d debt) after(v *visit, held *zone.Version, err error) debt {
	if n, ok := v.notifiers[otherSender]; ok && held != nil {
		// Any primary may have that news. Without a serial, any new version counts as it.
		if !n.hasSerial {
			n = notice{held.Serial() + 1, true}
		}
		if d.isOwn() {
			d.notice = d.and(n)
		} else {
			d = debt{n, notifyTries, true}
		}
	}
	if !errors.Is(err, errSkipped) {
		d.tries--
	}
	if v.offered != nil {
		d.notice = notice{*v.offered, true}
	}
	return d
}
