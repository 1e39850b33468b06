package dnssec

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/flight"
)

// linkCache holds what is known of zone cuts. Each flush starts an epoch, and
// work begun in an earlier one is neither joined nor stored.
type linkCache struct {
	mu              sync.Mutex
	epoch           uint64
	lru             *simplelru.LRU[dnsname.Name, *link]
	bytes, maxBytes int
	flights         flight.Group[linkFlight, *link]
}

type linkFlight struct {
	name  dnsname.Name
	epoch uint64
}

// bytesPerLink bounds the average link, so that zones with many large keys cannot
// make the cache take many times the usual memory.
const bytesPerLink = 2 << 10

func newLinkCache(size int) *linkCache {
	c := &linkCache{maxBytes: max(size*bytesPerLink, 1<<20)}
	// It fails only on a size below one.
	c.lru, _ = simplelru.NewLRU(size, func(_ dnsname.Name, l *link) { c.bytes -= l.size() })
	return c
}

// size is an estimate of the memory that l holds.
func (l *link) size() int {
	size := 512 + len(l.Detail)
	for _, k := range l.keys {
		size += 320
		if k.verify != nil {
			size += k.size
		}
	}
	return size
}

func (c *linkCache) currentEpoch() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.epoch
}

func (c *linkCache) get(name dnsname.Name, now time.Time) (*link, uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l, ok := c.lru.Get(name); ok && now.Before(l.expires) {
		return l, c.epoch
	}
	return nil, c.epoch
}

func (c *linkCache) put(name dnsname.Name, l *link, epoch uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if epoch != c.epoch {
		return
	}
	c.lru.Remove(name)
	c.lru.Add(name, l)
	c.bytes += l.size()
	for c.bytes > c.maxBytes {
		c.lru.RemoveOldest()
	}
}

func (c *linkCache) flush(subtrees dnsname.Set) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.epoch++
	for _, name := range c.lru.Keys() {
		if subtrees.Covers(name) {
			c.lru.Remove(name)
		}
	}
}
