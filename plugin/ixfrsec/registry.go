package ixfrsec

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
)

// running has the open zones of the process. During a reload both instances hold
// a zone, so it carries on. Catalog members come and go within an instance's
// life, which lifecycle.Pool does not allow.
var running = registry{zones: map[dnsname.Name][]*shared{}}

type registry struct {
	mu    sync.Mutex
	zones map[dnsname.Name][]*shared
}

// shared is an open zone. registry.mu guards all but zone.
type shared struct {
	zone *ixfrsec.Zone
	// inForce has the Config that the zone runs with.
	inForce *settings
	// holders has each instance that uses the zone, which it does in one block.
	holders []*instance
	// discard says that a catalog has dropped the zone.
	discard bool
	started bool
}

// settings is what the registry needs of a Config. It keeps no old instance alive.
type settings struct {
	generation uint64
	identity   ixfrsec.Identity
	asksAs     string
}

// acquire gives each of zones an open zone. Nothing that a running instance uses
// is changed. All zones get each step before any gets the next, so that none
// takes what is more rightly another's.
func (r *registry) acquire(zones []*served) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	blocks := make(map[dnsname.Name]int, len(zones))
	for _, z := range zones {
		blocks[z.origin]++
	}
	// With no other zone of its name there is nothing to choose, and the directory is searched only once.
	openLone := func(z *served) error {
		if blocks[z.origin] > 1 || len(r.zones[z.origin]) > 0 {
			return nil
		}
		return r.prepare(z, nil)
	}
	for _, step := range []func(*served) error{openLone, r.keepOwnHere, r.keepOwn, r.copyOwn, r.succeed, r.openNew} {
		for _, z := range zones {
			if z.shared != nil {
				continue
			}
			if err := step(z); err != nil {
				return z.stanza.line.Errorf("%w", err)
			}
		}
	}
	return nil
}

// keepOwnHere carries on with the zone that the block had.
func (r *registry) keepOwnHere(z *served) error {
	return r.inherit(z, func(s *shared) bool { return s.isAt(z) && s.zone.Owns(z.ownConfig()) })
}

// keepOwn carries on with a zone that has moved to other listeners.
func (r *registry) keepOwn(z *served) error {
	return r.inherit(z, func(s *shared) bool { return s.zone.Owns(z.ownConfig()) })
}

// copyOwn starts from data that is known to be z's own: that of another block
// with the same source, or a database that records z as its owner.
func (r *registry) copyOwn(z *served) error {
	recorded := z.ownConfig()
	recorded.Identity.FormerVariants = []string{}
	from := r.twins(z)
	if _, stored := ixfrsec.Stored(recorded); !stored && from == nil {
		return nil
	}
	// That data may be older than what the same clients were last served.
	if before := r.unclaimed(z, z.succeeds); before != nil {
		from = append(from, before.zone)
	}
	return r.prepare(z, from)
}

// succeed goes on serving what the same clients were served, although its source
// has changed. The library then has the new source confirm or replace it.
func (r *registry) succeed(z *served) error { return r.inherit(z, z.succeeds) }

// succeeds is false for the members of a catalog that did not stay, since another
// view's catalog may use the same labels.
func (z *served) succeeds(s *shared) bool { return s.isAt(z) && (z.catalog == nil || z.catalog.stayed) }

func (r *registry) openNew(z *served) error {
	if _, stored := ixfrsec.Stored(z.ownConfig()); stored {
		return r.prepare(z, nil) // Its name from format version 1 finds it.
	}
	return r.prepare(z, r.twins(z))
}

// isAt reports whether s is served to z's clients, and by the same catalog entry
// if any. A block may gain or lose listeners, but not together with a new source.
func (s *shared) isAt(z *served) bool {
	a, b := s.inForce.identity, z.config.Identity
	return a.Catalog == b.Catalog && a.Label == b.Label &&
		(a.Place == b.Place || overlap(a.Place, b.Place) && s.inForce.asksAs == z.asksAs())
}

func overlap(a, b string) bool {
	return slices.ContainsFunc(strings.Fields(a), func(s string) bool { return slices.Contains(strings.Fields(b), s) })
}

// twins returns the loaded zones with the same data as z.
func (r *registry) twins(z *served) (all []*ixfrsec.Zone) {
	for _, s := range r.zones[z.origin] {
		if s.zone.Owns(z.ownConfig()) && s.zone.Status().Loaded {
			all = append(all, s.zone)
		}
	}
	return all
}

// unclaimed returns a zone that fits, and that no block of z's instance has yet.
func (r *registry) unclaimed(z *served, fits func(*shared) bool) *shared {
	for _, s := range r.zones[z.origin] {
		if !slices.Contains(s.holders, z.block.instance) && fits(s) {
			return s
		}
	}
	return nil
}

func (r *registry) inherit(z *served, fits func(*shared) bool) error {
	if s := r.unclaimed(z, fits); s != nil {
		s.holders, s.discard = append(s.holders, z.block.instance), false
		z.shared, z.inherited, z.stayed = s, true, s.isAt(z)
	}
	return nil
}

func (r *registry) prepare(z *served, from []*ixfrsec.Zone) error {
	if err := z.seal(); err != nil {
		return err
	}
	zone, err := z.template.Prepare(z.origin.String(), from...)
	if err != nil {
		return err
	}
	z.shared = &shared{zone: zone, inForce: z.settings, holders: []*instance{z.block.instance}}
	r.zones[z.origin] = append(r.zones[z.origin], z.shared)
	return nil
}

// lastHeld returns when z last had its data: now if it is open, or else by its
// database. It is zero if z has none.
func (r *registry) lastHeld(z *served) time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	holds := func(s *shared) bool { return s.isAt(z) || s.zone.Owns(z.ownConfig()) }
	if slices.ContainsFunc(r.zones[z.origin], holds) {
		return time.Now()
	}
	refreshed, _ := ixfrsec.Stored(z.ownConfig())
	return refreshed
}

// putInForce makes z's Config that of its zone, and starts the zone. During a reload
// both instances follow a catalog, so either may be the first with a new member.
func (r *registry) putInForce(z *served) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := z.seal(); err != nil {
		log.Errorf("%s: %v", z.origin.Display(), err)
		return
	}
	next := z.settings
	if z.started && z.inForce.generation > next.generation {
		return
	}
	if z.inherited || z.inForce.generation != next.generation {
		z.template.Reconfigure(z.zone)
	}
	z.inForce, z.started = next, true
	z.zone.Start()
}

// release closes the zone if no other instance holds it. discard deletes its database too.
func (r *registry) release(z *served, discard bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	z.discard = z.discard || discard
	z.holders = slices.DeleteFunc(z.holders, func(holder *instance) bool { return holder == z.block.instance })
	if len(z.holders) > 0 {
		return
	}
	r.zones[z.origin] = slices.DeleteFunc(r.zones[z.origin], func(other *shared) bool { return other == z.shared })
	if len(r.zones[z.origin]) == 0 {
		delete(r.zones, z.origin)
	}
	if !z.discard {
		z.zone.Close()
	} else if err := z.zone.Remove(); err != nil {
		log.Warningf("%s: cannot delete the database: %v", z.origin.Display(), err)
	}
}
