package ixfrsec

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
)

// Directory holds the databases of zones, one file each.
type Directory struct{ dir *os.File }

// OpenDirectory creates the directory if need be, and locks it against other
// processes. The lock is on the directory itself, which may be read-only.
func OpenDirectory(path string) (*Directory, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	// The directory may be new, and its files are only as durable as its name.
	_ = safefile.SyncDir(filepath.Dir(path)) // the parent may be read-only
	if err := safefile.Lock(dir); err != nil {
		_ = dir.Close()
		return nil, fmt.Errorf("%s %w, expected a directory for each", path, err)
	}
	return &Directory{dir}, nil
}

// Has reports whether a database of the zone is there.
func (d *Directory) Has(origin, variant string) bool {
	_, err := os.Stat(d.file(dnsname.Of(origin), variant).Path())
	return err == nil
}

// Close releases the lock. The zones that use d must be closed first.
func (d *Directory) Close() error { return d.dir.Close() }

func (d *Directory) file(origin dnsname.Name, variant string) *store.File {
	return store.New(d.dir.Name(), origin, variant)
}
