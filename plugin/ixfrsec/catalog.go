package ixfrsec

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/coredns/coredns/plugin/pkg/catalog"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// maxMembers is the most member zones of a catalog.
const maxMembers = 200_000

// catalogZone is a zone that lists others (RFC 9432).
type catalogZone struct {
	*served
	// members is what its last version lists; instance.mu guards it.
	members map[dnsname.Name]catalog.Member
	// settled says that the outcome of its first attempt is in the table.
	settled atomic.Bool
}

func parseCatalog(origin dnsname.Name, records iter.Seq[dns.RR]) (*catalog.Catalog, error) {
	parsed, err := catalog.Parse(origin.String(), slices.Collect(records))
	if err == nil && len(parsed.Members) > maxMembers {
		return nil, fmt.Errorf("the catalog has more than %d members", maxMembers)
	}
	return parsed, err
}

// checkCatalog keeps a broken catalog out of the database, so that its members
// stay as they are, also after a restart (RFC 9432 section 5.1).
func checkCatalog(origin dnsname.Name) func(iter.Seq[dns.RR]) error {
	return func(records iter.Seq[dns.RR]) error {
		_, err := parseCatalog(origin, records)
		return err
	}
}

// watchCatalogs adds the members that are known already, and follows changes.
func (b *block) watchCatalogs(ctx context.Context) {
	if len(b.catalogs) == 0 {
		return
	}
	b.instance.mu.Lock()
	defer b.instance.mu.Unlock()
	for _, c := range b.catalogs {
		changed, ready := c.zone.Changed(), c.zone.Ready()
		c.read()
		b.instance.watchers.Go(func() {
			for {
				select {
				case <-ctx.Done():
					return
				case <-changed:
				case <-ready:
					ready = nil
				}
				changed = c.zone.Changed()
				b.instance.mu.Lock()
				c.read()
				b.reconcile()
				b.instance.mu.Unlock()
				c.settled.Store(ready == nil)
			}
		})
	}
	b.reconcile()
}

func (c *catalogZone) read() {
	if !c.zone.Status().Loaded {
		return
	}
	parsed, err := parseCatalog(c.origin, c.zone.Records())
	if err != nil { // It was stored before it was declared a catalog.
		log.Errorf("%s: %v", c.origin.Display(), err)
		return
	}
	c.members = map[dnsname.Name]catalog.Member{}
	for _, m := range parsed.Members {
		origin := dnsname.Of(m.Zone)
		within := func(zone string) bool { return origin.Within(dnsname.Of(zone)) }
		if allowed := c.stanza.members; allowed == nil || slices.ContainsFunc(allowed, within) {
			c.members[origin] = m
		}
	}
	if skipped := len(parsed.Members) - len(c.members); skipped > 0 {
		log.Warningf("%s: skipped %d members outside the zones that \"catalog\" names", c.origin.Display(), skipped)
	}
}

// member returns a zone that c lists, yet to be opened. Its label is a part of its
// identity, so that a new label starts it afresh (RFC 9432 section 5.4).
func (c *catalogZone) member(origin dnsname.Name) *served {
	z := c.block.newZone(c.stanza, origin)
	z.catalog = c
	z.config.Identity.Catalog, z.config.Identity.Label = c.origin.String(), c.members[origin].ID
	nameMember(z)
	return z
}

// handsOver reports whether c passes a member on to other (RFC 9432 section 4.3.1).
func (c *catalogZone) handsOver(origin dnsname.Name, other *catalogZone) bool {
	m, listed := other.members[origin]
	return listed && other != c && m.ChangeOfOwnership == "" &&
		dnsname.Of(c.members[origin].ChangeOfOwnership) == other.origin
}

// heldBefore reports whether c rather than other had a member before this start or reload.
func (c *catalogZone) heldBefore(origin dnsname.Name, other *catalogZone) bool {
	ours := running.lastHeld(c.member(origin))
	return ours.After(running.lastHeld(other.member(origin)))
}

// owner returns the catalog that a member zone belongs to, or nil. The one that
// has it keeps it until it drops it or hands it on (RFC 9432 sections 4.3.1, 5.2).
func (b *block) owner(origin dnsname.Name, current *served) *catalogZone {
	var owner *catalogZone
	for _, c := range b.catalogs {
		_, listed := c.members[origin]
		switch {
		case !listed:
		case owner == nil, current != nil && current.catalog == c:
			owner = c
		case current == nil && c.heldBefore(origin, owner):
			owner = c
		}
	}
	for _, c := range b.catalogs {
		if owner.handsOver(origin, c) {
			return c
		}
	}
	return owner
}

// reconcile makes the table match the catalogs. The caller holds instance.mu.
func (b *block) reconcile() {
	old := *b.table.Load()
	next := maps.Clone(old)
	maps.DeleteFunc(next, func(_ dnsname.Name, z *served) bool { return z.catalog != nil })
	for _, c := range b.catalogs {
		added := 0
		for origin, m := range c.members {
			current := old[origin]
			if current != nil && current.catalog == nil || b.local[origin] || b.owner(origin, current) != c {
				if m.ChangeOfOwnership == "" {
					warn("clash "+string(origin), "%s: skipped member %s, which is served already",
						c.origin.Display(), origin.Display())
				}
				continue
			}
			if current != nil && current.catalog == c && current.config.Identity.Label == m.ID {
				next[origin] = current
				continue
			}
			z := c.member(origin)
			if current != nil && current.catalog.handsOver(origin, c) && current.config.Identity.Label == m.ID {
				z.shared, z.inherited = current.shared, true
			} else if err := running.acquire([]*served{z}); err != nil {
				log.Errorf("%s: member %s: %v", c.origin.Display(), origin.Display(), err)
				continue
			}
			if b.instance.live {
				running.putInForce(z)
			}
			next[origin], added = z, added+1
		}
		if added > 0 {
			log.Infof("%s: added %d member zones", c.origin.Display(), added)
		}
	}
	b.table.Store(&next)
	for origin, z := range old {
		if next[origin] != nil && next[origin].shared == z.shared {
			continue
		}
		running.release(z, b.instance.live)
		if next[origin] == nil {
			log.Infof("%s: removed member zone %s", z.catalog.origin.Display(), origin.Display())
		}
	}
}
