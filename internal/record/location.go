package record

import (
	"encoding/binary"
	"strconv"
	"strings"
)

// location is the data of LOC (RFC 1876). It is read without floating point, which would round.
var location = field{scanLocation, locationLength}

const (
	// Angles count thousandths of a second from this value, and altitudes centimetres.
	equator, seaLevel = 1 << 31, 10_000_000
	degree            = 3_600_000
)

func scanLocation(s *scanner) {
	latitude, longitude := s.angle(90, "N", "S"), s.angle(180, "E", "W")
	var altitude uint64
	if word, below := strings.CutPrefix(s.next(), "-"); below {
		altitude = seaLevel - s.metres(word, seaLevel)
	} else {
		altitude = seaLevel + s.metres(word, 1<<32-1-seaLevel)
	}
	sizes := []byte{0x12, 0x16, 0x13} // These are the defaults: 1 m, 10 km and 10 m.
	for i := 0; i < len(sizes) && s.more(); i++ {
		digits := strconv.FormatUint(s.metres(s.next(), 9_000_000_000), 10)
		sizes[i] = (digits[0]-'0')<<4 | byte(len(digits)-1)
	}
	s.put(0)
	s.put(sizes...)
	for _, n := range []uint64{latitude, longitude, altitude} {
		s.putNumber(n, 4)
	}
}

func (s *scanner) angle(most uint64, positive, negative string) uint64 {
	angle := s.number(s.next(), most) * degree
	word := s.next()
	isDirection := func() bool { return strings.EqualFold(word, positive) || strings.EqualFold(word, negative) }
	if !isDirection() {
		angle += s.number(word, 59) * 60_000
		word = s.next()
	}
	if !isDirection() {
		angle += s.decimal(word, 3, 59_999)
		word = s.next()
	}
	s.require(isDirection(), word, positive+" or "+negative)
	if strings.EqualFold(word, negative) {
		return equator - angle
	}
	return equator + angle
}

// metres returns centimetres.
func (s *scanner) metres(word string, most uint64) uint64 {
	return s.decimal(strings.TrimSuffix(strings.ToLower(word), "m"), 2, most)
}

// decimal returns a number times ten to the power of places.
func (s *scanner) decimal(word string, places int, most uint64) uint64 {
	whole, fraction, _ := strings.Cut(strings.TrimPrefix(word, "+"), ".")
	n, err := strconv.ParseUint(whole+fraction+strings.Repeat("0", max(0, places-len(fraction))), 10, 64)
	s.require(err == nil && whole+fraction != "" && len(fraction) <= places && n <= most, word,
		"in range, with at most "+strconv.Itoa(places)+" decimals")
	return min(n, most)
}

func locationLength(data []byte) int {
	if len(data) > 0 && data[0] != 0 { // Only version 0 is defined.
		return len(data)
	}
	if len(data) != 16 {
		return -1
	}
	for _, size := range data[1:4] {
		if size != 0 && (size>>4 < 1 || size>>4 > 9 || size&0xF > 9) {
			return -1
		}
	}
	within := func(at int, degrees int64) bool {
		angle := int64(binary.BigEndian.Uint32(data[at:])) - equator
		return max(angle, -angle) <= degrees*degree
	}
	return validIf(within(4, 90) && within(8, 180), data)
}
