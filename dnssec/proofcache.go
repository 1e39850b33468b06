package dnssec

import (
	"cmp"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"github.com/tidwall/btree"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// cachedSet is a validated SOA, NSEC or NSEC3 RRSet. It never changes.
type cachedSet struct {
	*rrset
	zone    dnsname.Name
	fetched time.Time
	// expires is the end of its TTL, or of the keys that vouch for it.
	expires, signedUntil time.Time
}

// kind returns 0 for the SOA, and tells the two kinds of chain apart.
func (s *cachedSet) kind() uint16 {
	if s.rrtype == dns.TypeSOA {
		return 0
	}
	return s.rrtype
}

func (s *cachedSet) size() int {
	size := 1024 + dns.Len(s.sigs[0])
	for _, rr := range s.records {
		size += 16 * dns.Len(rr) // A bit of a type bitmap takes two bytes.
	}
	return size
}

// proofCache holds the proofs of secure denials, in the order of their zones'
// chains, so that they can deny other names (RFC 8198).
type proofCache struct {
	mu   sync.Mutex
	sets *btree.BTreeG[*cachedSet]
	// queue has the sets in the order of their arrival, also some that are gone.
	queue           []*cachedSet
	bytes, maxBytes int
	// probe is the pivot of a search. Every query makes several.
	probe cachedSet
	// epoch is that of the last flush. What was fetched before it is not stored.
	epoch uint64
}

func newProofCache(maxBytes int) *proofCache {
	less := func(a, b *cachedSet) bool {
		if order := cmp.Or(cmp.Compare(a.zone, b.zone), cmp.Compare(a.kind(), b.kind())); order != 0 {
			return order < 0
		}
		return dnsname.Compare(a.name, b.name) < 0
	}
	return &proofCache{
		sets: btree.NewBTreeGOptions(less, btree.Options{NoLocks: true}), maxBytes: maxBytes,
		probe: cachedSet{rrset: new(rrset)},
	}
}

func (c *proofCache) put(sets []*cachedSet, epoch uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if epoch < c.epoch {
		return
	}
	for _, s := range sets {
		c.dropOutdated(s)
		c.sets.Set(s)
		c.queue, c.bytes = append(c.queue, s), c.bytes+s.size()
	}
	for c.bytes > c.maxBytes {
		oldest := c.queue[0]
		if held, _ := c.sets.Get(oldest); held == oldest {
			c.sets.Delete(oldest)
		}
		c.queue[0] = nil
		c.queue, c.bytes = c.queue[1:], c.bytes-oldest.size()
	}
}

// dropOutdated removes the links that s contradicts: one that denies s's own name,
// and those whose names s denies.
func (c *proofCache) dropOutdated(s *cachedSet) {
	if s.kind() == 0 {
		return
	}
	if before := c.floorLocked(s.zone, s.rrtype, s.name); before != nil && before.reaches(s.name) {
		c.sets.Delete(before)
	}
	var denied []*cachedSet
	c.sets.Ascend(s, func(after *cachedSet) bool {
		inside := after.zone == s.zone && after.rrtype == s.rrtype && (after.name == s.name || s.reaches(after.name))
		if inside {
			denied = append(denied, after)
		}
		return inside
	})
	for _, gone := range denied {
		c.sets.Delete(gone)
	}
}

// reaches reports whether s's span goes past a name that comes after s's own.
func (s *cachedSet) reaches(name dnsname.Name) bool {
	next := s.next()
	return dnsname.Compare(name, next) < 0 || dnsname.Compare(next, s.name) <= 0
}

// next returns the name at which the span of an NSEC or NSEC3 record ends.
func (s *cachedSet) next() dnsname.Name {
	if rr, ok := s.records[0].(*dns.NSEC3); ok {
		return hashedName(rr.NextDomain, s.zone)
	}
	return dnsname.Of(s.records[0].(*dns.NSEC).NextDomain)
}

func hashedName(hash string, zone dnsname.Name) dnsname.Name {
	return dnsname.Name(rune(len(hash))) + dnsname.Name(strings.ToLower(hash)) + zone
}

// floor returns the zone's live set of a type that is at or before name, or nil.
// Without a name it returns the last.
func (c *proofCache) floor(zone dnsname.Name, rrtype uint16, name dnsname.Name, now time.Time) *cachedSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		s := c.floorLocked(zone, rrtype, cmp.Or(name, "\x01\xff"+zone))
		if s == nil || now.Before(s.expires) {
			return s
		}
		c.sets.Delete(s) // It may hide a live one, if the chain has changed.
	}
}

func (c *proofCache) floorLocked(zone dnsname.Name, rrtype uint16, name dnsname.Name) (found *cachedSet) {
	c.probe.zone, c.probe.name, c.probe.rrtype = zone, name, rrtype
	c.sets.Descend(&c.probe, func(s *cachedSet) bool {
		if s.zone == zone && s.rrtype == rrtype {
			found = s
		}
		return false
	})
	return found
}

// flush drops the zones within the subtrees, and those above them.
func (c *proofCache) flush(subtrees dnsname.Set, epoch uint64) {
	above := map[dnsname.Name]bool{dnsname.Root: true}
	for name := range subtrees {
		for ; name != dnsname.Root; name = name.Parent() {
			above[name] = true
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.epoch = max(c.epoch, epoch)
	for _, s := range c.queue {
		if above[s.zone] || subtrees.Covers(s.zone) {
			c.sets.Delete(s)
		}
	}
}
