package recurse

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

type question struct {
	name  dnsname.Name
	qtype uint16
}

// holder returns the name whose zone has the answer. A DS is the parent's record.
func (q question) holder() dnsname.Name {
	if q.qtype == dns.TypeDS {
		return q.name.Parent()
	}
	return q.name
}

// reply is what one message says of one name, as far as its sender has a say. Of
// a chain of aliases that is the first alone (RFC 2181 section 5.4.1).
type reply struct {
	rcode int
	// answer is the data or the alias. authority is the SOA and the proofs.
	answer, authority []dns.RR
	// target is where an alias leads, and cut is the zone that a referral is to.
	target, cut dnsname.Name
	// ns is the NS records of the cut, or else of the zone itself. They and extra
	// belong to the message, and are never served.
	ns, extra []dns.RR

	authoritative bool
	server        netip.AddrPort
	zone          dnsname.Name
}

// read takes a message from a server of zone. The error says why it is of no use.
func read(m *dns.Msg, zone dnsname.Name, q question) (*reply, error) {
	if m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError && m.Rcode != dns.RcodeYXDomain {
		return nil, fmt.Errorf("answers %s", cmp.Or(dns.RcodeToString[m.Rcode], fmt.Sprint("rcode ", m.Rcode)))
	}
	if m.Truncated {
		return nil, errors.New("truncates its reply over TCP")
	}
	r := &reply{authoritative: m.Authoritative, extra: m.Extra, zone: zone}
	r.readAnswer(m, q)
	soa := closestOwner(m.Ns, dns.TypeSOA, q.name, zone)
	// Without authority, an answer beside a referral is only glue.
	if cut := closestOwner(m.Ns, dns.TypeNS, q.name, zone); cut.Below(zone) && m.Rcode == dns.RcodeSuccess &&
		soa == "" && (r.answer == nil || !m.Authoritative) {
		if q.holder().Within(cut) {
			return &reply{
				cut: cut, ns: ownedBy(m.Ns, cut, dns.TypeNS), extra: m.Extra, authoritative: true, zone: zone,
			}, nil
		}
		if r.answer == nil { // A parent that knows no DNSSEC refers the DS query too.
			return &reply{authoritative: true, zone: zone}, nil
		}
	}
	r.ns = slices.Concat(ownedBy(m.Answer, zone, dns.TypeNS), ownedBy(m.Ns, zone, dns.TypeNS))
	r.authority = signedSets(m.Ns, func(owner dnsname.Name, rrtype uint16) bool {
		return owner.Within(zone) && (rrtype == dns.TypeNSEC || rrtype == dns.TypeNSEC3) ||
			r.answer == nil && rrtype == dns.TypeSOA && owner == soa
	})
	if r.answer != nil {
		return r, nil
	}
	return r, r.readDenial(m, q, soa)
}

// closestOwner returns the longest name from name up to zone that has a type, or "".
func closestOwner(records []dns.RR, rrtype uint16, name, zone dnsname.Name) (closest dnsname.Name) {
	for _, rr := range records {
		if h := rr.Header(); h.Rrtype == rrtype && h.Class == dns.ClassINET {
			if owner := dnsname.Of(h.Name); name.Within(owner) && owner.Within(zone) && len(owner) > len(closest) {
				closest = owner
			}
		}
	}
	return closest
}

func (r *reply) readAnswer(m *dns.Msg, q question) {
	at := func(owner dnsname.Name, rrtype uint16) []dns.RR {
		sets := signedSets(m.Answer, func(o dnsname.Name, t uint16) bool {
			return o == owner && (t == rrtype || rrtype == dns.TypeANY || rrtype == dns.TypeRRSIG)
		})
		if rrtype == dns.TypeRRSIG {
			sets = ownedBy(sets, owner, rrtype)
		}
		if rrtype == dns.TypeANY || hasType(sets, rrtype) {
			return sets
		}
		return nil
	}
	if owner := closestOwner(m.Answer, dns.TypeDNAME, q.name.Parent(), r.zone); owner != "" && owner != q.name {
		r.substitute(at(owner, dns.TypeDNAME), owner, q)
	} else if r.answer = at(q.name, q.qtype); r.answer == nil {
		aliases := at(q.name, dns.TypeCNAME)
		for _, rr := range aliases {
			if cname, ok := rr.(*dns.CNAME); ok && dnsname.Of(cname.Target) != "" {
				r.answer, r.target = aliases, dnsname.Of(cname.Target)
				return
			}
		}
	}
}

// substitute makes the CNAME itself, whatever the server sent (RFC 6672 section 3.4).
func (r *reply) substitute(set []dns.RR, owner dnsname.Name, q question) {
	for _, rr := range set {
		dname, ok := rr.(*dns.DNAME)
		if !ok || dnsname.Of(dname.Target) == "" {
			continue
		}
		target := q.name[:len(q.name)-len(owner)] + dnsname.Of(dname.Target)
		if len(target) > dnsname.MaxLen {
			r.answer, r.rcode = set, dns.RcodeYXDomain
			return
		}
		header := dns.RR_Header{Name: q.name.String(), Rrtype: dns.TypeCNAME, Class: dns.ClassINET, Ttl: dname.Hdr.Ttl}
		r.answer = append(slices.Clip(set), &dns.CNAME{Hdr: header, Target: target.String()})
		if q.qtype != dns.TypeCNAME && q.qtype != dns.TypeANY {
			r.target = target
		}
		return
	}
}

// readDenial follows RFC 2308 sections 2 and 5.
func (r *reply) readDenial(m *dns.Msg, q question, soa dnsname.Name) error {
	switch {
	case m.Rcode == dns.RcodeYXDomain:
		return errors.New("answers YXDOMAIN without a DNAME")
	case soa == "" && m.Rcode == dns.RcodeSuccess && hasType(m.Ns, dns.TypeNS) && (!m.Authoritative || r.ns == nil):
		return errors.New("is lame: it neither answers nor refers further down")
	case q.qtype == dns.TypeDS && soa == q.name && soa != dnsname.Root:
		return errors.New("answers for the DS from the child zone")
	}
	r.rcode = m.Rcode
	ttl := uint32(math.MaxInt32)
	for _, rr := range r.authority {
		if soa, ok := rr.(*dns.SOA); ok {
			ttl = min(ttl, soa.Hdr.Ttl, soa.Minttl)
		}
	}
	for _, rr := range r.authority {
		rr.Header().Ttl = min(rr.Header().Ttl, ttl)
	}
	return nil
}
