package dnssec

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// canonicalData returns the RDATA of the set in canonical form and order,
// without duplicates (RFC 4034 section 6). It drops those from the set too.
func (s *rrset) canonicalData() ([][]byte, error) {
	all := make([][]byte, len(s.records))
	for i, rr := range s.records {
		data, err := record.ReceivedData(dns.Copy(rr))
		if err != nil {
			return nil, err
		}
		all[i] = []byte(record.Canonical(s.rrtype, string(data)))
	}
	if len(all) == 1 {
		return all, nil
	}
	seen, unique := map[string]bool{}, s.records[:0]
	for i, rr := range s.records {
		if !seen[string(all[i])] {
			seen[string(all[i])], unique = true, append(unique, rr)
		}
	}
	s.records = unique
	slices.SortFunc(all, bytes.Compare)
	return slices.CompactFunc(all, bytes.Equal), nil
}

// signedData returns what sig signs (RFC 4034 section 3.1.8.1).
func (s *rrset) signedData(sig *dns.RRSIG, signer dnsname.Name, data [][]byte) []byte {
	owner := s.name
	if s.expanded(sig) {
		owner = owner.Ancestor(int(sig.Labels)).Wildcard()
	}
	be := binary.BigEndian
	b := be.AppendUint16(make([]byte, 0, 256), sig.TypeCovered)
	b = append(b, sig.Algorithm, sig.Labels)
	b = be.AppendUint32(b, sig.OrigTtl)
	b = be.AppendUint32(b, sig.Expiration)
	b = be.AppendUint32(b, sig.Inception)
	b = be.AppendUint16(b, sig.KeyTag)
	b = append(b, signer...)
	for _, d := range data {
		b = append(b, owner...)
		b = be.AppendUint16(b, s.rrtype)
		b = be.AppendUint16(b, dns.ClassINET)
		b = be.AppendUint32(b, sig.OrigTtl)
		b = be.AppendUint16(b, uint16(len(d)))
		b = append(b, d...)
	}
	return b
}
