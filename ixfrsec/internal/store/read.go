package store

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// head is the start of a file, which says whose it is.
type head struct {
	version   uint32
	origin    dnsname.Name
	ownership ownership
	refreshed time.Time
}

// reader turns a file into a State.
type reader struct {
	frames
	head
	header header
	state  State
	base   int64
	deltas int
}

func newReader(file io.Reader, size int64) *reader {
	return &reader{frames: frames{r: bufio.NewReaderSize(file, int(min(size, 4096))), size: size}}
}

// openRegular does not wait for the other end of a pipe.
func openRegular(path string, flag int) (_ *os.File, size int64, _ error) {
	file, err := os.OpenFile(path, flag|syscall.O_NONBLOCK, 0)
	if errors.Is(err, syscall.EISDIR) || errors.Is(err, syscall.ENXIO) || errors.Is(err, syscall.ELOOP) {
		return nil, 0, errForeign
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errForeign
	}
	if err != nil {
		_ = file.Close()
		return nil, 0, err
	}
	return file, info.Size(), nil
}

// isTransient reports whether err says nothing of whose a file is.
func isTransient(err error) bool {
	_, fromDisk := errors.AsType[*fs.PathError](err)
	return fromDisk && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission)
}

// readWith opens a file for one of the reader's methods.
func readWith(path string, read func(*reader) error) (*reader, error) {
	file, size, err := openRegular(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	r := newReader(file, size)
	err = read(r)
	if _, fromDisk := errors.AsType[*fs.PathError](err); err != nil && !fromDisk && !errors.Is(err, errForeign) {
		return r, fmt.Errorf("%w: %w", errDamaged, err)
	}
	if r.off > r.header.Committed {
		// The last process may have died between writing and syncing.
		_ = file.Sync() // A read-only file system has nothing to sync.
	}
	return r, err
}

func readHead(path string) (head, error) {
	r, err := readWith(path, (*reader).readHead)
	if r == nil {
		return head{}, err
	}
	return r.head, err
}

func (r *reader) readHead() (err error) {
	start := make([]byte, min(int64(headerLen), r.size))
	if _, err = io.ReadFull(r.r, start); err != nil {
		return err
	}
	if r.header, err = decodeHeader(start); err != nil {
		return err
	}
	r.off, r.version, r.refreshed = int64(headerLen), r.header.Version, fromMillis(r.header.Refreshed)

	kind, payload, err := r.next()
	if err != nil {
		return err
	}
	if kind != kindOrigin || record.NameLen(payload) != len(payload) {
		return errors.New("it names no zone")
	}
	r.origin = dnsname.Name(payload)
	if r.version == 1 {
		return nil
	}
	if kind, payload, err = r.next(); err != nil {
		return err
	}
	if kind != kindOwner || json.Unmarshal([]byte(payload), &r.ownership) != nil {
		return errors.New("it names no owner")
	}
	return nil
}

func (r *reader) layout(d *Dir) layout {
	return layout{
		owners: d.share(owners{r.ownership.Owner, r.ownership.Successor}), version: r.version,
		size: r.off, base: r.base, deltas: r.deltas, drifted: r.header.Drifted,
	}
}

func (r *reader) read() error {
	if err := r.readHead(); err != nil {
		return err
	}
	r.state.Owner, r.state.Successor = new(r.ownership.Owner), r.ownership.Successor
	if err := r.snapshot(); err != nil {
		return err
	}
	r.base = r.off
	before := len(r.state.History)
	if err := r.journal(); err != nil {
		return err
	}
	s, h := &r.state, r.header
	r.deltas = len(s.History)
	reaped := int(min(h.Reaped, uint64(r.deltas)))
	if s.Drifted = h.Drifted && r.deltas == before; h.Drifted && !s.Drifted {
		reaped = max(reaped, before+1)
	}
	s.History, s.Abandoned = slices.Clone(s.History[reaped:]), h.Abandoned
	s.Changed, s.Refreshed = fromMillis(h.Changed), fromMillis(h.Refreshed)
	s.Expires, s.Checkpointed = fromMillis(h.Expires), fromMillis(h.Checkpointed)
	return nil
}

func (r *reader) snapshot() error {
	var (
		kind    byte
		payload string
		err     error
	)
	loader := zone.NewLoader(r.origin)
	for {
		if kind, payload, err = r.next(); err != nil {
			return err
		}
		if kind != kindNodes {
			break
		}
		list, err := zone.ParseList(payload, r.origin)
		if err != nil {
			return err
		}
		if err := loader.Add(list.All()); err != nil {
			return err
		}
	}
	if kind != kindHistory {
		return errors.New("its snapshot has no end")
	}
	if r.state.Version, err = loader.Version(); err != nil {
		return err
	}
	if r.state.History, err = decodeDeltas(payload, r.origin); err != nil {
		return err
	}
	serial := r.state.Version.Serial()
	for _, d := range slices.Backward(r.state.History) {
		if d.To() != serial {
			return errors.New("its history does not lead to its snapshot")
		}
		serial = d.From()
	}
	return nil
}

func (r *reader) journal() error {
	for {
		kind, payload, err := r.next()
		if errors.Is(err, errFrame) && r.off >= r.header.Committed {
			return nil
		}
		if err != nil {
			return err
		}
		if kind != kindCommit {
			return errors.New("its journal has a frame of an unknown kind")
		}
		deltas, err := decodeDeltas(payload, r.origin)
		if err != nil {
			return err
		}
		for _, d := range deltas {
			if r.state.Version, _, err = r.state.Version.Apply(d); err != nil {
				return err
			}
		}
		r.state.History = append(r.state.History, deltas...)
	}
}
