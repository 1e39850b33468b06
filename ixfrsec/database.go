package ixfrsec

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

const maxSavePause = 10 * time.Minute

var errStore = errors.New("cannot store")

// database keeps a zone's state on disk. Only the scheduler uses it.
type database struct {
	*common
	// directory has been searched for the zone. It and file are nil for a zone
	// that is in memory only.
	directory *Directory
	file      *store.File
	// saved is the state that the file has, or nil if it needs a snapshot.
	saved *store.State
	// saveFailure is set if the last save failed. Status reads it.
	saveFailure atomic.Pointer[failure]
	// savePause is the time from that failure to the next try.
	savePause time.Duration
	// damaged waits to be set aside until the zone is started.
	damaged []store.Damaged
	// journaled says that the journal has grown since the last save.
	journaled bool
}

// attach looks for the zone in c's Directory, if that is still to do. It returns
// a stored state if that is to be served instead of held.
func (d *database) attach(c *Config, held *store.State) (*store.State, error) {
	if c.Directory == d.directory {
		return nil, nil
	}
	d.detach()
	if c.Directory == nil {
		return nil, nil
	}
	if held.Version == nil {
		held = nil
	}
	found, err := c.Directory.dir.Find(c.query(d.origin), held)
	if err != nil {
		return nil, fmt.Errorf("cannot read the database: %w", err)
	}
	d.directory, d.file, d.saved, d.damaged = c.Directory, found.File, found.Saved, found.Damaged
	if d.saved != nil {
		d.saved = new(*d.saved) // The original keeps the file's reader alive.
	}
	if found.Foreign != nil && found.Saved == nil {
		d.warnf("%v; it is left alone, and the zone is stored under another name", found.Foreign)
	}
	if found.Path == "" {
		return nil, nil
	}
	s := *found.State
	s.Successor = nil
	if s.Owner.Equal(*c.owner) {
		s.Owner = c.owner // Many zones may share this one.
	}
	fitExpiry(c, &s)
	d.infof("serial %d with %d records loaded from %s", s.Version.Serial(), s.Version.Records(), found.Path)
	return &s, nil
}

// detach leaves the files as they are, for other zones to find.
func (d *database) detach() {
	if d.directory == nil {
		return
	}
	d.file.Release()
	for _, damaged := range d.damaged {
		d.directory.dir.Ignore(damaged)
	}
	d.directory, d.file, d.saved, d.damaged = nil, nil, nil, nil
	d.saveFailure.Store(nil)
}

// startAnotherFile leaves the file to the owner that it names.
func (d *database) startAnotherFile() {
	if d.file != nil {
		d.file.Release()
		d.saved = nil
	}
}

// disownOthers keeps c from falling back on what it served before it had its own data.
func (d *database) disownOthers(c *Config) {
	if !d.writable() {
		return
	}
	if err := d.directory.dir.Disown(c.query(d.origin)); err != nil {
		d.warnf("cannot update the copy from the earlier source: %v", err)
	}
}

func (d *database) writable() bool { return d.file != nil && d.isStarted() }

// tidy does the writes that had to wait until the zone was started.
func (d *database) tidy() {
	if !d.writable() {
		return
	}
	d.directory.dir.CreateOnce()
	for _, damaged := range d.damaged {
		if aside, err := d.directory.dir.SetAside(damaged); err != nil {
			d.errorf("%s: %v, and it cannot be set aside: %v", damaged.Path, damaged.Err, err)
		} else {
			d.errorf("%s: %v; it is set aside as %s, and the zone is fetched anew", damaged.Path, damaged.Err, aside)
		}
	}
	d.damaged = nil
}

// withSuccessor returns s as it is to be stored under the Config in force.
func (d *database) withSuccessor(s *store.State) *store.State {
	c := d.config.Load()
	if s.Owner.Equal(*c.owner) {
		return s
	}
	stored := *s
	stored.Successor = &store.Successor{Owner: *c.owner, Place: c.query(d.origin).Place}
	return &stored
}

// store makes s durable. deltas, if any, lead to it from before.
func (d *database) store(before *zone.Version, deltas []*zone.Delta, s *store.State) (err error) {
	if !d.writable() {
		return nil // save catches up.
	}
	s = d.withSuccessor(s)
	appends := len(deltas) > 0 && d.saved != nil && d.saved.Version == before
	if appends {
		err = d.file.Append(deltas, *s)
	} else {
		err = d.file.Write(*s)
	}
	if err == nil {
		d.saved, d.journaled = s, appends
	}
	return err
}

// save brings the file up to date with what is served.
func (d *database) save(s *store.State) {
	if !d.writable() || s.Version == nil {
		return
	}
	s = d.withSuccessor(s)
	if d.isCurrent(s) {
		d.saved = s // It will do as well, and is in memory anyway.
		d.saveFailure.Store(nil)
		return
	}
	last := d.saveFailure.Load()
	if last != nil && time.Since(last.at) < d.savePause {
		return // A snapshot that cannot be written is costly to try.
	}
	write := d.file.Write
	if d.saved != nil && d.saved.Version == s.Version {
		write = d.file.Update
	}
	err := write(*s)
	if err == nil {
		d.saved, d.journaled = s, false
		d.saveFailure.Store(nil)
		return
	}
	d.savePause = min(2*d.savePause, maxSavePause)
	if last == nil {
		d.savePause = maxBackoff
	}
	problem := fmt.Sprintf("cannot update the database: %v", err)
	if problem != d.lastError() {
		d.errorf("%s", problem)
	}
	d.saveFailure.Store(&failure{err: problem, at: time.Now()})
}

// isCurrent ignores Refreshed, since a primary's polls are not worth a write each.
func (d *database) isCurrent(s *store.State) bool {
	old := d.saved
	return old != nil && old.Version == s.Version && store.SameOwnership(old, s) &&
		!d.journaled && len(old.History) == len(s.History) &&
		old.Expires.Equal(s.Expires) && old.Checkpointed.Equal(s.Checkpointed)
}

func (d *database) lastError() string {
	last := d.saveFailure.Load()
	if last != nil {
		return last.err
	}
	return ""
}
