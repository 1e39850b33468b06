package record

import (
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/miekg/dns"
)

// ReceivedData returns the RDATA that rr was unpacked from, with names
// uncompressed. It may change rr's header. miekg/dns leaves the last field of
// CAA and URI raw when it unpacks, but reads escapes in it when it packs.
func ReceivedData(rr dns.RR) ([]byte, error) {
	switch rr := rr.(type) {
	case *dns.CAA:
		d, err := ReceivedCAA(rr)
		return d.Pack(), err
	case *dns.URI:
		head := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, rr.Priority), rr.Weight)
		return append(head, rr.Target...), nil
	case *dns.ISDN:
		if rr.SubAddress == "" { // It is optional, and would be packed as empty.
			return pack(&dns.TXT{Hdr: rr.Hdr, Txt: []string{rr.Address}})
		}
	}
	return pack(rr)
}

func pack(rr dns.RR) ([]byte, error) {
	buf := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, buf, 0, nil, false)
	if err != nil {
		return nil, err
	}
	return buf[end-int(rr.Header().Rdlength) : end], nil
}

// Repackable returns a record that packs to the bytes rr was unpacked from.
func Repackable(rr dns.RR) dns.RR {
	var raw string
	switch rr := rr.(type) {
	case *dns.CAA:
		raw = rr.Value
	case *dns.URI:
		raw = rr.Target
	case *dns.ISDN:
		return Opaque(rr)
	}
	// The library also refuses to pack a long value.
	if len(raw) <= 255 && !strings.Contains(raw, `\`) {
		return rr
	}
	return Opaque(rr)
}

// Opaque returns rr in the generic form of RFC 3597.
func Opaque(rr dns.RR) dns.RR {
	data, err := ReceivedData(rr)
	if err != nil {
		return rr
	}
	return &dns.RFC3597{Hdr: *rr.Header(), Rdata: hex.EncodeToString(data)}
}

// Measurable returns a record that packs as rr does, and whose dns.Len is its
// length on the wire. For text, that function counts \DDD as four bytes.
func Measurable(rr dns.RR) dns.RR {
	switch rr.(type) {
	case *dns.TXT, *dns.SPF, *dns.AVC, *dns.RESINFO, *dns.NINFO, *dns.HINFO, *dns.NAPTR, *dns.CAA, *dns.URI:
		if generic, err := toGeneric(rr); err == nil && dns.Len(generic) < dns.Len(rr) {
			return generic
		}
	}
	return rr
}

// toGeneric returns what rr packs to, in the form of RFC 3597.
func toGeneric(rr dns.RR) (*dns.RFC3597, error) {
	data, err := pack(dns.Copy(rr))
	return &dns.RFC3597{Hdr: *rr.Header(), Rdata: hex.EncodeToString(data)}, err
}

// MostOverestimate returns the most bytes by which dns.Len is too high for a record. It counts
// the text of base64, base32 and escapes.
func MostOverestimate(rrtype uint16, data string) int {
	const padding, hashText, escape = 2, 16, 3
	switch rrtype {
	case dns.TypeA, dns.TypeAAAA, dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeMX, dns.TypeSRV:
		return 0
	case dns.TypeRRSIG, dns.TypeDNSKEY:
		return padding
	case dns.TypeDS, dns.TypeNSEC, dns.TypeNSEC3:
		return hashText
	}
	most := hashText
	for i := range len(data) {
		if c := data[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			most += escape
		}
	}
	return most
}
