package record

import (
	"math"
	"strconv"
)

var periodUnits = map[byte]uint64{'s': 1, 'm': 60, 'h': 3600, 'd': 86400, 'w': 7 * 86400}

// ParsePeriod reads a TTL or a timer of the SOA: seconds, or a time such as 1h30m. The error is
// strconv.ErrSyntax or strconv.ErrRange.
func ParsePeriod(word string) (uint32, error) {
	if word == "" {
		return 0, strconv.ErrSyntax
	}
	var total, n uint64
	afterDigit := false
	for _, c := range []byte(word) {
		switch {
		case '0' <= c && c <= '9':
			n, afterDigit = n*10+uint64(c-'0'), true
		case afterDigit && periodUnits[c|0x20] != 0:
			total, n, afterDigit = total+n*periodUnits[c|0x20], 0, false
		default:
			return 0, strconv.ErrSyntax
		}
		if total+n > math.MaxUint32 {
			return 0, strconv.ErrRange
		}
	}
	return uint32(total + n), nil
}
