package ixfrsec

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// Identity is what a server knows of a zone beyond its source. With the source
// and Config.Variant it says whose a copy of the zone is. All of it is optional.
type Identity struct {
	// Catalog and Label are set for a member of a catalog zone (RFC 9432).
	Catalog, Label string
	// SourceNames stand for Config.Source. Zones that share one have the same data.
	SourceNames []string
	// Place says which clients the zone is served to, in a word for each listener.
	// After a restart, data that a new source has yet to confirm is served only at a
	// place that has a word in common.
	Place string
	// FormerVariants are the Variants under which format version 1, which recorded
	// no owner, may have stored the zone. The likeliest comes first, and the
	// default is Config.Variant. FormerInDoubt has such a copy confirmed by a full
	// transfer.
	FormerVariants []string
	FormerInDoubt  bool
}

// ownerOf returns whose the data from c's source is. Its text is ASCII, because
// the database has it as JSON, which would change other bytes.
func ownerOf(c *Config) *store.Owner {
	text := printable.Decimal
	o := &store.Owner{View: text(c.Variant), Catalog: text(c.Identity.Catalog), Label: text(c.Identity.Label)}
	for _, p := range c.Primaries {
		s := store.Source{From: text(p.String())}
		if p.Key != nil {
			s.Key = p.Key.Name()
		}
		if c.localFor(p.Address).IsValid() {
			s.Local = c.LocalAddress.String()
		}
		o.Sources = append(o.Sources, s)
	}
	switch {
	case c.File != "":
		o.Sources = []store.Source{{From: "file " + text(filepath.Clean(c.File))}}
	case c.Source != nil && c.Identity.SourceNames == nil:
		o.Sources = []store.Source{{From: "source"}}
	case c.Source != nil:
		for _, name := range c.Identity.SourceNames {
			o.Sources = append(o.Sources, store.Source{From: text(name)})
		}
	}
	slices.SortFunc(o.Sources, func(a, b store.Source) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Key, b.Key))
	})
	return o
}

func (c *Config) query(origin dnsname.Name) store.Query {
	place := strings.Fields(c.Identity.Place)
	for i := range place {
		place[i] = printable.Decimal(place[i])
	}
	q := store.Query{
		Origin: origin, Owner: *c.owner, Place: strings.Join(place, " "),
		Version1: c.Identity.FormerVariants, InDoubt: c.Identity.FormerInDoubt,
	}
	if q.Version1 == nil {
		q.Version1 = []string{c.Variant}
	}
	return q
}

// Stored reports whether c's Directory has a copy that is c's own, and when a
// source last vouched for that or for a copy that c has taken over.
func Stored(c Config) (refreshed time.Time, ok bool) {
	if c.Directory == nil {
		return time.Time{}, false
	}
	c.owner = ownerOf(&c)
	return c.Directory.dir.Stored(c.query(dnsname.Of(c.Origin)))
}

// Owns reports whether the data that z holds, or is about to fetch, is also c's
// own: it has the same Variant, catalog and label, and a source in common. Such
// a source is a file, or a primary that is asked with the same key and address.
func (z *Zone) Owns(c Config) bool {
	owner := z.config.Load().owner
	if s := z.history.held.Load(); s.Version != nil {
		owner = s.Owner
	}
	return dnsname.Of(c.Origin) == z.origin && owner.Matches(*ownerOf(&c))
}

// unconfirmed reports whether s is data that c's source has not vouched for. It
// is served, so that a new key or primary causes no outage. But no delta may
// start from it, and the source's own version replaces it whatever its serial.
func unconfirmed(c *Config, s *store.State) bool {
	return s.Version != nil && !s.Owner.Matches(*c.owner)
}

// ofAnotherView reports whether s was fetched with another key or address than c
// uses. Its file may be wanted again, so it is neither overwritten nor deleted.
func ofAnotherView(c *Config, s *store.State) bool {
	return unconfirmed(c, s) && s.Owner.MayBeAnotherViewThan(*c.owner)
}

// isBehind reports whether a new source's whole zone is an earlier version of s. It
// is not followed. Nor does it confirm s, whose later versions may be another view's.
func isBehind(s *store.State, whole *zone.Version) bool {
	return s.Version != nil && whole != nil && whole.Serial() != s.Version.Serial() && s.Continues(whole)
}
