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
	mu      sync.Mutex
	epoch   uint64
	lru     *simplelru.LRU[dnsname.Name, *link]
	flights flight.Group[linkFlight, *link]
}

type linkFlight struct {
	name  dnsname.Name
	epoch uint64
}

func newLinkCache(size int) *linkCache {
	lru, _ := simplelru.NewLRU[dnsname.Name, *link](size, nil) // It fails only on a size below one.
	return &linkCache{lru: lru}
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
	if epoch == c.epoch {
		c.lru.Add(name, l)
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
