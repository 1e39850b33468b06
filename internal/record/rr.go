package record

import (
	"encoding/hex"
	"net"
	"net/netip"

	"github.com/miekg/dns"
)

// NameText returns a valid wire-form name in presentation format, keeping its case.
func NameText(wireName string) string {
	s, _, _ := dns.UnpackDomainName([]byte(wireName), 0)
	return s
}

// RR returns a record that packs to exactly the given valid data. It has the Go
// type that other plugins expect, unless that type would change the data, as
// dns.CAA does to a backslash.
func RR(owner string, rrtype uint16, ttl uint32, data string) dns.RR {
	h := dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
	switch {
	case rrtype == dns.TypeA && len(data) == net.IPv4len:
		a := &struct {
			dns.A
			ip [4]byte
		}{}
		copy(a.ip[:], data)
		a.A = dns.A{Hdr: h, A: a.ip[:]}
		return &a.A
	case rrtype == dns.TypeAAAA && len(data) == net.IPv6len:
		return &dns.AAAA{Hdr: h, AAAA: []byte(data)}
	}
	return unpack(h, data)
}

// RawRR is RR for a record that goes straight to the wire. Only the types whose
// names can be compressed are worth unpacking.
func RawRR(owner string, rrtype uint16, ttl uint32, data string) dns.RR {
	switch rrtype {
	case dns.TypeA, dns.TypeAAAA, dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeMX:
		return RR(owner, rrtype, ttl, data)
	}
	return opaque(dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}, data)
}

func opaque(h dns.RR_Header, data string) dns.RR {
	return &dns.RFC3597{Hdr: h, Rdata: hex.EncodeToString([]byte(data))}
}

func unpack(h dns.RR_Header, data string) dns.RR {
	h.Rdlength = uint16(len(data))
	rr, _, err := dns.UnpackRRWithHeader(h, []byte(data), 0)
	if err != nil || data == "" {
		return opaque(h, data)
	}
	switch h.Rrtype {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeMX, dns.TypeSRV, dns.TypeDNAME, dns.TypeRRSIG,
		dns.TypeTXT:
		return rr // Valid data of these types always packs to the same bytes.
	}
	const fixed = 11 // The root as owner, type, class, TTL and length take this much.
	rr.Header().Name = "."
	packed := make([]byte, fixed+len(data)+1)
	if n, err := dns.PackRR(rr, packed, 0, nil, false); err != nil || string(packed[fixed:n]) != data {
		return opaque(h, data)
	}
	rr.Header().Name = h.Name
	return rr
}

// Addresses returns those of the A and AAAA records.
func Addresses(records []dns.RR) (addresses []netip.Addr) {
	for _, rr := range records {
		var ip net.IP
		switch rr := rr.(type) {
		case *dns.A:
			ip = rr.A
		case *dns.AAAA:
			ip = rr.AAAA
		}
		if addr, ok := netip.AddrFromSlice(ip); ok {
			addresses = append(addresses, addr.Unmap())
		}
	}
	return addresses
}
