package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// minJournal is the size up to which a journal is not worth folding away.
const minJournal = 256 << 10

// File is the database of one zone. It holds no descriptor between calls, and
// is not safe for concurrent use.
type File struct {
	dir    *Dir
	origin dnsname.Name
	// name is empty until the first Write. No other File of dir has it.
	name string
	layout
}

// layout is what we know of a file's content.
type layout struct {
	owners *owners
	// size is the length of the good part, and zero if nothing can be appended.
	size int64
	// base is where the journal starts.
	base int64
	// deltas counts those in the file, reaped or not.
	deltas  int
	version uint32
	drifted bool
}

// Path returns where the file is.
func (f *File) Path() string { return f.dir.join(f.name) }

// Release leaves the file as it is, for others to use. The next Write makes a new one.
func (f *File) Release() {
	f.dir.release(f.name)
	f.name, f.layout = "", layout{}
}

// wrote reports whether h is the start of the file that f has read or written.
// A person may have put another in its place.
func (f *File) wrote(h head) bool {
	return h.origin == f.origin && (h.ownership.File == f.name || h.version == 1 && f.version == 1)
}

// Write replaces the file with a snapshot of s, durably and in one step. It
// takes another name rather than replace a file that is not ours.
func (f *File) Write(s State) error {
	if err := f.dir.Create(); err != nil {
		return err
	}
	create := f.dir.createSmall
	if f.name != "" || s.Version.Bytes() > SmallBytes || len(s.History) > 0 {
		create = safefile.Create
		f.dir.writers <- struct{}{}
		defer func() { <-f.dir.writers }()
	}
	if f.name != "" {
		h, err := readHead(f.Path())
		if err == nil && f.wrote(h) {
			return f.publish(s, safefile.Replace)
		}
		if isTransient(err) {
			return err
		}
		f.Release()
	}
	for n := 1; ; n++ {
		name := fileName(f.origin, "")
		if n > 1 {
			name = fileName(f.origin, strconv.Itoa(n))
		}
		if exists(f.dir.join(name)) || !f.dir.claim(f.origin, name) {
			continue
		}
		f.name = name
		if err := f.publish(s, create); !errors.Is(err, fs.ErrExist) {
			return err
		}
		f.Release()
		if n > maxCopies {
			return fmt.Errorf("%s has no free file name for the zone", f.dir.path)
		}
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// maxCopies ends the search for a name on a file system that refuses them all.
const maxCopies = 10_000

func (f *File) publish(s State, put func(path, temp string, write func(*os.File) error) error) error {
	next := *f
	next.layout = layout{
		version: formatVersion, owners: f.dir.share(owners{*s.Owner, s.Successor}),
		deltas: len(s.History), drifted: s.Drifted,
	}
	err := put(f.Path(), f.dir.join(tempName(f.name)), func(file *os.File) error { return next.writeSnapshot(file, s) })
	if err != nil {
		f.size = 0 // Either file may be in place.
		return err
	}
	*f = next
	f.dir.migrated.Store(true)
	return nil
}

func (f *File) header(s State) []byte {
	return header{
		Committed: f.size, Reaped: uint64(f.deltas - len(s.History)), Drifted: f.drifted, Abandoned: s.Abandoned,
		Changed: millis(s.Changed), Refreshed: millis(s.Refreshed), Expires: millis(s.Expires),
		Checkpointed: millis(s.Checkpointed),
	}.encode()
}

func (f *File) writeSnapshot(file *os.File, s State) error {
	// pending is what is yet to be written. A small zone goes out in one write, with its header.
	pending := make([]byte, headerLen, min(s.Version.Bytes(), chunkSize)+512)
	put := func(kind byte, payload []byte) { pending = appendFrame(pending, kind, payload) }
	put(kindOrigin, []byte(f.origin))
	owner, err := json.Marshal(ownership{f.name, *s.Owner, s.Successor})
	if err != nil {
		return err
	}
	put(kindOwner, owner)
	chunk := make([]byte, 0, cap(pending))
	for n := range s.Version.Nodes() {
		if len(chunk) >= chunkSize {
			put(kindNodes, chunk)
			if _, err := file.Write(pending); err != nil {
				return err
			}
			f.size += int64(len(pending))
			chunk, pending = chunk[:0], pending[:0]
		}
		chunk = zone.AppendNode(chunk, n)
	}
	put(kindNodes, chunk)
	put(kindHistory, encodeDeltas(s.History))
	inOneWrite := f.size == 0
	f.size += int64(len(pending))
	f.base = f.size
	if inOneWrite {
		copy(pending, f.header(s))
	} else if _, err := file.WriteAt(f.header(s), 0); err != nil {
		return err
	}
	_, err = file.Write(pending)
	return err
}

// errStale says that the file is not as we left it, and needs a Write.
var errStale = errors.New("the database is gone or was changed")

// open opens the file to add to it, if it is as we left it and names the owners of s.
func (f *File) open(s *State) (*os.File, error) {
	if f.size == 0 || f.version != formatVersion || !f.owners.equal(owners{*s.Owner, s.Successor}) {
		return nil, errStale
	}
	file, size, err := openRegular(f.Path(), os.O_RDWR)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errForeign) {
		return nil, errStale
	}
	if err != nil {
		return nil, err
	}
	r := newReader(file, size)
	err = r.readHead()
	switch {
	case isTransient(err):
	case err != nil || !f.wrote(r.head) || size < f.size:
		err = errStale
	case size > f.size:
		err = file.Truncate(f.size) // A write was cut short.
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

// Append durably adds the deltas that lead from the stored version to s.
func (f *File) Append(deltas []*zone.Delta, s State) error {
	file, err := f.open(&s)
	if errors.Is(err, errStale) {
		return f.Write(s)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	frame := appendFrame(nil, kindCommit, encodeDeltas(deltas))
	if _, err := file.WriteAt(frame, f.size); err != nil {
		_ = file.Truncate(f.size) // If this fails, open does it.
		return err
	}
	if err := file.Sync(); err != nil {
		// The kernel may have dropped the pages, so a second sync proves nothing.
		_ = file.Truncate(f.size)
		f.size = 0
		return err
	}
	f.size += int64(len(frame))
	f.deltas += len(deltas)
	_, _ = file.WriteAt(f.header(s), 0) // The commit stands without it.
	return nil
}

// Update records the times of s and what it has reaped; s has the stored
// version. That is not synced: losing it makes the zone expire early, or keeps
// zombies longer. When the journal has outgrown the snapshot, Update folds it
// in, which keeps the cost of a delta in proportion to its size on average.
func (f *File) Update(s State) error {
	file, err := f.open(&s)
	if errors.Is(err, errStale) {
		return f.Write(s)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err = file.WriteAt(f.header(s), 0); err == nil && f.size-f.base > max(f.base, minJournal) {
		return f.Write(s)
	}
	return err
}

// Remove deletes the file, if it is there and is ours.
func (f *File) Remove() error {
	defer f.Release()
	if f.name == "" {
		return nil
	}
	h, err := readHead(f.Path())
	if isTransient(err) {
		return err
	}
	if err != nil || !f.wrote(h) {
		return nil
	}
	f.dir.forget(f.origin, f.name)
	return os.Remove(f.Path())
}
