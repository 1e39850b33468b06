// Package rrl is response rate limiting. It keeps a server from being used to
// flood a forged address, by limiting like replies to one network.
package rrl

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const (
	// The table has sets of a few counters each, and takes 4 MiB.
	sets = 1 << 15
	ways = 5

	// Clients within a prefix of this length count together, as in BIND and Knot.
	ipv4Bits = 24
	ipv6Bits = 56
)

// Kind is a kind of reply. The values are fit for a metric label.
type Kind string

// The kinds of reply.
const (
	Answer   Kind = "answer"
	NoData   Kind = "nodata"
	NXDomain Kind = "nxdomain"
	Referral Kind = "referral"
	Error    Kind = "error"
)

// Reply is what makes replies alike.
type Reply struct {
	Kind Kind
	name string
	// rrtype is set for answers only, or asking for each type would multiply the limit.
	rrtype uint16
}

// Outline is what Classify needs to know of a reply.
type Outline struct {
	Rcode int
	// FirstAnswer is the type of the first record in the answer section, or zero.
	FirstAnswer uint16
	// Delegates says that the reply has an authority section and no AA.
	Delegates bool
}

// Classify describes a reply. basis is the name in the zone that decided it, such as a
// wildcard, so that random names count together.
func Classify(o Outline, basis string) Reply {
	switch {
	case o.Rcode == dns.RcodeNameError:
		return Reply{Kind: NXDomain, name: basis}
	case o.Rcode != dns.RcodeSuccess:
		return Reply{Kind: Error}
	case o.FirstAnswer != 0:
		// Not the type asked for, since an alias answers for all of those.
		return Reply{Kind: Answer, name: basis, rrtype: o.FirstAnswer}
	case o.Delegates:
		return Reply{Kind: Referral, name: basis}
	}
	return Reply{Kind: NoData, name: basis}
}

// Limit is how many like replies a network gets in a second. Of those beyond it,
// every Slip-th is sent truncated, so that a real client can ask again over TCP.
// With a Slip of zero, none is.
type Limit struct{ PerSecond, Slip int }

// Action is what to do with a reply.
type Action uint8

// The actions.
const (
	Send Action = iota
	Truncate
	Drop
)

// Table counts replies in a fixed amount of memory. It is safe for concurrent use.
type Table struct {
	seed  maphash.Seed
	start time.Time
	sets  [sets]set
}

type set struct {
	mu       sync.Mutex
	counters [ways]counter
}

type counter struct {
	hash uint64
	// paidUntil is when the replies so far would all have been sent at the limit.
	paidUntil time.Duration
	limited   uint32
}

// NewTable returns an empty table.
func NewTable() *Table { return &Table{seed: maphash.MakeSeed(), start: time.Now()} }

// Network returns the prefix whose clients count together.
func Network(client netip.Addr) netip.Prefix {
	bits := ipv6Bits
	if client = client.Unmap().WithZone(""); client.Is4() {
		bits = ipv4Bits
	}
	return netip.PrefixFrom(client, bits).Masked()
}

// Take counts one reply to client.
func (t *Table) Take(client netip.Addr, reply Reply, limit Limit) Action {
	type key struct {
		network netip.Prefix
		Reply
		Limit
	}
	hash := maphash.Comparable(t.seed, key{Network(client), reply, limit})
	now, cost := time.Since(t.start), time.Second/time.Duration(limit.PerSecond)

	s := &t.sets[hash%sets]
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.find(hash)
	if next := max(c.paidUntil, now) + cost; next <= now+time.Second {
		c.paidUntil = next
		return Send
	}
	c.limited++
	if limit.Slip > 0 && c.limited%uint32(limit.Slip) == 0 {
		return Truncate
	}
	return Drop
}

// find returns the counter for hash. To make room it drops the one that is
// furthest from its limit, so that a flood of other sources frees no victim's.
func (s *set) find(hash uint64) *counter {
	idlest := &s.counters[0]
	for i := range s.counters {
		c := &s.counters[i]
		if c.hash == hash {
			return c
		}
		if c.paidUntil < idlest.paidUntil {
			idlest = c
		}
	}
	*idlest = counter{hash: hash}
	return idlest
}
