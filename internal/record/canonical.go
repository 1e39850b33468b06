package record

import (
	"crypto/sha1"
	"math"

	"github.com/miekg/dns"
)

// newerLayouts has the types after RFC 4034 that hold names. Canonical form
// keeps the case of those (RFC 3597 section 7).
var newerLayouts = map[uint16][]int{
	dns.TypeNSAPPTR: {name},
	dns.TypeNSEC:    {name, rest},
	dns.TypeTALINK:  {name, name},
	dns.TypeSVCB:    {2, name, rest},
	dns.TypeHTTPS:   {2, name, rest},
	dns.TypeLP:      {2, name},
}

// Canonical returns data in the form of RFC 4034 section 6.2, as RFC 6840
// section 5.1 corrects it. From a malformed field on, data stays as it is.
func Canonical(rrtype uint16, data string) string { return lowerNames(layoutOf(rrtype), data) }

func lowerNames(layout []int, data string) string {
	var lower []byte
	off := 0
	for _, field := range layout {
		n := fieldLen(field, data[off:])
		if n < 0 {
			break
		}
		for i := off; field == name && i < off+n; i++ {
			if c := Lower(data[i]); c != data[i] {
				if lower == nil {
					lower = []byte(data)
				}
				lower[i] = c
			}
		}
		off += n
	}
	if lower == nil {
		return data
	}
	return string(lower)
}

// Lower folds ASCII case. It leaves the length bytes of a name, all under 64, alone.
func Lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// Fold returns a wire-form name in lower case.
func Fold(wireName string) string { return Canonical(dns.TypeNS, wireName) }

// NSEC3Hash returns the hash of a canonical wire-form name (RFC 5155 section 5).
func NSEC3Hash[S ~string | ~[]byte](owner S, salt string, iterations uint16) [sha1.Size]byte {
	buf := append(append(make([]byte, 0, 128), owner...), salt...)
	sum := sha1.Sum(buf)
	for range iterations {
		sum = sha1.Sum(append(append(buf[:0], sum[:]...), salt...))
	}
	return sum
}

// TTL reads a TTL with the top bit set as zero (RFC 2181 section 8).
func TTL(ttl uint32) uint32 {
	if ttl > math.MaxInt32 {
		return 0
	}
	return ttl
}
