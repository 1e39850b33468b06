package store

import "slices"

// Source is one place that a zone's data may come from.
type Source struct {
	// From is a primary's address, a file or a plugin.
	From string `json:"from"`
	// Key and Local are the name of our TSIG key and our own address. A primary
	// may pick its view by either.
	Key   string `json:"key,omitempty"`
	Local string `json:"local,omitempty"`
}

// Owner says whose a copy of a zone is.
type Owner struct {
	View    string   `json:"view,omitempty"`
	Catalog string   `json:"catalog,omitempty"`
	Label   string   `json:"label,omitempty"`
	Sources []Source `json:"sources"`
}

func (o Owner) sameScope(other Owner) bool {
	return o.View == other.View && o.Catalog == other.Catalog && o.Label == other.Label
}

// Matches reports whether the data of one is the data of the other. The sources
// of a zone all have the same data, so one that they share is enough.
func (o Owner) Matches(other Owner) bool {
	return o.sameScope(other) && slices.ContainsFunc(o.Sources, func(s Source) bool {
		return slices.Contains(other.Sources, s)
	})
}

// Equal needs the sources of both to be sorted.
func (o Owner) Equal(other Owner) bool {
	return o.sameScope(other) && slices.Equal(o.Sources, other.Sources)
}

// MayBeAnotherViewThan reports whether primaries see the two as different clients.
func (o Owner) MayBeAnotherViewThan(other Owner) bool {
	for _, a := range o.Sources {
		if slices.ContainsFunc(other.Sources, func(b Source) bool { return a.Key == b.Key && a.Local == b.Local }) {
			return false
		}
	}
	return len(o.Sources) > 0
}

// Successor is a configuration that has replaced the Owner's while the zone was
// being served, and whose sources have not vouched for the data yet.
type Successor struct {
	Owner Owner `json:"owner"`
	// Place is where it serves the zone. Clients elsewhere have not seen the data.
	Place string `json:"place,omitempty"`
}

func (s *Successor) equal(other *Successor) bool {
	if s == nil || other == nil {
		return s == other
	}
	return s.Place == other.Place && s.Owner.Equal(other.Owner)
}

// ownership is the payload of a file's frame of kindOwner.
type ownership struct {
	// File is the name that we gave the file. Under another name it is somebody's
	// backup, which is read and never written.
	File      string     `json:"file"`
	Owner     Owner      `json:"owner"`
	Successor *Successor `json:"successor,omitempty"`
}

// owners is whose a File is. It never changes, so that Files can share it.
type owners struct {
	owner     Owner
	successor *Successor
}

func (o *owners) equal(other owners) bool {
	return o.owner.Equal(other.owner) && o.successor.equal(other.successor)
}

func (d *Dir) share(o owners) *owners {
	if last := d.lastOwners.Load(); last != nil && last.equal(o) {
		return last
	}
	fresh := new(o)
	d.lastOwners.Store(fresh)
	return fresh
}

// SameOwnership reports whether two states name the same Owner and Successor.
func SameOwnership(a, b *State) bool {
	return a.Owner.Equal(*b.Owner) && a.Successor.equal(b.Successor)
}
