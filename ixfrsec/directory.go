package ixfrsec

import (
	"errors"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
)

// Directory holds the databases of zones, one file each. Each database records
// whose it is. Other files in the directory are left alone.
type Directory struct{ dir *store.Dir }

// OpenDirectory creates the directory if need be, and locks it against other
// processes.
func OpenDirectory(path string) (*Directory, error) {
	d, err := PrepareDirectory(path)
	if err != nil {
		return nil, err
	}
	if err := d.dir.Create(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// PrepareDirectory is OpenDirectory without a write. A missing directory is
// created when the first of its zones is started.
func PrepareDirectory(path string) (*Directory, error) {
	dir, err := store.OpenDir(path)
	if err != nil {
		return nil, err
	}
	return &Directory{dir}, nil
}

// Has reports whether a database of the zone with that Config.Variant is there.
func (d *Directory) Has(origin, variant string) bool {
	return d.dir.HasView(dnsname.Of(origin), variant)
}

// Close releases the lock. The zones that use d must be closed first.
func (d *Directory) Close() error { return d.dir.Close() }
