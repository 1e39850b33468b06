package zone

import (
	"cmp"
	"encoding/binary"
	"errors"
	"iter"
	"math"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// RR is a record without its owner.
type RR struct {
	Type uint16
	TTL  uint32
	// Serial is that of the version that added the record.
	Serial uint32
	Data   string
}

// rrFixed is the length of a packed RR without its data.
const rrFixed = 12

func appendRR[S string | []byte](dst []byte, rrtype uint16, ttl, serial uint32, data S) []byte {
	dst = binary.BigEndian.AppendUint16(dst, rrtype)
	dst = binary.BigEndian.AppendUint32(dst, ttl)
	dst = binary.BigEndian.AppendUint32(dst, serial)
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(data)))
	return append(dst, data...)
}

func (r RR) appendTo(dst []byte) []byte { return appendRR(dst, r.Type, r.TTL, r.Serial, r.Data) }

// compareRR is canonical order (RFC 4034 section 6.3). Records that compare
// equal are the same record, whatever their TTLs (RFC 2181 section 5).
func compareRR(a, b RR) int {
	if a.Type != b.Type {
		return cmp.Compare(a.Type, b.Type)
	}
	return strings.Compare(record.Canonical(a.Type, a.Data), record.Canonical(b.Type, b.Data))
}

// Covers reports whether r is a signature over the type.
func (r RR) Covers(rrtype uint16) bool {
	return r.Type == dns.TypeRRSIG && record.Uint16(r.Data) == rrtype
}

// RRs is packed records of one owner, in canonical order.
type RRs string

// Cut splits off the first record. s must not be empty.
func (s RRs) Cut() (RR, RRs) {
	b := string(s)
	end := s.firstLen()
	return RR{record.Uint16(b), record.Uint32(b[2:]), record.Uint32(b[6:]), b[rrFixed:end]}, s[end:]
}

func (s RRs) firstLen() int { return rrFixed + int(record.Uint16(string(s[10:]))) }

// All yields each record.
func (s RRs) All() iter.Seq[RR] {
	return func(yield func(RR) bool) {
		for rest := s; rest != ""; {
			var r RR
			if r, rest = rest.Cut(); !yield(r) {
				return
			}
		}
	}
}

// Of returns the RRSet of a type, which may be empty.
func (s RRs) Of(rrtype uint16) RRs {
	for s != "" && record.Uint16(string(s)) < rrtype {
		s = s[s.firstLen():]
	}
	end := 0
	for end < len(s) && record.Uint16(string(s[end:])) == rrtype {
		end += s[end:].firstLen()
	}
	return s[:end]
}

// LowestTTL returns that of the records, or the highest number if there are none.
func (s RRs) LowestTTL() uint32 {
	ttl := uint32(math.MaxUint32)
	for r := range s.All() {
		ttl = min(ttl, r.TTL)
	}
	return ttl
}

// Len counts the records.
func (s RRs) Len() (n int) {
	for ; s != ""; s = s[s.firstLen():] {
		n++
	}
	return n
}

// Node is a name with its records: the key's length in two bytes, the key, the
// spelling's length in one byte, the spelling, and RRs. The spelling is the
// owner in wire form, there only if it has upper case. The empty Node stands
// for none, and has no records.
type Node string

// Key returns the node's key.
func (n Node) Key() Key {
	if n == "" {
		return ""
	}
	return Key(n[2 : 2+int(record.Uint16(string(n)))])
}

// head returns all but the records.
func (n Node) head() string {
	if n == "" {
		return ""
	}
	at := 2 + len(n.Key())
	return string(n[:at+1+int(n[at])])
}

func (n Node) spelling() string { return n.head()[3+len(n.Key()):] }

// RRs returns the node's records.
func (n Node) RRs() RRs { return RRs(n[len(n.head()):]) }

// Owner returns the name in presentation format, as the zone spells it.
func (n Node) Owner(origin dnsname.Name) string { return record.NameText(n.WireOwner(origin)) }

// WireOwner is Owner in wire form.
func (n Node) WireOwner(origin dnsname.Name) string {
	switch s := n.spelling(); {
	case s != "":
		return s
	case n.Key() == Apex:
		return string(origin)
	}
	var buf [dnsname.MaxLen]byte
	return string(n.Key().AppendName(buf[:0], origin))
}

// valid reports whether a Builder could have made n.
func (n Node) valid(origin dnsname.Name) bool {
	if len(n) < 3 {
		return false
	}
	at := 2 + int(record.Uint16(string(n)))
	if at >= len(n) || at+1+int(n[at]) >= len(n) || !n.Key().valid(origin) {
		return false
	}
	if s := n.spelling(); s != "" &&
		(record.NameLen(s) != len(s) || record.Fold(s) != string(n.Key().AppendName(nil, origin))) {
		return false
	}
	var last RR
	for s := n.RRs(); s != ""; {
		if len(s) < rrFixed || len(s) < s.firstLen() {
			return false
		}
		var r RR
		r, s = s.Cut()
		if !record.IsData(r.Type) || !record.Valid(r.Type, r.Data) || compareRR(last, r) >= 0 {
			return false
		}
		if r.Type == dns.TypeSOA && (n.Key() != Apex || last.Type == dns.TypeSOA) {
			return false
		}
		last = r
	}
	return true
}

// List is nodes in the order of their keys, each behind its length in four bytes.
type List string

// AppendNode appends n to a List under construction.
func AppendNode[S Node | []byte](list []byte, n S) []byte {
	return append(binary.BigEndian.AppendUint32(list, uint32(len(n))), n...)
}

// cut splits off the first node, which is empty if the list is.
func (l List) cut() (Node, List) {
	if l == "" {
		return "", ""
	}
	end := 4 + int(record.Uint32(string(l)))
	return Node(l[4:end]), l[end:]
}

// All yields each node.
func (l List) All() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for n, rest := l.cut(); n != "" && yield(n); {
			n, rest = rest.cut()
		}
	}
}

var errList = errors.New("it holds malformed records")

// ParseList checks bytes from outside, so that no later use of them can panic.
func ParseList(s string, origin dnsname.Name) (List, error) {
	var last Key
	for l := List(s); l != ""; {
		if len(l) < 4 || uint64(record.Uint32(string(l))) > uint64(len(l)-4) {
			return "", errList
		}
		var n Node
		if n, l = l.cut(); !n.valid(origin) || n.Key() <= last {
			return "", errList
		}
		last = n.Key()
	}
	return List(s), nil
}
