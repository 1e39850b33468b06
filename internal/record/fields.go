package record

import (
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// A field is one part of a record's data.
type field struct {
	// scan reads its text.
	scan func(*scanner)
	// length returns how many bytes of data it takes, which is negative or too many if they are malformed.
	length func(data []byte) int
}

func fixed(n int) func([]byte) int { return func([]byte) int { return n } }

func counted(data []byte) int { return fieldLen(text, data) }

func anyRest(data []byte) int { return len(data) }

func someRest(data []byte) int { return max(1, len(data)) }

// validIf is the length of a field that takes all of data.
func validIf(ok bool, data []byte) int {
	if !ok {
		return -1
	}
	return len(data)
}

// optional is for a last field that may be absent.
func optional(f field) field {
	return field{
		func(s *scanner) {
			if s.more() {
				f.scan(s)
			}
		},
		func(data []byte) int {
			if len(data) == 0 {
				return 0
			}
			return f.length(data)
		},
	}
}

// repeated is f once or more, to the end of the data.
func repeated(f field) field {
	return field{
		func(s *scanner) {
			for f.scan(s); s.more(); {
				f.scan(s)
			}
		},
		func(data []byte) int {
			for left := data; ; {
				n := f.length(left)
				if n <= 0 || n >= len(left) {
					return validIf(n == len(left), data)
				}
				left = left[n:]
			}
		},
	}
}

// number is an integer of size bytes, which may be spelled by one of the names.
func number[N uint8 | uint16](size int, names map[string]N) field {
	return field{func(s *scanner) {
		word := s.next()
		if n, ok := names[strings.ToUpper(word)]; ok {
			s.putNumber(uint64(n), size)
		} else {
			s.putNumber(s.number(word, 1<<(8*size)-1), size)
		}
	}, fixed(size)}
}

func merged[N uint8 | uint16](a, b map[string]N) map[string]N {
	maps.Copy(a, b)
	return a
}

var (
	uint8Field  = number[uint8](1, nil)
	uint16Field = number[uint8](2, nil)
	uint32Field = number[uint8](4, nil)
	// BIND has names of its own for some algorithms.
	algorithm = number(1, merged(map[string]uint8{
		"NSEC3DSA": dns.DSANSEC3SHA1, "NSEC3RSASHA1": dns.RSASHA1NSEC3SHA1, "ECCGOST": dns.ECCGOST,
	}, dns.StringToAlgorithm))
	digestType = number(1, map[string]uint8{
		"SHA1": 1, "SHA-1": 1, "SHA256": 2, "SHA-256": 2, "GOST": 3, "SHA384": 4, "SHA-384": 4,
	})
	certificateType = number(2, merged(map[string]uint16{"IPKIX": dns.CertIPIX}, dns.StringToCertType))
	syncScheme      = number(1, map[string]uint8{"NOTIFY": 1})

	typeField = field{func(s *scanner) { s.putNumber(uint64(s.typeOrNumber()), 2) }, fixed(2)}
	period    = field{scanPeriod, fixed(4)}
	timestamp = field{scanTimestamp, fixed(4)}

	domain  = field{(*scanner).putName, NameLen[[]byte]}
	domains = repeated(domain)
	ipv4    = field{func(s *scanner) { s.put(s.address(s.next(), 4)...) }, fixed(4)}
	ipv6    = field{func(s *scanner) { s.put(s.address(s.next(), 16)...) }, fixed(16)}

	characterString  = field{func(s *scanner) { s.putCounted(s.unescape(s.next())) }, counted}
	characterStrings = repeated(field{scanLongString, counted})
	stringRest       = field{func(s *scanner) { s.put(s.unescape(s.next())...) }, anyRest}

	hexRest      = field{func(s *scanner) { s.put(s.hex(s.remainder())...) }, someRest}
	base64Rest   = field{func(s *scanner) { s.put(s.base64(s.remainder())...) }, someRest}
	base64OrDash = field{func(s *scanner) { s.put(s.base64(unlessDash(s.remainder()))...) }, anyRest}
	salt         = field{func(s *scanner) { s.putCounted(s.hex(unlessDash(s.next()))) }, counted}
	nextHash     = field{scanHash, counted}
	locator64    = hexGroups(4, 2, ":")

	typeBitmap      = field{scanTypeBitmap, typeBitmapLength}
	shortTypeBitmap = field{scanShortTypeBitmap, func(data []byte) int { // RFC 2535 section 5.2
		return validIf(len(data) == 0 || len(data) <= 16 && data[0]&0x80 == 0 && !endsInZero(data), data)
	}}
)

func unlessDash(word string) string {
	if word == "-" {
		return ""
	}
	return word
}

func endsInZero(data []byte) bool { return len(data) > 0 && data[len(data)-1] == 0 }

func (s *scanner) hex(word string) []byte {
	data, err := hex.DecodeString(word)
	s.require(err == nil, word, "pairs of hex digits")
	return data
}

func (s *scanner) base64(word string) []byte {
	data, err := base64.StdEncoding.Strict().DecodeString(word)
	s.require(err == nil, word, "base64")
	return data
}

// address returns size bytes, also after an error.
func (s *scanner) address(word string, size int) []byte {
	addr, _ := netip.ParseAddr(word)
	expected := "an IPv6 address"
	if size == 4 {
		expected = "an IPv4 address"
	}
	if !s.require(addr.BitLen() == 8*size && addr.Zone() == "", word, expected) {
		return make([]byte, size)
	}
	return addr.AsSlice()
}

// scanLongString splits a string that is too long, as people expect of a DKIM key.
func scanLongString(s *scanner) {
	raw := s.unescape(s.next())
	for ; len(raw) > 255; raw = raw[255:] {
		s.putCounted(raw[:255])
	}
	s.putCounted(raw)
}

func scanPeriod(s *scanner) {
	word := s.next()
	seconds, err := ParsePeriod(word)
	s.require(err == nil, word, "a time such as 3600 or 1h")
	s.putNumber(uint64(seconds), 4)
}

// scanTimestamp follows RFC 4034 section 3.2. The number wraps around.
func scanTimestamp(s *scanner) {
	word := s.next()
	if len(word) <= 10 {
		s.putNumber(s.number(word, math.MaxUint32), 4)
		return
	}
	at, err := time.Parse("20060102150405", word)
	s.require(err == nil && isDigits(word), word, "a time as YYYYMMDDHHMMSS")
	s.putNumber(uint64(at.Unix()), 4)
}

func scanHash(s *scanner) {
	word := strings.ToUpper(s.next())
	encoding := base32.HexEncoding.WithPadding(base32.NoPadding)
	hash, err := encoding.DecodeString(word)
	s.require(err == nil && encoding.EncodeToString(hash) == word, word, "a hash in base32hex")
	s.putCounted(hash)
}

// hexGroups is count numbers of size bytes each, whose leading zeros may be left out.
func hexGroups(count, size int, separator string) field {
	return field{func(s *scanner) {
		word := s.next()
		groups := strings.Split(word, separator)
		for _, group := range groups {
			n, err := strconv.ParseUint(group, 16, 8*size)
			s.require(err == nil && len(group) <= 2*size && len(groups) == count, word, "the right groups of hex")
			s.putNumber(n, size)
		}
	}, fixed(count * size)}
}

func setBit(bitmap []byte, bit int) []byte {
	bitmap = append(bitmap, make([]byte, max(0, bit/8+1-len(bitmap)))...)
	bitmap[bit/8] |= 0x80 >> (bit % 8)
	return bitmap
}

// scanTypeBitmap follows RFC 4034 section 4.1.2.
func scanTypeBitmap(s *scanner) {
	windows := map[byte][]byte{}
	for first := true; first || s.more(); first = false {
		t := s.recordType()
		windows[byte(t>>8)] = setBit(windows[byte(t>>8)], int(t&0xFF))
	}
	for _, window := range slices.Sorted(maps.Keys(windows)) {
		s.put(window)
		s.putCounted(windows[window])
	}
}

func typeBitmapLength(data []byte) int {
	last := -1
	for left := data; len(left) > 0; {
		n := counted(left[1:])
		if int(left[0]) <= last || n < 2 || n > 33 || left[n] == 0 {
			return -1
		}
		last, left = int(left[0]), left[1+n:]
	}
	return someRest(data)
}

func scanShortTypeBitmap(s *scanner) {
	var bitmap []byte
	for s.more() {
		bitmap = setBit(bitmap, int(s.typeOrNumber()))
	}
	s.put(bitmap...)
}
