package zone

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

const maxChunk = 1 << 20

// Builder collects records in any order. Of duplicates it keeps one, with the
// lowest TTL.
type Builder struct {
	origin dnsname.Name
	// nodes have one record each, and are substrings of large chunks.
	nodes   []Node
	chunk   strings.Builder
	scratch []byte
}

// NewBuilder starts an empty collection.
func NewBuilder(origin dnsname.Name) *Builder { return &Builder{origin: origin} }

// Len counts the records added, with duplicates.
func (b *Builder) Len() int { return len(b.nodes) }

// Add adds a record, or reports that it is outside the zone.
func (b *Builder) Add(r record.Wire) (inside bool, err error) {
	space := Apex
	if r.Type == dns.TypeNSEC3 || r.Type == dns.TypeRRSIG && binary.BigEndian.Uint16(r.Data) == dns.TypeNSEC3 {
		space = Hashed
	}
	s, inside := appendKey(append(b.scratch[:0], 0, 0, space[0]), r.Owner, b.origin)
	if !inside {
		return false, nil
	}
	switch keyLen := len(s) - 2; {
	case r.Class != dns.ClassINET:
		return false, fmt.Errorf("%s has class %s, expected IN", record.NameText(string(r.Owner)), dns.Class(r.Class))
	case !record.IsData(r.Type):
		return false, fmt.Errorf("%s has type %s, which no zone can hold",
			record.NameText(string(r.Owner)), dns.Type(r.Type))
	case r.Type == dns.TypeSOA && keyLen != len(Apex):
		return false, fmt.Errorf("%s has an SOA record, expected one at the apex only",
			record.NameText(string(r.Owner)))
	default:
		binary.BigEndian.PutUint16(s, uint16(keyLen))
	}
	if slices.ContainsFunc(r.Owner, func(c byte) bool { return c != record.Lower(c) }) {
		s = append(append(s, byte(len(r.Owner))), r.Owner...)
	} else {
		s = append(s, 0)
	}
	b.scratch = appendRR(s, r.Type, r.TTL, 0, r.Data)
	if len(b.nodes) == cap(b.nodes) {
		b.nodes = slices.Grow(b.nodes, len(b.nodes)) // append grows large slices too slowly.
	}
	b.nodes = append(b.nodes, b.keep(b.scratch))
	return true, nil
}

func (b *Builder) keep(node []byte) Node {
	if b.chunk.Cap()-b.chunk.Len() < len(node) {
		size := max(len(node), min(2*b.chunk.Cap(), maxChunk))
		b.chunk.Reset()
		b.chunk.Grow(size)
	}
	start := b.chunk.Len()
	b.chunk.Write(node)
	return Node(b.chunk.String()[start:])
}

// sorted yields one node for each name, with records that serial added.
func (b *Builder) sorted(serial uint32) iter.Seq[Node] {
	return func(yield func(Node) bool) {
		slices.SortFunc(b.nodes, func(x, y Node) int { return strings.Compare(string(x.Key()), string(y.Key())) })
		var rrs []RR
		for rest := b.nodes; len(rest) > 0; {
			first := rest[0]
			for rrs = rrs[:0]; len(rest) > 0 && rest[0].Key() == first.Key(); rest = rest[1:] {
				r, _ := rest[0].RRs().Cut()
				r.Serial = serial
				rrs = append(rrs, r)
			}
			if !yield(b.merge(first.head(), rrs)) {
				return
			}
		}
	}
}

func (b *Builder) merge(head string, rrs []RR) Node {
	slices.SortFunc(rrs, func(x, y RR) int {
		// The last so that order of arrival never matters.
		return cmp.Or(compareRR(x, y), cmp.Compare(x.TTL, y.TTL), strings.Compare(x.Data, y.Data))
	})
	b.scratch = append(b.scratch[:0], head...)
	for _, r := range slices.CompactFunc(rrs, func(x, y RR) bool { return compareRR(x, y) == 0 }) {
		b.scratch = r.appendTo(b.scratch)
	}
	return Node(b.scratch)
}

// List returns the records as one side of a Delta, added by serial.
func (b *Builder) List(serial uint32) List {
	var list []byte
	for n := range b.sorted(serial) {
		list = AppendNode(list, n)
	}
	return List(list)
}

// Version returns the records as a zone, added by serial.
func (b *Builder) Version(serial uint32) (*Version, error) {
	l := NewLoader(b.origin)
	if err := l.Add(b.sorted(serial)); err != nil {
		return nil, err
	}
	return l.Version()
}
