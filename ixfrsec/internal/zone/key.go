// Package zone holds versions of a zone. A Version never changes, and shares
// all that a Delta leaves alone with the one before it, so readers need no
// lock. Records are packed bytes, not heap objects. docs/zone-store.md has the
// design.
package zone

import (
	"strings"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Key is a name within a zone, spelled so that byte order is canonical order
// (RFC 4034 section 6.1) and an ancestor is a prefix. It is one byte for the
// name space, then the labels below the origin from right to left, in lower
// case, each ended by 0. Bytes 0 and 1 in a label are written 1 1 and 1 2.
type Key string

const (
	// Apex is the key of the origin.
	Apex Key = "\x00"
	// Hashed starts the keys of NSEC3 records and their signatures, whose
	// owners are no names of the zone (RFC 5155 section 7.2.8).
	Hashed Key = "\x01"
)

// appendKey appends the labels of a key for a valid wire-form name, and reports
// whether the name is within origin.
func appendKey[S ~string | ~[]byte](dst []byte, name S, origin dnsname.Name) ([]byte, bool) {
	var starts [127]uint8
	labels, off := 0, 0
	for ; len(name)-off > len(origin); off += 1 + int(name[off]) {
		starts[labels] = uint8(off)
		labels++
	}
	if len(name)-off != len(origin) {
		return dst, false
	}
	for i := range len(origin) {
		if record.Lower(name[off+i]) != origin[i] {
			return dst, false
		}
	}
	for labels--; labels >= 0; labels-- {
		start := int(starts[labels])
		for i := start + 1; i <= start+int(name[start]); i++ {
			if c := record.Lower(name[i]); c > 1 {
				dst = append(dst, c)
			} else {
				dst = append(dst, 1, c+1)
			}
		}
		dst = append(dst, 0)
	}
	return dst, true
}

// KeyOf returns the key of a valid wire-form name, if it is within origin.
func KeyOf[S ~string | ~[]byte](name S, origin dnsname.Name) (Key, bool) {
	var buf [64]byte
	key, ok := appendKey(buf[:1], name, origin)
	return Key(key), ok
}

// Parent returns k without its leftmost label. The apex is its own parent.
func (k Key) Parent() Key {
	return k[:max(1, 1+strings.LastIndexByte(string(k[:len(k)-1]), 0))]
}

// Toward returns the child of k that is descendant or an ancestor of it.
func (k Key) Toward(descendant Key) Key {
	return descendant[:len(k)+strings.IndexByte(string(descendant[len(k):]), 0)+1]
}

// Wildcard returns the key of "*" below k.
func (k Key) Wildcard() Key { return k + "*\x00" }

// shared returns the longest ancestor of k that other is within.
func (k Key) shared(other Key) Key {
	end := 1
	for i := 0; i < len(k) && i < len(other) && k[i] == other[i]; i++ {
		if k[i] == 0 {
			end = i + 1
		}
	}
	return k[:end]
}

// AppendName appends the name in lower-case wire form.
func (k Key) AppendName(dst []byte, origin dnsname.Name) []byte {
	for len(k) > 1 {
		parent := k.Parent()
		head := len(dst)
		dst = append(dst, 0)
		for i := len(parent); i < len(k)-1; i++ {
			c := k[i]
			if c == 1 {
				i++
				c = k[i] - 1
			}
			dst = append(dst, c)
		}
		dst[head] = byte(len(dst) - head - 1)
		k = parent
	}
	return append(dst, origin...)
}

// valid reports whether KeyOf could have made k, in either name space.
func (k Key) valid(origin dnsname.Name) bool {
	if k == "" || k[0] > Hashed[0] {
		return false
	}
	label, total := 0, len(origin)
	for i := 1; i < len(k); i++ {
		switch c := k[i]; {
		case c == 0:
			if label == 0 || label > 63 {
				return false
			}
			total, label = total+1+label, 0
			continue
		case c == 1:
			if i++; i == len(k) || k[i] < 1 || k[i] > 2 {
				return false
			}
		case c != record.Lower(c):
			return false
		}
		label++
	}
	return label == 0 && total <= dnsname.MaxLen
}
