package record

import (
	"errors"
	"math"
	"strconv"
	"testing"
)

func TestParsePeriod(t *testing.T) {
	for word, want := range map[string]uint32{
		"0": 0, "000000000060": 60, "1W2d3H4m5s": 788645, "1h30": 3630, "4294967295": math.MaxUint32,
	} {
		if got, err := ParsePeriod(word); got != want || err != nil {
			t.Errorf("%q: %d, %v", word, got, err)
		}
	}
	for want, words := range map[error][]string{
		strconv.ErrSyntax: {"", "h", "1hh", "-1", "1.5", "1x"},
		strconv.ErrRange:  {"4294967296", "7102w", "4294967295s1", "18446744073709551617"},
	} {
		for _, word := range words {
			if _, err := ParsePeriod(word); !errors.Is(err, want) {
				t.Errorf("%q: %v", word, err)
			}
		}
	}
}
