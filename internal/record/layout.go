package record

import (
	"github.com/miekg/dns"
)

// A field of a record's data is a positive count of bytes, or one of these.
const (
	name     = -1 - iota // Canonical form lower-cases this name (RFC 4034 section 6.2).
	keptName             // This name keeps its case (RFC 6840 section 5.1).
	text                 // This is one character-string.
	texts                // Character-strings fill the rest.
	rest                 // Any bytes fill the rest.
)

// layouts has the types whose data we look into. All others are opaque (RFC 3597).
var layouts = [...][]int{
	dns.TypeA:     {4},
	dns.TypeNS:    {name},
	dns.TypeMD:    {name},
	dns.TypeMF:    {name},
	dns.TypeCNAME: {name},
	dns.TypeSOA:   {name, name, 20},
	dns.TypeMB:    {name},
	dns.TypeMG:    {name},
	dns.TypeMR:    {name},
	dns.TypePTR:   {name},
	dns.TypeMINFO: {name, name},
	dns.TypeMX:    {2, name},
	dns.TypeTXT:   {texts},
	dns.TypeRP:    {name, name},
	dns.TypeAFSDB: {2, name},
	dns.TypeRT:    {2, name},
	dns.TypeSIG:   {18, name, rest},
	dns.TypePX:    {2, name, name},
	dns.TypeAAAA:  {16},
	dns.TypeNXT:   {name, rest},
	dns.TypeSRV:   {6, name},
	dns.TypeNAPTR: {4, text, text, text, name},
	dns.TypeKX:    {2, name},
	dns.TypeDNAME: {name},
	dns.TypeRRSIG: {18, name, rest},
	dns.TypeNSEC:  {keptName, rest},
}

func layoutOf(rrtype uint16) []int {
	if int(rrtype) < len(layouts) {
		return layouts[rrtype]
	}
	return nil
}

// NameLen returns the length of the uncompressed name that s starts with, or -1.
func NameLen[S string | []byte](s S) int {
	for i := 0; i < len(s) && i < 255 && s[i] < 64; i += 1 + int(s[i]) {
		if s[i] == 0 {
			return i + 1
		}
	}
	return -1
}

// fieldLen returns the length of the field that data starts with, or -1.
func fieldLen[S string | []byte](field int, data S) int {
	n := field
	switch field {
	case name, keptName:
		return NameLen(data)
	case rest:
		return len(data)
	case text:
		if len(data) == 0 {
			return -1
		}
		n = 1 + int(data[0])
	case texts:
		for n = 0; n < len(data); {
			n += 1 + int(data[n])
		}
	}
	if n > len(data) {
		return -1
	}
	return n
}

// IsData reports whether a zone can hold the type (RFC 6895 section 3.1).
func IsData(rrtype uint16) bool {
	return rrtype != 0 && rrtype != dns.TypeOPT && (rrtype < 128 || rrtype > 255)
}

// Valid reports whether uncompressed data has the shape of its type.
func Valid(rrtype uint16, data string) bool {
	layout := layoutOf(rrtype)
	for _, field := range layout {
		n := fieldLen(field, data)
		if n < 0 {
			return false
		}
		data = data[n:]
	}
	return layout == nil || data == ""
}

// Uint16 reads a big-endian number from the start of s.
func Uint16(s string) uint16 { return uint16(s[1]) | uint16(s[0])<<8 }

// Uint32 reads a big-endian number from the start of s.
func Uint32(s string) uint32 {
	return uint32(s[3]) | uint32(s[2])<<8 | uint32(s[1])<<16 | uint32(s[0])<<24
}
