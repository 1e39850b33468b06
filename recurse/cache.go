package recurse

import (
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	// failureTTL is how long a failure is remembered (RFC 9520 section 3.2).
	failureTTL = 5 * time.Second
	// outageAfter is how many lookups in a row must fail at a zone before others fail at once.
	outageAfter = 3
)

type kind uint8

const (
	kindDelegation kind = iota
	// kindAddresses is a name server's own addresses of one type, which may be none.
	kindAddresses
	// kindNoCut is a name that minimisation has found to be no zone.
	kindNoCut
	// kindFailure is about a question, and kindOutage about a zone.
	kindFailure
	kindOutage
	// kindSlowHosts is a zone whose own name servers take too long to look up.
	kindSlowHosts
	// kindNoOthers is a zone that has just been asked whether it has more servers.
	kindNoOthers
)

type cacheKey struct {
	kind kind
	question
}

type entry struct {
	expires    time.Time
	size       int
	delegation *delegation
	addresses  []netip.Addr
	failure    *Failure
	// failures counts the lookups behind an outage.
	failures int
}

// cache is bounded in bytes. What was fetched across a flush is not stored.
type cache struct {
	now func() time.Time

	mu              sync.Mutex
	entries         *simplelru.LRU[cacheKey, entry]
	bytes, maxBytes int
	epoch           uint64
}

func newCache(maxBytes int, now func() time.Time) *cache {
	c := &cache{maxBytes: maxBytes, now: now}
	// It fails only on a size below one.
	c.entries, _ = simplelru.NewLRU(math.MaxInt32, func(_ cacheKey, e entry) { c.bytes -= e.size })
	return c
}

func (c *cache) get(k cacheKey) (entry, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.getLocked(k)
}

func (c *cache) getLocked(k cacheKey) (entry, bool) {
	if e, ok := c.entries.Get(k); ok && c.now().Before(e.expires) {
		return e, true
	}
	return entry{}, false
}

func (c *cache) put(k cacheKey, e entry, epoch uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.putLocked(k, e, epoch)
}

func (c *cache) putLocked(k cacheKey, e entry, epoch uint64) {
	if epoch != c.epoch {
		return
	}
	c.entries.Remove(k)
	if !c.now().Before(e.expires) {
		return
	}
	e.size = 320 + len(k.name) + 32*len(e.addresses)
	if d := e.delegation; d != nil {
		e.size += 768 + d.parent.size() + d.child.size() + 32*len(d.fixed)
	}
	if e.failure != nil {
		e.size += 64 + len(e.failure.Detail)
	}
	c.entries.Add(k, e)
	for c.bytes += e.size; c.bytes > c.maxBytes && c.entries.Len() > 0; {
		c.entries.RemoveOldest()
	}
}

func zoneKey(k kind, zone dnsname.Name) cacheKey { return cacheKey{k, question{name: zone}} }

func (c *cache) delegation(zone dnsname.Name) *delegation {
	e, _ := c.get(zoneKey(kindDelegation, zone))
	return e.delegation
}

func (c *cache) putDelegation(d *delegation, epoch uint64) {
	c.put(zoneKey(kindDelegation, d.zone), entry{expires: d.expires, delegation: d}, epoch)
}

// replaceDelegation does nothing if the parent has been asked again since old.
func (c *cache) replaceDelegation(old, d *delegation, epoch uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	k := zoneKey(kindDelegation, d.zone)
	if e, _ := c.getLocked(k); e.delegation == old {
		c.putLocked(k, entry{expires: d.expires, delegation: d}, epoch)
	}
}

func (c *cache) putAddresses(q question, addresses []netip.Addr, expires time.Time, epoch uint64) {
	addresses = slices.Clone(addresses[:min(len(addresses), maxHostAddresses)])
	c.put(cacheKey{kindAddresses, q}, entry{expires: expires, addresses: addresses}, epoch)
}

// outage returns why a zone is not to be asked now, or nil.
func (c *cache) outage(zone dnsname.Name) *Failure {
	if e, _ := c.get(zoneKey(kindOutage, zone)); e.failures >= outageAfter {
		return e.failure.again()
	}
	return nil
}

// noteOutcome counts a lookup for which no server of a zone would speak. nil ends the count.
func (c *cache) noteOutcome(zone dnsname.Name, f *Failure, epoch uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	k := zoneKey(kindOutage, zone)
	if f == nil {
		c.entries.Remove(k)
		return
	}
	e, _ := c.getLocked(k)
	c.putLocked(k, entry{expires: c.now().Add(failureTTL), failure: f, failures: e.failures + 1}, epoch)
}

func (c *cache) currentEpoch() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.epoch
}

func (c *cache) flush(subtrees dnsname.Set) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.epoch++
	for _, k := range c.entries.Keys() {
		// A question elsewhere may have failed at an alias or a name server in there.
		if subtrees.Covers(k.name) || k.kind == kindFailure || k.kind == kindOutage {
			c.entries.Remove(k)
		}
	}
}

func (c *cache) usage() (entries, bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.entries.Len(), c.bytes
}
