// Package store keeps a zone in one file: a snapshot, and a journal of the
// deltas since. docs/zone-store.md specifies the format.
package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

const (
	magic         = "dnskeel zone"
	formatVersion = 2
	// frameOverhead is a frame's kind, length and checksum.
	frameOverhead = 1 + 8 + 4
	// chunkSize is the bytes of nodes after which a snapshot starts a new frame.
	chunkSize = 256 << 10
)

// The kinds of frame, in the order in which a file has them.
const (
	kindOrigin  = 'O'
	kindOwner   = 'W' // Version 1 lacks it.
	kindNodes   = 'N' // There may be any number.
	kindHistory = 'H' // There is one, with the deltas that led to the snapshot.
	kindCommit  = 'C' // There may be any number, each with deltas to apply all or none.
)

var (
	// errDamaged is the error for a database of ours that cannot be trusted.
	errDamaged = errors.New("the database is unusable")
	// errForeign is the error for a file that this release did not write.
	errForeign = errors.New("not a zone database of this release")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// header starts the file, and is the only part that is overwritten. It lies
// within one sector.
type header struct {
	Magic   [len(magic)]byte
	Version uint32
	// Committed is a length of the file that is known to have been synced. A bad
	// frame before it is damage; one after it is a write that a crash cut short.
	Committed int64
	// Reaped counts the file's oldest deltas that are no longer history.
	Reaped uint64
	// Drifted is State.Drifted for the snapshot.
	Drifted                                   bool
	Changed, Refreshed, Expires, Checkpointed int64
	Abandoned                                 Serials
}

var headerLen = binary.Size(header{}) + crc32.Size

func (h header) encode() []byte {
	copy(h.Magic[:], magic)
	h.Version = formatVersion
	b, _ := binary.Append(nil, binary.BigEndian, h) // Its size is fixed.
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func decodeHeader(b []byte) (h header, err error) {
	if len(b) < len(magic)+4 || string(b[:len(magic)]) != magic {
		return h, errForeign
	}
	if v := binary.BigEndian.Uint32(b[len(magic):]); v < 1 || v > formatVersion {
		return h, fmt.Errorf("%w: it has format version %d", errForeign, v)
	}
	if len(b) < headerLen || !checksumHolds(b) {
		return h, errors.New("the checksum of its header is wrong")
	}
	_, err = binary.Decode(b, binary.BigEndian, &h)
	return h, err
}

// checksumHolds checks b against its last four bytes.
func checksumHolds(b []byte) bool {
	end := len(b) - crc32.Size
	return crc32.Checksum(b[:end], castagnoli) == binary.BigEndian.Uint32(b[end:])
}

func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func fromMillis(ms int64) time.Time {
	if ms == 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms)
}

func appendFrame(dst []byte, kind byte, payload []byte) []byte {
	start := len(dst)
	dst = append(binary.BigEndian.AppendUint64(append(dst, kind), uint64(len(payload))), payload...)
	return binary.BigEndian.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
}

var errFrame = errors.New("a frame is cut short, or its checksum is wrong")

// frames reads the frames of a file of known size.
type frames struct {
	r         *bufio.Reader
	off, size int64
	buf       []byte
}

// next returns errFrame for a bad frame, and any other error as it came.
func (f *frames) next() (kind byte, payload string, err error) {
	if f.size-f.off < frameOverhead {
		return 0, "", errFrame
	}
	head, err := f.r.Peek(9)
	if err != nil {
		return 0, "", err
	}
	n := binary.BigEndian.Uint64(head[1:])
	if n > uint64(f.size-f.off-frameOverhead) {
		return 0, "", errFrame
	}
	total := int(n) + frameOverhead
	if cap(f.buf) < total {
		f.buf = make([]byte, total)
	}
	b := f.buf[:total]
	if _, err := io.ReadFull(f.r, b); err != nil {
		return 0, "", err
	}
	if !checksumHolds(b) {
		return 0, "", errFrame
	}
	f.off += int64(total)
	return b[0], string(b[9 : 9+n]), nil
}

func encodeDeltas(deltas []*zone.Delta) (b []byte) {
	for _, d := range deltas {
		b = binary.BigEndian.AppendUint64(b, uint64(millis(d.Time)))
		for _, l := range [...]zone.List{d.Deleted, d.Added} {
			b = append(binary.BigEndian.AppendUint64(b, uint64(len(l))), l...)
		}
	}
	return b
}

func uint64At(s string) uint64 { return uint64(record.Uint32(s))<<32 | uint64(record.Uint32(s[4:])) }

func decodeDeltas(s string, origin dnsname.Name) (deltas []*zone.Delta, err error) {
	errDelta := errors.New("a delta is malformed")
	for s != "" {
		if len(s) < 8 {
			return nil, errDelta
		}
		d := &zone.Delta{Time: fromMillis(int64(uint64At(s)))}
		s = s[8:]
		for _, l := range [...]*zone.List{&d.Deleted, &d.Added} {
			if len(s) < 8 || uint64At(s) > uint64(len(s)-8) {
				return nil, errDelta
			}
			end := 8 + int(uint64At(s))
			// A copy, so that reaping a delta frees it.
			if *l, err = zone.ParseList(strings.Clone(s[8:end]), origin); err != nil {
				return nil, err
			}
			s = s[end:]
		}
		if !d.Advances() {
			return nil, errDelta
		}
		deltas = append(deltas, d)
	}
	return deltas, nil
}
