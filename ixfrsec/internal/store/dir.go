package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
)

// maxWriters bounds the snapshots that are written at once. Each holds a thread.
const maxWriters = 32

// Dir is a directory of databases, which may hold other files too. It is safe
// for concurrent use.
type Dir struct {
	path    string
	writers chan struct{}
	crowd   crowd
	// lastOwners is what the files of many zones have in common.
	lastOwners atomic.Pointer[owners]
	// migrated says that this process has written to the directory, and so has started. A
	// file of version 1 that is wanted only now is left over from a removed block.
	migrated atomic.Bool
	created  atomic.Bool

	mu sync.Mutex
	// lock is nil while the directory does not exist.
	lock   *os.File
	closed bool
	// names has the files of each zone, except the one with its plain name, which is
	// always looked for. claimed has those that a File has.
	names   map[dnsname.Name][]string
	claimed map[string]bool
	// leftovers are snapshots that a crash cut short.
	leftovers []string
}

// OpenDir locks a directory against other processes, and reads whose each
// database is. It writes nothing, so the directory may not exist until Create.
func OpenDir(path string) (*Dir, error) {
	d := &Dir{
		path: path, writers: make(chan struct{}, maxWriters),
		names: map[dnsname.Name][]string{}, claimed: map[string]bool{},
	}
	err := d.open()
	if errors.Is(err, fs.ErrNotExist) {
		err = canCreate(path)
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

func canCreate(path string) error {
	for {
		parent := filepath.Dir(path)
		err := unix.Access(parent, unix.W_OK|unix.X_OK)
		if err == nil {
			return nil
		}
		if !errors.Is(err, fs.ErrNotExist) || parent == path {
			return &fs.PathError{Op: "mkdir", Path: path, Err: err}
		}
		path = parent
	}
}

// open takes the lock on the directory itself, which may be read-only.
func (d *Dir) open() error {
	lock, err := os.OpenFile(d.path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	if err = safefile.Lock(lock); err != nil {
		err = fmt.Errorf("%s %w, expected a directory for each", d.path, err)
	} else {
		err = d.scan(lock)
	}
	if err != nil {
		_ = lock.Close()
		return err
	}
	d.lock = lock
	return nil
}

func (d *Dir) scan(dir *os.File) error {
	names, err := dir.Readdirnames(0)
	if err != nil {
		return err
	}
	for _, name := range names {
		if d.isLeftover(name) {
			d.leftovers = append(d.leftovers, name)
		}
		if !strings.HasSuffix(name, suffix) {
			continue
		}
		h, err := readHead(d.join(name))
		if isTransient(err) {
			return err
		}
		if h.origin != "" {
			d.index(h.origin, name)
		}
	}
	return nil
}

func (d *Dir) isLeftover(name string) bool {
	if strings.HasPrefix(name, ".") && strings.HasSuffix(name, suffix+tempSuffix) {
		return true
	}
	if !strings.HasSuffix(name, suffix+".new") {
		return false
	}
	// Version 1 used a name that people use too. It wrote the header last.
	file, _, err := openRegular(d.join(name), os.O_RDONLY)
	if err != nil {
		return false
	}
	defer file.Close()
	start := make([]byte, headerLen+1)
	_, _ = io.ReadFull(file, start) // A short file then fails the comparison.
	return bytes.Equal(start, append(make([]byte, headerLen), kindOrigin))
}

// Create makes the directory if need be, and removes what crashes have left.
func (d *Dir) Create() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return fmt.Errorf("%s: %w", d.path, fs.ErrClosed)
	}
	if _, err := os.Stat(d.path); d.lock != nil && errors.Is(err, fs.ErrNotExist) {
		_ = d.lock.Close() // Somebody has deleted the directory.
		d.lock = nil
	}
	if d.lock == nil {
		if err := os.MkdirAll(d.path, 0o700); err != nil {
			return err
		}
		// Its files are only as durable as its name.
		_ = safefile.SyncDir(filepath.Dir(d.path)) // The parent may be read-only.
		if err := d.open(); err != nil {
			return err
		}
	}
	for _, name := range d.leftovers {
		_ = syscall.Unlink(d.join(name)) // The directory may be read-only.
	}
	d.leftovers = nil
	return nil
}

// CreateOnce is Create until that has worked. The first write tries again, and reports a failure.
func (d *Dir) CreateOnce() {
	if !d.created.Load() {
		d.created.Store(d.Create() == nil)
	}
}

// Close releases the lock.
func (d *Dir) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	if d.lock == nil {
		return nil
	}
	return d.lock.Close()
}

// SetAside renames a damaged database, and returns its new path.
func (d *Dir) SetAside(damaged Damaged) (string, error) {
	defer d.release(damaged.name)
	aside := damaged.Path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000000000Z")
	return aside, os.Rename(damaged.Path, aside)
}

// Ignore leaves a damaged database where it is.
func (d *Dir) Ignore(damaged Damaged) { d.release(damaged.name) }

func (d *Dir) join(name string) string { return filepath.Join(d.path, name) }

func (d *Dir) index(origin dnsname.Name, name string) {
	if name != fileName(origin, "") && !slices.Contains(d.names[origin], name) {
		d.names[origin] = append(d.names[origin], name)
	}
}

// claim reserves a file name, unless somebody has it.
func (d *Dir) claim(origin dnsname.Name, name string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.claimed[name] {
		return false
	}
	d.claimed[name] = true
	d.index(origin, name)
	return true
}

func (d *Dir) release(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.claimed, name)
}

func (d *Dir) forget(origin dnsname.Name, name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.names[origin] = slices.DeleteFunc(d.names[origin], func(other string) bool { return other == name })
	if len(d.names[origin]) == 0 {
		delete(d.names, origin)
	}
}
