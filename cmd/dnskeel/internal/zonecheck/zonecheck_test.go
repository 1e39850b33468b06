package zonecheck

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const head = "$ORIGIN example.org.\n$TTL 300\n@ SOA ns h 1 2 3 4 5\n@ NS ns\nns A 192.0.2.1\n"

func check(t testing.TB, name, origin, text string) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	report, err := Check(path, origin)
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for _, p := range report.Problems {
		lines = append(lines, strings.TrimPrefix(p.String(), path+":"))
	}
	return lines
}

// expect matches each line to "PREFIX ... WORDS ... REFERENCE".
func expect(t *testing.T, text string, got []string, want ...string) {
	t.Helper()
	ok := len(got) == len(want)
	for i := 0; ok && i < len(want); i++ {
		for j, piece := range strings.Split(want[i], " ... ") {
			ok = ok && strings.Contains(got[i], piece) && (j > 0 || strings.HasPrefix(got[i], piece))
		}
	}
	if !ok {
		t.Errorf("%s\n got %q\nwant %q", text, got, want)
	}
}

func TestRules(t *testing.T) {
	for text, want := range map[string][]string{
		"a MX 1 m.x.\nA MX 1 \\077.x.":  {"7: warning ... duplicate ... line 6 ... (RFC 2181 section 5)"},
		"a 5 TXT a\nb TXT a\na 6 TXT b": {"8: error ... TTL 6, but 5 ... section 5.2)"},
		"a 2147483648 TXT a\nb 9999999999 TXT a": {
			"6: error ... top bit ... section 8)", "7: error ... section 8)",
		},
		"a CNAME x.\na CNAME y.": {"7: error ... more than one CNAME ... section 10.1)"},
		"@ CNAME x.": {
			"6: error ... SOA at line 3 ... 10.1)", "6: error ... NS at line 4",
		},
		"@ MX 1 a\na CNAME ns\n@ NS a": {"6: error ... alias ... section 10.3)", "8: error ... alias"},
		"@ MX 1 a.w\n*.w CNAME ns":     {"6: error ... alias"},
		"@ MX 1 a.d\nd DNAME x.\nb.d TXT a": {
			"6: error ... DNAME at line 7", "8: warning ... hidden by the DNAME",
		},
		"p PTR a\na CNAME ns":    {"6: warning ... section 10.2)"},
		"@ NS none\n@ MX 1 none": {"6: error ... no address", "7: warning ... no address"},
		"c NS x.\nc TXT a\nw.c A 192.0.2.1": {
			"7: warning ... hidden ... section 6.1)", "8: warning ... hidden",
		},
		"c NS n.c\nd NS n.c":   {"6: error ... glue", "7: warning ... glue"},
		"myexample.org. TXT a": {"6: error ... outside the zone"},
		"a SOA ns h 1 2 3 4 5\n@ SOA ns h 2 2 3 4 5": {
			"6: error ... not at the origin", "7: error ... more than one SOA",
		},
		"a CH TXT a": {"6: error ... class"},
		"w.example.org TXT a\nb CNAME cdn.x.net": {
			"6: warning ... trailing dot ... write w.example.org.", "7: warning ... write cdn.x.net.",
		},
		strings.Repeat("a.", 122) + "b TXT a":   {"6: error ... longer than 255 ... section 11)"},
		"a TXT “a”\nb A 1\nb TXT a\nb CNAME x.": {"6: error ... curly", "7: error ... IPv4", "9: error ... CNAME"},

		`@ CAA 0 issuwild "ca.x"`: {`6: error ... did you mean "issuewild"`},
		`@ CAA 0 issue "Let's Encrypt"`: {
			`6: error ... write "letsencrypt.org"`, "6: warning ... forbids every CA",
		},
		`@ CAA 0 issue ca.x; accounturi=https://`: {"6: error ... accounturi into a comment"},
		`@ CAA 128 tbs "x"`:                       {"6: error ... critical"},
		`@ CAA 1 issue "ca.x"`:                    {"6: warning ... reserved"},
		`@ CAA 0 iodef "me@example.org"`:          {"6: error ... mailto:"},
		`@ CAA 0 issue ";"`:                       {"6: warning ... forbids every CA"},

		// No problems.
		"a TXT a\na TXT A\np PTR a\np PTR ns\n\\000\\255\\. TXT a\n_x.-é TXT a\n@ MX 0 .": nil,
		"c NS n.c\nc NS c\nc DS 1 8 9 ab\nc A 192.0.2.1\nn.c AAAA ::1":                    nil,
		"@ MX 1 a.w\n*.w A 192.0.2.1\na CNAME api.dev\napi.dev TXT a":                     nil,
		"@ CAA 0 issue \"ca.x; accounturi=a\" ; our CA\n@ CAA 0 issuewild \";\"":          nil,
	} {
		expect(t, text, check(t, "z", "", head+text), want...)
	}
}

func TestBadDataHasItsLineCureAndRFC(t *testing.T) {
	for text, want := range map[string]string{
		`a SSHFP 4 2 0123`:                            "copy it again (RFC 4255)",
		`a HTTPS 1 . mandatory=port alpn=h2`:          "port ... (RFC 9460)",
		`a SVCB 1 x. dohpath=/dns-query`:              "{?dns} ... (RFC 9460)",
		`a NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@b" .`: "all three delimiters ... (RFC 3403)",
		`a NSEC b`:           "write NAME TYPE... (RFC 4034)",
		`a MX \# 2 000a`:     "write PREFERENCE NAME (RFC 1035)",
		`a TXT "\256"`:       "write ... (RFC 1035)",
		`a HINFO "Intel PC"`: `write "CPU" "SYSTEM" (RFC 1035)`,
		`@ DS 1 8 9 ab`:      "make it a CDS (RFC 4034)",
		`* NS ns`:            "by itself (RFC 4592 section 4.2)",

		// The lenient reader fails on these too.
		`a SSHFP 4 2 zz`:    "write ALGORITHM TYPE HEX (RFC 4255)",
		`a SRV 1 1`:         "needs 4 ... (RFC 2782)",
		`a AAAA 192.0.2.1`:  "IPv6 ... (RFC 3596)",
		`a CAA 0 issue a b`: "quotes ... (RFC 8659)",
		`a TYPE65280 x`:     "(RFC 3597)",
		`a SRV 1 1 1 a..b`:  "(RFC 2181 section 11)",
		`a SRVV 1 1 1 a`:    "(RFC 1035 section 5.1)",
	} {
		expect(t, text, check(t, "z", "", head+text), "6: error ... "+want)
	}
}

func TestDNAMEAtTheApexHidesNoNSEC3(t *testing.T) {
	text := "$ORIGIN x.\n@ 1 SOA a. b. 1 2 3 4 5\n NS a.\n DNAME y.\n00 NSEC3 1 0 0 - " + strings.Repeat("0",
		32) + " NS\n RRSIG NSEC3 13 2 1 2 1 1 x. AAAA\n TXT a"
	expect(t, text, check(t, "z", "", text), "7: warning ... TXT is hidden by the DNAME")
}

func TestApexAndOrigin(t *testing.T) {
	bare := strings.TrimPrefix(head, "$ORIGIN example.org.\n")
	for _, tc := range []struct {
		name, origin, text string
		want               []string
	}{
		{"z", "", "", []string{"1: error ... no SOA"}},
		{"z", "", "$ORIGIN x.\na 1 TXT a", []string{"1: error ... x. has no SOA ... 6.1)", "1: error ... no NS"}},
		{"z", "", "\nx. 1 SOA x. h 1 2 3 4 5", []string{"2: error ... no NS", "2: warning ... MNAME ... 7.3)"}},
		{
			"z", "", strings.Replace(head, "SOA ", "SOA\u00a0", 1),
			[]string{"3: error ... no-break", "1: error ... no SOA ... unless"},
		},
		{"z", "", bare, []string{"2: error ... --origin"}},
		{"z", "example.org", bare, nil},
		{"db.example.org", "", bare, []string{"2: warning ... example.org. was taken"}},
		{"example.org.zone", "", bare, []string{"2: warning ... example.org. was taken"}},
	} {
		expect(t, tc.text, check(t, tc.name, tc.origin, tc.text), tc.want...)
	}
}

// BenchmarkCheck shows that the time for each record stays about the same.
func BenchmarkCheck(b *testing.B) {
	for _, n := range []int{10_000, 1_000_000} {
		var text strings.Builder
		text.WriteString(head)
		for i := range n / 4 {
			fmt.Fprintf(&text, "h%d A 192.0.2.1\n MX 1 h%[1]d\nc%[1]d CNAME h%[1]d\none TXT %[1]d\n", i)
		}
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				if problems := check(b, "z", "", text.String()); problems != nil {
					b.Fatal(problems[0])
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/record")
		})
	}
}
