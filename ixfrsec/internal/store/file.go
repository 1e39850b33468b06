package store

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// minJournal is the size up to which a journal is not worth folding away.
const minJournal = 256 << 10

// State is all that outlives the process.
type State struct {
	Version *zone.Version
	// History is the deltas that lead to Version, oldest first.
	History []*zone.Delta
	// Drifted says that other content has been served under Version's serial, so
	// that no delta can start from it.
	Drifted bool
	// Abandoned is the serials that were served before the serial went back. If
	// they come again, a secondary that shows one may have either content.
	Abandoned Serials
	// Changed is when Version was committed, Refreshed when its source last
	// vouched for it, and Checkpointed when it was last fetched whole.
	Changed, Refreshed, Checkpointed time.Time
	// Expires is zero for a zone that does not expire.
	Expires time.Time
}

// Serials is a run of Count serials, which may wrap.
type Serials struct{ First, Count uint32 }

// Has reports whether serial is in the run.
func (s Serials) Has(serial uint32) bool { return serial-s.First < s.Count }

// File is the database of one zone. It holds no descriptor between calls, and
// is not safe for concurrent use.
type File struct {
	path   string
	origin dnsname.Name
	// size is the length of the good part, and zero if nothing can be appended.
	size int64
	// base is where the journal starts.
	base int64
	// deltas counts those in the file, reaped or not.
	deltas  int
	drifted bool
}

// New names the file of a zone in dir. variant tells copies of a zone apart.
func New(dir string, origin dnsname.Name, variant string) *File {
	name := escape(origin.Display())
	if origin == dnsname.Root {
		name = "@"
	}
	if variant != "" {
		name += "+" + escape(variant)
	}
	if len(name) > 200 {
		name = fmt.Sprintf("%s~%x", name[:120], sha256.Sum256([]byte(name)))
	}
	return &File{path: filepath.Join(dir, name+".db"), origin: origin}
}

// escape makes s safe as part of a file name, also where case is ignored.
func escape(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' || c == '.' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02x", c)
		}
	}
	return b.String()
}

// Path returns where the file is.
func (f *File) Path() string { return f.path }

func (f *File) temp() string { return f.path + ".new" }

func (f *File) header(s State) []byte {
	return header{
		Committed: f.size, Reaped: uint64(f.deltas - len(s.History)), Drifted: f.drifted, Abandoned: s.Abandoned,
		Changed: millis(s.Changed), Refreshed: millis(s.Refreshed), Expires: millis(s.Expires), Checkpointed: millis(s.Checkpointed),
	}.encode()
}

// Write replaces the file with a snapshot of s, durably and in one step.
func (f *File) Write(s State) error {
	next := File{path: f.path, origin: f.origin, deltas: len(s.History), drifted: s.Drifted}
	if err := safefile.Replace(f.path, f.temp(), func(file *os.File) error { return next.writeSnapshot(file, s) }); err != nil {
		f.size = 0 // either file may be in place
		return err
	}
	*f = next
	return nil
}

func (f *File) writeSnapshot(file *os.File, s State) error {
	w := bufio.NewWriter(file)
	frame := make([]byte, headerLen)
	put := func(kind byte, payload []byte) {
		frame = appendFrame(frame, kind, payload)
		_, _ = w.Write(frame) // Flush reports it
		f.size += int64(len(frame))
		frame = frame[:0]
	}
	put(kindOrigin, []byte(f.origin))
	var chunk []byte
	for n := range s.Version.Nodes() {
		if len(chunk) >= chunkSize {
			put(kindNodes, chunk)
			chunk = chunk[:0]
		}
		chunk = zone.AppendNode(chunk, n)
	}
	put(kindNodes, chunk)
	put(kindHistory, encodeDeltas(s.History))
	f.base = f.size
	if err := w.Flush(); err != nil {
		return err
	}
	_, err := file.WriteAt(f.header(s), 0)
	return err
}

// errStale says that the file is not as we left it, and needs a Write.
var errStale = errors.New("the database is gone or was changed")

func (f *File) open() (*os.File, error) {
	if f.size == 0 {
		return nil, errStale
	}
	file, err := os.OpenFile(f.path, os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errStale
	}
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	switch {
	case err != nil:
	case info.Size() < f.size:
		err = errStale
	case info.Size() > f.size:
		err = file.Truncate(f.size) // a write that was cut short
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

// Append durably adds the deltas that lead from the stored version to s.
func (f *File) Append(deltas []*zone.Delta, s State) error {
	file, err := f.open()
	if errors.Is(err, errStale) {
		return f.Write(s)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	frame := appendFrame(nil, kindCommit, encodeDeltas(deltas))
	if _, err := file.WriteAt(frame, f.size); err != nil {
		_ = file.Truncate(f.size) // if this fails, open does it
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
	_, _ = file.WriteAt(f.header(s), 0) // the commit stands without it
	return nil
}

// Update records the times of s and what it has reaped; s has the stored
// version. That is not synced: losing it makes the zone expire early, or keeps
// zombies longer. When the journal has outgrown the snapshot, Update folds it
// in, which keeps the cost of a delta in proportion to its size on average.
func (f *File) Update(s State) error {
	file, err := f.open()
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

// SetAside renames a damaged file, and returns its new path.
func (f *File) SetAside() (string, error) {
	aside := f.path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000000000Z")
	return aside, os.Rename(f.path, aside)
}

// Remove deletes the file, if it is there.
func (f *File) Remove() error {
	f.size = 0
	if err := os.Remove(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
