package ixfrsec

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

const (
	// maxRegistered is the most self-registered secondaries of a zone.
	maxRegistered = 100
	// lapseRefreshes is the REFRESH periods that a registration lasts (draft section 5.1).
	lapseRefreshes = 10
)

// follower is a tracked secondary.
type follower struct {
	Secondary
	listed bool
	// shown is the serial that it has proved to hold, by asking for the changes
	// since. Only that releases zombies: a transfer that we sent may never have
	// been stored (draft section 3.1).
	shown *uint32
	// serial is our best knowledge of its version, for reporting its lag.
	serial *uint32
	seen   time.Time
	// behindSince is zero while it has our version.
	behindSince time.Time
	notifyErr   string
}

// needs reports whether f may still ask for d.
func (f *follower) needs(d *zone.Delta) bool { return f.shown == nil || record.Newer(d.To(), *f.shown) }

// has notes the version that f is known to have.
func (f *follower) has(serial uint32, s *store.State) {
	f.serial, f.seen = &serial, time.Now()
	f.measure(s)
}

func (f *follower) measure(s *store.State) {
	switch {
	case f.serial != nil && *f.serial == s.Version.Serial():
		f.behindSince = time.Time{}
	case f.serial != nil && s.Since(*f.serial) >= 0:
		f.behindSince = s.History[s.Since(*f.serial)].Time
	case f.behindSince.IsZero():
		f.behindSince = time.Now()
	}
}

// tracker is the soft state of the draft's section 1.2.1 (a). history.mu guards it.
type tracker struct{ followers []*follower }

func sameKey(a, b *Key) bool { return a.admits(b) && b.admits(a) }

// reconfigure brings the followers in line with c, keeping what is known of those
// that stay. It reports whether any is new.
func (t *tracker) reconfigure(c *Config) (added bool) {
	old := t.followers
	t.followers = nil
	for _, s := range c.Secondaries {
		same := func(f *follower) bool { return f.listed && f.Address == s.Address && sameKey(f.Key, s.Key) }
		if slices.ContainsFunc(t.followers, same) {
			continue
		}
		f := &follower{listed: true, behindSince: time.Now()}
		if i := slices.IndexFunc(old, same); i >= 0 {
			f = old[i]
		} else {
			added = true
		}
		f.Secondary = s
		t.followers = append(t.followers, f)
	}
	for _, f := range old {
		client := Client{Addr: f.Address.Addr(), Key: f.Key}
		if g := c.grant(client); !f.listed && g != nil && t.listedAs(client) == nil {
			f.Secondary = c.registration(client, g)
			t.followers = append(t.followers, f)
		}
	}
	return added
}

func (g Grant) allows(client Client) bool {
	return g.Prefix.Contains(plain(client.Addr)) && g.Key.admits(client.Key)
}

// grant returns the Grant that lets the client transfer, or nil. One with a key
// comes first, so that its NOTIFYs are signed.
func (c *Config) grant(client Client) (found *Grant) {
	for i, g := range c.Allow {
		if g.allows(client) && (found == nil || found.Key == nil && g.Key != nil) {
			found = &c.Allow[i]
		}
	}
	return found
}

// registration says how to notify a client that g, which may be nil, let in.
func (c *Config) registration(client Client, g *Grant) Secondary {
	port, key := c.NotifyPort, client.Key
	if g != nil {
		port, key = cmp.Or(g.NotifyPort, port), cmp.Or(g.Key, key)
	}
	return Secondary{netip.AddrPortFrom(client.Addr.Unmap(), port), key}
}

// listedAs returns the listed secondaries that the client may be. Several on one
// address can be told apart by their keys only.
func (t *tracker) listedAs(client Client) (matches []*follower) {
	for _, f := range t.followers {
		if f.listed && plain(f.Address.Addr()) == plain(client.Addr) && f.Key.admits(client.Key) {
			matches = append(matches, f)
		}
	}
	return matches
}

// identify returns the follower that an allowed client is, registering it if
// need be. It returns nil if that cannot be told.
func (t *tracker) identify(c *Config, client Client) *follower {
	if listed := t.listedAs(client); listed != nil {
		if len(listed) == 1 {
			return listed[0]
		}
		return nil
	}
	// A datagram's source is easily forged, and would aim our NOTIFYs.
	if client.forgeable() {
		return nil
	}
	s, registered := c.registration(client, c.grant(client)), 0
	for _, f := range t.followers {
		if !f.listed && f.Address == s.Address {
			f.Key = cmp.Or(s.Key, f.Key)
			return f
		}
		if !f.listed {
			registered++
		}
	}
	if registered >= maxRegistered {
		return nil
	}
	f := &follower{Secondary: s, behindSince: time.Now()}
	t.followers = append(t.followers, f)
	return f
}

// lapse forgets the self-registered followers that have stayed away.
func (t *tracker) lapse(v *zone.Version) {
	refresh := seconds(v.SOA().Refresh())
	t.followers = slices.DeleteFunc(t.followers, func(f *follower) bool {
		return !f.listed && time.Since(f.seen)/lapseRefreshes >= refresh
	})
}

// advance notes a new version. If it broke with the history, the serials that
// were shown say nothing about the deltas to come.
func (t *tracker) advance(s *store.State, broken bool) {
	for _, f := range t.followers {
		if broken || f.shown != nil && record.Newer(*f.shown, s.Version.Serial()) {
			f.shown = nil
		}
		f.measure(s)
	}
}

// releases is the draft's reaping scheme (a). Only listed secondaries make it
// run, so a self-registered one can delay reaping and never cause it.
func (t *tracker) releases(d *zone.Delta) bool {
	return slices.ContainsFunc(t.followers, func(f *follower) bool { return f.listed }) &&
		!slices.ContainsFunc(t.followers, func(f *follower) bool { return f.needs(d) })
}
