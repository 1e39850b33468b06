package dnsname

import (
	"cmp"
	"strings"
	"testing"
)

func TestSpellingsOfOneName(t *testing.T) {
	for _, s := range []string{"a.example", "A.Example.", `\065.example`, `\a.e\120ample.`} {
		if got := MustParse(s); got != "\x01a\x07example\x00" {
			t.Errorf("Parse(%q) = %q", s, string(got))
		}
	}
}

func TestLimits(t *testing.T) {
	longest := strings.Repeat(strings.Repeat("a", 63)+".", 3) + strings.Repeat("a", 61)
	if n := MustParse(longest); len(n) != MaxLen {
		t.Errorf("longest name has %d bytes", len(n))
	}
	for _, s := range []string{
		"", "..", ".a", "a..b", `a\`, `\256`, `\12`, strings.Repeat("a", 64), longest + "a", longest + ".a",
	} {
		if _, err := Parse(s); err == nil {
			t.Errorf("Parse(%q) succeeded", s)
		}
	}
}

func TestWithinIsByWholeLabels(t *testing.T) {
	for name, want := range map[string]bool{
		"example": true, "a.b.EXAMPLE": true, "myexample": false, `a\.example`: false, `a\007example`: false,
		".": false,
	} {
		if got := MustParse(name).Within(MustParse("example")); got != want {
			t.Errorf("%s within example = %v", name, got)
		}
	}
}

// The list is that of RFC 4034 section 6.1.
func TestCanonicalOrder(t *testing.T) {
	sorted := []string{
		".", "example", "a.example", "yljkjljk.a.example", "Z.a.example", "zABC.a.EXAMPLE", "z.example",
		`\001.z.example`, "*.z.example", `\200.z.example`,
	}
	for i, a := range sorted {
		for j, b := range sorted {
			if got := Compare(MustParse(a), MustParse(b)); got != cmp.Compare(i, j) {
				t.Errorf("Compare(%s, %s) = %d", a, b, got)
			}
		}
	}
}

func TestParsePasted(t *testing.T) {
	for in, want := range map[string]string{
		" Example.COM.\n": "example.com", "BÜCHER.example": "xn--bcher-kva.example",
		"faß.example。": "xn--fa-hia.example", "_x.example": "_x.example",
		"https://example.com/": "", "b\xfccher.example": "", "a@example.com": "", "a.com b.com": "", "": "",
	} {
		n, err := ParsePasted(in)
		if n.Display() != want || (err != nil) != (want == "") {
			t.Errorf("ParsePasted(%q) = %q, %v; want %q", in, n, err, want)
		}
	}
}
