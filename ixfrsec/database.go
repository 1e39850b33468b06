package ixfrsec

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

var errStore = errors.New("cannot store")

// database keeps a zone's state on disk. Only the scheduler uses it.
type database struct {
	*common
	// file is nil for a zone that is in memory only.
	file *store.File
	// unread says that the file may hold a version that we have not seen.
	unread bool
	// saved is the state that the file has.
	saved *store.State
	// journaled says that the journal has grown since the last save.
	journaled  bool
	saveFailed time.Time
	// saveError is why the last save failed. Status reads it.
	saveError atomic.Pointer[string]
}

// load returns the stored state, if there is one that has not been read yet. A
// damaged file is set aside.
func (d *database) load() (*store.State, error) {
	if !d.unread {
		return nil, nil
	}
	s, err := d.file.Load()
	if errors.Is(err, store.ErrDamaged) {
		aside, renameErr := d.file.SetAside()
		if renameErr != nil {
			return nil, fmt.Errorf("%w, and it cannot be set aside: %w", err, renameErr)
		}
		d.errorf("%v; it is set aside as %s, and the zone is fetched anew", err, aside)
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the database: %w", err)
	}
	d.unread = false
	if s.Version == nil {
		return nil, nil
	}
	fitExpiry(d.config.Load(), &s)
	d.saved = &s
	d.infof("serial %d with %d records loaded from %s", s.Version.Serial(), s.Version.Records(), d.file.Path())
	return &s, nil
}

// store makes s durable. deltas, if any, lead to it from the saved version.
func (d *database) store(s *store.State, deltas []*zone.Delta) (err error) {
	switch {
	case d.file == nil:
	case len(deltas) > 0:
		err = d.file.Append(deltas, *s)
	default:
		err = d.file.Write(*s)
	}
	if err == nil {
		d.saved, d.journaled = s, len(deltas) > 0
	}
	return err
}

// save brings the file's times and reaping up to date.
func (d *database) save(s *store.State) {
	if d.file == nil || s.Version == nil || d.isCurrent(s) {
		return
	}
	if time.Since(d.saveFailed) < maxBackoff {
		return // a snapshot that cannot be written is costly to try
	}
	err := d.file.Update(*s)
	if err == nil {
		d.saved, d.journaled = s, false
		d.saveError.Store(nil)
		return
	}
	d.saveFailed = time.Now()
	problem := fmt.Sprintf("cannot update the database: %v", err)
	if problem != d.lastError() {
		d.errorf("%s", problem)
	}
	d.saveError.Store(&problem)
}

// isCurrent ignores Refreshed, since a primary's polls are not worth a write each.
func (d *database) isCurrent(s *store.State) bool {
	old := d.saved
	return old != nil && !d.journaled && len(old.History) == len(s.History) &&
		old.Expires.Equal(s.Expires) && old.Checkpointed.Equal(s.Checkpointed)
}

func (d *database) lastError() string {
	if problem := d.saveError.Load(); problem != nil {
		return *problem
	}
	return ""
}
