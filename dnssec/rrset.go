package dnssec

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// rrset is an RRSet of class IN with the signatures that cover it.
type rrset struct {
	name    dnsname.Name
	rrtype  uint16
	records []dns.RR
	sigs    []*dns.RRSIG
	// ttl is the lowest TTL of the records; verification lowers it further.
	ttl uint32
	// verified is the signature that held, once one has.
	verified *dns.RRSIG
}

// section is the RRSets of one section of a reply, in order.
type section []*rrset

type reply struct {
	rcode             int
	answer, authority section
	msg               *dns.Msg
}

func newReply(m *dns.Msg) *reply { return &reply{m.Rcode, group(m.Answer), group(m.Ns), m} }

// group sorts the records of class IN into RRSets. Signatures that cover nothing
// present form a set without records.
func group(records []dns.RR) (sets section) {
	for _, set := range record.Group(records, func(rr dns.RR) dns.RR { return rr }) {
		if set.Class != dns.ClassINET || set.Name == "" {
			continue
		}
		s := &rrset{name: set.Name, rrtype: set.Type, records: set.Records, ttl: math.MaxInt32}
		for _, rr := range set.Records {
			s.ttl = min(s.ttl, record.TTL(rr.Header().Ttl))
		}
		for _, rr := range set.Signatures {
			s.sigs = append(s.sigs, rr.(*dns.RRSIG))
		}
		sets = append(sets, s)
	}
	return sets
}

func (sec section) find(name dnsname.Name, rrtype uint16) *rrset {
	for _, s := range sec {
		if s.name == name && s.rrtype == rrtype && len(s.records) > 0 {
			return s
		}
	}
	return nil
}

func (m *reply) hasSignature() bool {
	signed := func(s *rrset) bool { return len(s.sigs) > 0 }
	return slices.ContainsFunc(m.answer, signed) || slices.ContainsFunc(m.authority, signed)
}

// isProof reports whether s is of a type that denies existence.
func (s *rrset) isProof() bool {
	return len(s.records) > 0 && (s.rrtype == dns.TypeNSEC || s.rrtype == dns.TypeNSEC3)
}

func (s *rrset) signedBy(zone dnsname.Name) bool {
	return slices.ContainsFunc(s.sigs, func(sig *dns.RRSIG) bool { return dnsname.Of(sig.SignerName) == zone })
}

// expanded reports whether sig says that s was made from a wildcard.
func (s *rrset) expanded(sig *dns.RRSIG) bool {
	labels := s.name.Labels()
	if s.name.IsWildcard() {
		labels-- // RFC 4034 section 3.1.3
	}
	return int(sig.Labels) < labels
}

// appendTo appends copies of the records and signatures, all with the set's TTL.
func (s *rrset) appendTo(out []dns.RR) []dns.RR {
	add := func(rr dns.RR, ttl uint32) {
		rr = dns.Copy(rr)
		rr.Header().Ttl = ttl
		out = append(out, rr)
	}
	for _, rr := range s.records {
		add(rr, s.ttl)
	}
	for _, sig := range s.sigs {
		add(sig, min(s.ttl, record.TTL(sig.Hdr.Ttl)))
	}
	return out
}

func (sec section) records() []dns.RR {
	var out []dns.RR
	for _, s := range sec {
		out = s.appendTo(out)
	}
	return out
}

// subject returns the name whose zone holds the RRSet: a DS belongs to the
// parent (RFC 4035 section 2.4).
func subject(name dnsname.Name, rrtype uint16) dnsname.Name {
	if rrtype == dns.TypeDS {
		return name.Parent()
	}
	return name
}

// subject also knows the parent's NSEC at a zone cut.
func (s *rrset) subject() dnsname.Name {
	if nsec, ok := s.records[0].(*dns.NSEC); ok && types(nsec.TypeBitMap).delegation() {
		return s.name.Parent()
	}
	return subject(s.name, s.rrtype)
}
