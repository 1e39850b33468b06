package record

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"
)

// Unpack reads a message. Unlike dns.Msg.Unpack it refuses one that has fewer
// records than its header counts, and does not refuse one for a record whose data
// miekg/dns dislikes, such as an HTTPS record with an IPv4-mapped hint. That
// record gets the generic form of RFC 3597.
func Unpack(wire []byte) (*dns.Msg, error) {
	if len(wire) < HeaderLen {
		return nil, errShort
	}
	m := new(dns.Msg)
	if err := m.Unpack(append(wire[:4:4], make([]byte, HeaderLen-4)...)); err != nil {
		return nil, err
	}
	count := func(section int) uint16 { return binary.BigEndian.Uint16(wire[4+2*section:]) }
	var p Parser
	p.Reset(wire)
	for range count(0) {
		q, err := p.Question()
		if err != nil {
			return m, err
		}
		m.Question = append(m.Question, dns.Question{Name: NameText(string(q.Owner)), Qtype: q.Type, Qclass: q.Class})
	}
	for i, section := range []*[]dns.RR{&m.Answer, &m.Ns, &m.Extra} {
		for range count(i + 1) {
			start := p.Offset()
			r, err := p.Record()
			if err != nil {
				return m, err
			}
			rr, _, err := dns.UnpackRR(wire, start)
			if err != nil {
				h := dns.RR_Header{Name: NameText(string(r.Owner)), Rrtype: r.Type, Class: r.Class, Ttl: r.TTL}
				if !IsData(r.Type) || slices.Contains(validatorTypes, r.Type) {
					return m, err
				}
				rr = opaque(h, string(r.Data))
			}
			*section = append(*section, rr)
		}
	}
	if opt := m.IsEdns0(); opt != nil {
		m.Rcode |= opt.ExtendedRcode()
	}
	return m, nil
}

// validatorTypes must have their Go types, since a validator reads their fields.
var validatorTypes = []uint16{
	dns.TypeCNAME, dns.TypeDNAME, dns.TypeSOA, dns.TypeDS, dns.TypeDNSKEY, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3,
}
