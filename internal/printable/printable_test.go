package printable

import (
	"strings"
	"testing"
)

func TestEachFormIsOneSafeLine(t *testing.T) {
	const in = "é\n\x1b\xff ok"
	for _, c := range [][2]string{
		{ASCII(in), "???? ok"},
		{Decimal(in), `\195\169\010\027\255 ok`},
		{Text(in), `"é\n\x1b\xff ok"`},
		{Text("é ok"), "é ok"},
		{QuoteUnlessASCII("é"), `"\u00e9"`},
		{QuoteUnlessASCII("ok"), "ok"},
		{Word(strings.Repeat("a", 81)), `"` + strings.Repeat("a", 77) + `..."`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}
