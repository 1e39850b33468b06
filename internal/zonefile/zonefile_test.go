package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/miekg/dns"
)

// dump prints one line for each record and each error.
func dump(records iter.Seq2[Record, error]) string {
	var lines []string
	for r, err := range records {
		if err != nil {
			lines = append(lines, err.Error())
		} else {
			lines = append(lines, fmt.Sprint(r.Line, " ", strings.Join(strings.Fields(r.RR.String()), " ")))
		}
	}
	return strings.Join(lines, "\n")
}

func parse(text string) string {
	return dump(Parse("z", []byte(text), Options{Origin: "example", DefaultTTL: 60}))
}

func TestSavedForms(t *testing.T) {
	const clean = "$ORIGIN example.\n$TTL 1h30m\n@ IN SOA ns host ( 1 ; serial\n 2h 3 4 5 )\n NS ns\n" +
		"ns IN 7 A 192.0.2.1\nt TXT \"a;b\" c\n"
	const want = "3 example. 5400 IN SOA ns.example. host.example. 1 7200 3 4 5\n5 example. 5400 IN NS ns.example.\n" +
		"6 ns.example. 7 IN A 192.0.2.1\n7 t.example. 5400 IN TXT \"a;b\" \"c\""
	var wide []byte
	for _, u := range utf16.Encode([]rune(clean)) {
		wide = append(wide, byte(u), byte(u>>8))
	}
	for name, text := range map[string]string{
		"clean":      clean,
		"crlf":       strings.ReplaceAll(clean, "\n", "\r\n"),
		"bom":        "\ufeff" + clean,
		"utf-16":     "\xff\xfe" + string(wide),
		"bare 16":    string(wide),
		"no newline": strings.TrimSpace(clean),
		"ctrl-z":     clean + "\x1a",
		"code page":  strings.Replace(clean, "serial", "s\xe9rie \x93x\x94\xa0", 1),
		"case": strings.NewReplacer("$ORIGIN", "$origin", "IN", "in", "SOA", "soa", "1h30m",
			"1H30M").Replace(clean),
		"dig": clean + "example. 5400 IN SOA ns.example. host.example. 1 7200 3 4 5\n" +
			"k. 0 ANY TSIG hmac-sha256. 1 300 32 AA== 1 NOERROR 0\n;; XFR size: 5\n",
	} {
		if got := dump(Parse("z", []byte(text), Options{})); got != want {
			t.Errorf("%s:\n%s", name, got)
		}
	}
}

func TestRecords(t *testing.T) {
	for text, want := range map[string]string{
		`\097\.B 4294967295 A 192.0.2.1`: `1 a\.B.example. 4294967295 IN A 192.0.2.1`,
		`é CNAME \065`:                   `1 \195\169.example. 60 IN CNAME A.example.`,
		`a TYPE1 \# 4 c000 0201`:         `1 a.example. 60 IN A 192.0.2.1`,
		`a HTTPS 1 . alpn="h2,h3"`:       `1 a.example. 60 IN HTTPS 1 . alpn="h2,h3"`,
		"a NSEC b ( A ; c\n NS )":        `1 a.example. 60 IN NSEC b.example. A NS`,
		"a 5 TXT \"“\"\nb TXT \"\"": "1 a.example. 5 IN TXT \"\\226\\128\\156\"\n" +
			"2 b.example. 5 IN TXT \"\"",
		`$GENERATE 1-3/2 h${9,3,x} MX "0 m$"`: "1 h00a.example. 60 IN MX 0 m1.example.\n" +
			"1 h00c.example. 60 IN MX 0 m3.example.",
		`$GENERATE 26-26 ${0,5,n} 9 IN PTR a$$\$.`: `1 a.1.0.example. 9 IN PTR a$$.`,
	} {
		if got := parse(text); got != want {
			t.Errorf("%s:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestErrorsNameLineAndCauseAndReadingGoesOn(t *testing.T) {
	for text, want := range map[string]string{
		"a TXT “x”":                       "curly quote",
		"a TXT \"x”":                      "curly quote",
		"a TXT \x93x\x94":                 "curly quote",
		"a\u00a0A 192.0.2.1":              "no-break space",
		"a\u200b A 192.0.2.1":             "invisible",
		"a TXT \"x":                       "not closed",
		"\x1b[32ma TXT x":                 "colour code",
		"a TXT ( x":                       "never closed",
		"a TXT x )":                       "closes nothing",
		"a A":                             "no data",
		"a A ::1":                         "IPv4",
		"a 4294967296 A 192.0.2.1":        "too large",
		"a 1x A 192.0.2.1":                "not a TTL",
		" www A 192.0.2.1":                "remove the space",
		"a DS 1 8 2 zz":                   "DS record is wrong",
		"a SOA a b 1 2":                   "needs 7",
		"a MX x y":                        "MX record is wrong",
		"a ANY ANY x":                     "not for data",
		"a CAA 0 issue a b":               "one pair of quotes",
		`a CAA 0 issue "\999"`:            "backslash",
		"a NS " + strings.Repeat("x", 64): "longer than 63",
		"$FOO":                            "not a directive",
		"$INCLUDE missing":                "no such file",
		"$INCLUDE .":                      "not a regular file",
		"$GENERATE 2-1 a TXT x":           "START not above",
		"$GENERATE 0-65536 a$ TXT x":      "limit is 65536",
	} {
		got := parse("\n" + text + "\nz A 192.0.2.9")
		first, rest, _ := strings.Cut(got, "\n")
		if !strings.HasPrefix(first, "z:2: ") || !strings.Contains(first, want) ||
			rest != "3 z.example. 60 IN A 192.0.2.9" {
			t.Errorf("%q: want %q, got:\n%s", text, want, got)
		}
	}
}

func TestOriginAndTTLFromTheSOA(t *testing.T) {
	got := dump(Parse("z", []byte("example. SOA ns h 1 2 3 4 5\nwww A 192.0.2.1"), Options{}))
	if !strings.HasSuffix(got, "2 www.example. 5 IN A 192.0.2.1") {
		t.Error(got)
	}
	var errs []error
	for _, err := range Parse("z", []byte("@ 1 NS a\nb 1 NS a"), Options{}) {
		errs = append(errs, err)
	}
	if len(errs) != 1 || !errors.Is(errs[0], ErrNoOrigin) {
		t.Error(errs)
	}
	if got := dump(Parse("z", []byte("a. A 192.0.2.1"), Options{})); !strings.Contains(got, "no TTL") {
		t.Error(got)
	}
}

func TestCAAIsByteExact(t *testing.T) {
	long := strings.Repeat("v", 3000)
	for data, want := range map[string]string{
		`0 issue "a\\b\"\255\0590"`:   "\x00\x05issuea\\b\"\xff;0",
		`128 IsSuE ""`:                "\x80\x05IsSuE",
		`\# 5 0001615c31`:             "\x00\x01a\\1",
		`0 a "` + long[:300] + `"`:    "\x00\x01a" + long[:300],
		`0 a "` + long + `\\"`:        "\x00\x01a" + long + `\`,
		`0 issue ca.example; account`: "\x00\x05issueca.example",
	} {
		for r, err := range Parse("z", []byte(". 1 CAA "+data), Options{}) {
			if err != nil {
				t.Fatal(err)
			}
			wire, err := (&dns.Msg{Answer: []dns.RR{r.RR}}).Pack()
			if err != nil || string(wire[12+11:]) != want {
				t.Errorf("%.40s: %q, %v", data, wire, err)
			}
		}
	}
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestInclude(t *testing.T) {
	dir := t.TempDir()
	sub := write(t, dir, "sub zone", "\ufeffa A 192.0.2.1\r\nbad\r\n")
	top := write(t, dir, "top", "$ORIGIN example.\nt 1 TXT x\n$INCLUDE \"sub zone\" in\n TXT y\n$INCLUDE top")
	var seen []string
	got := dump(Read(top, Options{OnInclude: func(p string) { seen = append(seen, p) }}))
	for _, want := range []string{"1 a.in.example. 1 IN A", sub + ":2: ", `4 t.example. 1 IN TXT "y"`, "is a loop"} {
		if !strings.Contains(got, want) || len(seen) != 1 {
			t.Errorf("want %q; saw %q:\n%s", want, seen, got)
		}
	}
	if got := dump(Read(top, Options{NoInclude: true})); !strings.Contains(got, "not allowed") {
		t.Error(got)
	}
}

func TestIncludeLimits(t *testing.T) {
	empty := write(t, t.TempDir(), "empty", "")
	top := write(t, t.TempDir(), "top", strings.Repeat(fmt.Sprintf("$INCLUDE %q\n", empty), 10_001))
	if got := dump(Read(top, Options{})); strings.Count(got, "the limit is 10000") != 1 {
		t.Errorf("%.200s", got)
	}
	for want, fanOut := range map[string]int{"the limit is 8 levels": 1, "the limit is 10000": 10} {
		dir := t.TempDir()
		for i := range MaxIncludeDepth + 1 {
			write(t, dir, fmt.Sprint(i), strings.Repeat(fmt.Sprintln("$INCLUDE", i+1), fanOut))
		}
		if got := dump(Read(filepath.Join(dir, "0"), Options{})); !strings.Contains(got, want) {
			t.Errorf("want %q in %.200s", want, got)
		}
	}
}

func TestFileSizeLimit(t *testing.T) {
	path := write(t, t.TempDir(), "sparse", "")
	if err := os.Truncate(path, MaxFileSize+1); err != nil {
		t.Fatal(err)
	}
	if got := dump(Read(path, Options{})); !strings.Contains(got, "too large") {
		t.Errorf("%.200s", got)
	}
}

func TestGenerateTotalLimit(t *testing.T) {
	// Each directive is charged in full, and ends at its first bad record.
	if got := parse(strings.Repeat("$GENERATE 1-65536 a A x\n", MaxGenerateTotal/MaxGenerate+1)); strings.Count(got,
		"limit of 2000000") != 1 {
		t.Error(got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("a WKS 192.0.2.1 6 25\na DSYNC CDS 1 53 b\na AMTRELAY 1 1 3 b\na URI 1 1 \"x\"\na ISDN a b\n" +
		"a NSAP 0x47\na NSEC b NS A"))
	f.Add([]byte("$TTL 1h\n@ SOA a b ( 1 2 3 4 5 ) ; c\n MX 1 a\nb CAA 0 issue \"a\\\\\"\n"))
	f.Add([]byte("$GENERATE 1-2 a${1,2,n} TXT \"$\"\nc TYPE1 \\# 4 01020304\nd HTTPS 1 . alpn=\"h2\""))
	f.Add([]byte("\xff\xfea\x00 \x00N\x00S\x00 \x00b\x00"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if len(text) > 4096 {
			t.Skip()
		}
		n := 0
		for r, err := range Parse("z", text, Options{Origin: ".", DefaultTTL: 1, NoInclude: true}) {
			if err != nil {
				if bytes.ContainsFunc([]byte(err.Error()), func(r rune) bool { return r < ' ' }) {
					t.Fatalf("control character in %q", err)
				}
			} else if _, err := (&dns.Msg{Answer: []dns.RR{r.RR}}).Pack(); err != nil {
				t.Fatalf("%v does not pack: %v", r.RR, err)
			}
			if n++; n > 100 {
				break
			}
		}
	})
}
