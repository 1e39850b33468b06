package record

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// SetKey names an RRSet, and with it the signatures that cover it.
type SetKey struct {
	Name        dnsname.Name
	Class, Type uint16
	// Apex marks the child's NSEC at a zone cut, which is no RRSet with the
	// parent's (RFC 2181 section 5.3.2).
	Apex bool
}

// SetOf returns the RRSet that rr is in, or that it signs if it is an RRSIG.
func SetOf(rr dns.RR) (key SetKey, signature bool) {
	h := rr.Header()
	key = SetKey{Name: dnsname.Of(h.Name), Class: h.Class, Type: h.Rrtype}
	switch rr := rr.(type) {
	case *dns.NSEC:
		key.Apex = slices.Contains(rr.TypeBitMap, dns.TypeSOA)
	case *dns.RRSIG:
		key.Type, signature = rr.TypeCovered, true
		key.Apex = rr.TypeCovered == dns.TypeNSEC && dnsname.Of(rr.SignerName) == key.Name
	}
	return key, signature
}

// SetOfWithSIG is SetOf that also takes the old SIG for a signature, as RFC 2181
// does. To a validator SIG is plain data.
func SetOfWithSIG(rr dns.RR) (key SetKey, signature bool) {
	key, _ = SetOf(rr)
	covered := Covered(rr)
	key.Type = cmp.Or(covered, rr.Header().Rrtype)
	return key, covered != 0
}

// Covered returns the type that an RRSIG or a SIG covers, and otherwise zero.
func Covered(rr dns.RR) uint16 {
	switch sig := rr.(type) {
	case *dns.RRSIG:
		return sig.TypeCovered
	case *dns.SIG:
		return sig.TypeCovered
	}
	return 0
}

// Set is an RRSet with its signatures. Either list may be empty.
type Set[T any] struct {
	SetKey
	Records, Signatures []T
}

// Group sorts items, each of which holds a record, into RRSets. The sets are in
// the order of their first items.
func Group[T any](items []T, recordOf func(T) dns.RR) []Set[T] {
	var sets []Set[T]
	index := map[SetKey]int{}
	for _, item := range items {
		key, signature := SetOf(recordOf(item))
		i, seen := index[key]
		if !seen {
			i = len(sets)
			index[key] = i
			sets = append(sets, Set[T]{SetKey: key})
		}
		if signature {
			sets[i].Signatures = append(sets[i].Signatures, item)
		} else {
			sets[i].Records = append(sets[i].Records, item)
		}
	}
	return sets
}

// DataKey returns a string that two records of one RRSet share exactly if their
// data is the same: names without regard to case, all else byte for byte.
// dns.IsDuplicate compares spellings: to it "\065" is not "A", and hex has case.
//
// In a signed RRSet, names in newer types keep their case. The signature
// covers it (RFC 3597 section 7), so those records differ.
func DataKey(rr dns.RR, signed bool) string {
	switch rr := rr.(type) {
	case *dns.A:
		return string(rr.A.To4())
	case *dns.AAAA:
		return string(rr.AAAA.To16())
	case *dns.NS:
		return string(dnsname.Of(rr.Ns))
	case *dns.CNAME:
		return string(dnsname.Of(rr.Target))
	case *dns.PTR:
		return string(dnsname.Of(rr.Ptr))
	}
	rr = dns.Copy(rr)
	rrtype := rr.Header().Rrtype
	*rr.Header() = dns.RR_Header{Name: ".", Rrtype: rrtype}
	data, err := pack(rr)
	if err != nil {
		return rr.String()
	}
	if layout := newerLayouts[rrtype]; layout != nil && !signed {
		return lowerNames(layout, string(data))
	}
	return Canonical(rrtype, string(data))
}

// BesideCNAME reports whether type t may share a name with a CNAME.
func BesideCNAME(t uint16) bool {
	switch t {
	case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeSIG, dns.TypeNXT, dns.TypeKEY:
		return true
	}
	return false
}

// Host returns the target of an NS or MX record, which must not be an alias
// (RFC 2181 section 10.3), and "" for other records.
func Host(rr dns.RR) string {
	switch rr := rr.(type) {
	case *dns.NS:
		return rr.Ns
	case *dns.MX:
		return rr.Mx
	}
	return ""
}

// NeedsDO reports whether type t goes only to a client that has set DO (RFC 4035
// section 3.2.1, RFC 3225 section 3). asked is dns.TypeNone outside the answer section.
func NeedsDO(t, asked uint16) bool {
	return t != asked &&
		(t == dns.TypeRRSIG || t == dns.TypeNSEC || t == dns.TypeNSEC3 || t == dns.TypeDS && asked != dns.TypeANY)
}
