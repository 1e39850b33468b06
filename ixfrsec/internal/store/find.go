package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// Query says whose copy of a zone is wanted.
type Query struct {
	Origin dnsname.Name
	Owner  Owner
	Place  string
	// Version1 has the variants under which format version 1 may have stored the
	// copy, the likeliest first. InDoubt says that those may hold another's data.
	Version1 []string
	InDoubt  bool
}

// Found is what a directory has for a Query.
type Found struct {
	// State is the newest that the asker may serve, or nil, and Path is its file.
	// Path is empty if it is the state that the asker held already.
	State *State
	Path  string
	// File is where the asker is to store the zone. Saved is what that holds now,
	// or nil if it needs to be written.
	File  *File
	Saved *State
	// Damaged must each go to SetAside or to Ignore.
	Damaged []Damaged
	// Foreign is why a file with the zone's name cannot be used, or nil.
	Foreign error
}

// Damaged is a database of the asker's that failed its checks.
type Damaged struct {
	Path string
	Err  error
	name string
}

// candidate is a database of the zone.
type candidate struct {
	head
	name string
	// err is set if the head is damaged.
	err error
}

// search is one call of Find.
type search struct {
	*Dir
	Query
	Found
}

// Find returns the copies that belong to q. held, if not nil, is what the asker
// serves now. Nothing is written.
func (d *Dir) Find(q Query, held *State) (Found, error) {
	s := &search{Dir: d, Query: q, Found: Found{File: &File{dir: d, origin: q.Origin}}}
	err := s.run(held)
	if err != nil {
		s.File.Release()
		for _, damaged := range s.Damaged {
			d.Ignore(damaged)
		}
		return Found{}, err
	}
	return s.Found, nil
}

func (s *search) run(held *State) error {
	all, err := s.candidates()
	if err != nil {
		return err
	}
	s.State = held
	for _, c := range all {
		switch {
		case c.err != nil && s.mayHaveNamed(c.name) && s.claim(s.Origin, c.name):
			s.Damaged = append(s.Damaged, Damaged{s.join(c.name), c.err, c.name})
		case c.err == nil && c.ownership.Owner.Matches(s.Owner):
			err = cmp.Or(err, s.takeOwn(c))
		}
	}
	for _, c := range all {
		// If its owner still runs, the data is known to be another's.
		if s.State == nil && c.err == nil && s.succeeds(c) && !s.isClaimed(c.name) {
			err = cmp.Or(err, s.takeOwn(c))
		}
	}
	for _, variant := range s.Version1 {
		name := fileName(s.Origin, variant)
		if i := slices.IndexFunc(all, func(c candidate) bool { return c.name == name && c.isVersion1() }); i >= 0 {
			// A name that is last among several is one that any block may have had.
			shared := variant == s.Version1[len(s.Version1)-1] && len(s.Version1) > 1 && len(all) > 1
			err = cmp.Or(err, s.takeVersion1(all[i], s.InDoubt || shared || s.migrated.Load()))
		}
	}
	if s.State != s.Saved {
		s.Saved = nil
	}
	return err
}

func (c candidate) isVersion1() bool { return c.err == nil && c.version == 1 }

func (q Query) succeeds(c candidate) bool {
	next := c.ownership.Successor
	if next == nil || !next.Owner.Matches(q.Owner) {
		return false
	}
	return next.Place == q.Place || slices.ContainsFunc(strings.Fields(q.Place), func(listener string) bool {
		return slices.Contains(strings.Fields(next.Place), listener)
	})
}

// mayHaveNamed reports whether name is one that we give to q's files.
func (q Query) mayHaveNamed(name string) bool {
	_, number, _ := strings.Cut(strings.TrimSuffix(name, suffix), "+")
	if _, err := strconv.ParseUint(number, 10, 16); err != nil {
		number = ""
	}
	return name == fileName(q.Origin, number) || q.hadInVersion1(name)
}

func (q Query) hadInVersion1(name string) bool {
	return slices.ContainsFunc(q.Version1, func(variant string) bool { return name == fileName(q.Origin, variant) })
}

// candidates reads the heads of the zone's databases. Those that q has used come first.
func (s *search) candidates() (all []candidate, _ error) {
	plain := fileName(s.Origin, "")
	s.mu.Lock()
	names := append([]string{plain}, s.names[s.Origin]...)
	s.mu.Unlock()
	for _, variant := range s.Version1 {
		names = append(names, fileName(s.Origin, variant))
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		h, err := readHead(s.join(name))
		switch {
		case isTransient(err):
			return nil, err
		case err == nil && h.origin == s.Origin, errors.Is(err, errDamaged) && (h.origin == "" || h.origin == s.Origin):
			all = append(all, candidate{h, name, err})
		case err != nil && name == plain && !errors.Is(err, fs.ErrNotExist):
			s.Foreign = fmt.Errorf("%s: %w", s.join(name), err)
		}
	}
	rank := func(c candidate) int {
		switch {
		case s.succeeds(c), c.ownership.Successor == nil && c.ownership.Owner.Equal(s.Owner):
			return 0
		case c.ownership.Successor == nil:
			return 1
		}
		return 2
	}
	slices.SortStableFunc(all, func(a, b candidate) int { return rank(a) - rank(b) })
	return all, nil
}

// load reads a database. It returns nil for one that cannot be used.
func (s *search) load(c candidate) (*reader, error) {
	r, err := readWith(s.join(c.name), (*reader).read)
	switch {
	case isTransient(err):
		return nil, err
	case errors.Is(err, errDamaged) && c.isOurs() && s.claim(s.Origin, c.name):
		s.Damaged = append(s.Damaged, Damaged{s.join(c.name), err, c.name})
	case err == nil && r.origin == s.Origin:
		return r, nil
	}
	return nil, nil
}

// isOurs is false for a copy that a person has made.
func (c candidate) isOurs() bool { return c.version == 1 || c.ownership.File == c.name }

// use stores the zone in c from now on, unless c is taken or the zone has a file.
// A file of version 1 comes first, so that a migration that was cut short ends.
func (s *search) use(c candidate, r *reader) {
	wanted := s.File.name == "" || c.isVersion1() && s.File.version > 1
	if !wanted || !c.isOurs() || !s.claim(s.Origin, c.name) {
		return
	}
	s.File.Release()
	s.File.name, s.File.layout, s.Saved = c.name, r.layout(s.Dir), nil
	if !c.isVersion1() {
		s.Saved = &r.state
	}
}

func (s *search) takeOwn(c candidate) error {
	r, err := s.load(c)
	if r == nil {
		return err
	}
	s.use(c, r)
	if Better(s.Owner, s.State, &r.state) != s.State {
		s.State, s.Path = &r.state, s.join(c.name)
	}
	return nil
}

// takeVersion1 has only a file's name to go by. So if there is other data, the
// file counts only if one provably continues the other.
func (s *search) takeVersion1(c candidate, inDoubt bool) error {
	r, err := s.load(c)
	if r == nil {
		return err
	}
	switch {
	case s.State == nil:
		r.state.Owner = new(s.Owner)
		if inDoubt {
			r.state.Owner.Sources = nil
		}
	case s.State.Continues(r.state.Version):
		s.use(c, r)
		return nil
	case r.state.Continues(s.State.Version):
		r.state.Owner = s.State.Owner
	default:
		return nil
	}
	s.use(c, r)
	s.State, s.Path = &r.state, s.join(c.name)
	return nil
}

func (d *Dir) isClaimed(name string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.claimed[name]
}

// Stored reports whether a copy belongs to q, and when a source last vouched for that
// or for a copy that q has taken over.
func (d *Dir) Stored(q Query) (refreshed time.Time, ok bool) {
	all, _ := (&search{Dir: d, Query: q}).candidates() // Find reports the error.
	for _, c := range all {
		own := c.err == nil && c.ownership.Owner.Matches(q.Owner) || c.isVersion1() && q.hadInVersion1(c.name)
		ok = ok || own
		if (own || q.succeeds(c)) && c.refreshed.After(refreshed) {
			refreshed = c.refreshed
		}
	}
	return refreshed, ok
}

// HasView reports whether any copy of a zone is stored for a view.
func (d *Dir) HasView(origin dnsname.Name, view string) bool {
	all, _ := (&search{Dir: d, Query: Query{Origin: origin, Version1: []string{view}}}).candidates()
	return slices.ContainsFunc(all, func(c candidate) bool {
		return c.name == fileName(origin, view) && c.version == 1 ||
			c.version > 1 && c.ownership.Owner.View == printable.Decimal(view)
	})
}
