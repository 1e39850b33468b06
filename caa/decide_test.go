package caa

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// set reads records separated by "|".
func set(t testing.TB, text string) (records []Record) {
	t.Helper()
	for line := range strings.SplitSeq(text, "|") {
		rec, err := ParseRecord(line)
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, rec)
	}
	return records
}

func TestExamplesOfTheDraft(t *testing.T) {
	const iodefs = `|0 iodef "mailto:security@example.com"|0 iodef "http://iodef.example.com/"`
	for _, tc := range []struct{ records, issuer, name, want string }{
		{`0 issue "ca.example.net"`, "ca.example.net", "example.com", "authorized []"},
		{`0 issue "ca.example.net"`, "example.net", "a.example.com", "not_authorized []"},
		{`0 issue "ca.example.net"` + iodefs, "ca.example.net", "example.com", "authorized []"},
		{`0 issue "ca.example.net; account=230123"`, "ca.example.net", "example.com", "authorized [{account 230123}]"},
		{`0 issue "ca.example.net; policy=ev"|128 tbs "Unknown"`, "ca.example.net", "example.com", "critical_tag []"},
		{`0 issue ";"`, "ca.example.net", "nocerts.example.com", "not_authorized []"},
		{`0 issue "example.net"`, "example.net", "certs.example.com", "authorized []"},
		{`0 issue "example.net"`, "ca.example.net", "certs.example.com", "not_authorized []"},
		{`0 issue ";"|0 issue "example.net"`, "example.net", "certs.example.com", "authorized []"},
	} {
		for _, rules := range []Rules{RFC8659, Draft15} {
			v, err := Decide(Request{Issuers: []string{tc.issuer}, Rules: rules}, tc.name, set(t, tc.records))
			if got := fmt.Sprint(v.Reason, " ", v.Parameters); err != nil || got != tc.want ||
				(v.Outcome == Permitted) != (v.Reason == Authorized) {
				t.Errorf("%s under %s: %s, %s, %v", tc.records, rules, v.Outcome, got, err)
			}
		}
	}
}

func TestDecide(t *testing.T) {
	const host, wild, mail = "a.example", "*.a.example", "me@a.example"
	bound := Request{AccountURI: "https://ca.x/1", Method: "dns-01"}
	draft := Request{AccountURI: "https://ca.x/1", Method: "dns-01", Rules: Draft15}
	for _, tc := range []struct {
		records, name string
		request       Request
		want          Reason
	}{
		{`0 IsSuE " CA.X ; "`, host, Request{}, Authorized},
		{`0 issue "second.x"`, host, Request{}, Authorized},
		{`0 issue ""`, host, Request{}, NotAuthorized},
		{`0 issue "sub.ca.x"`, host, Request{}, NotAuthorized},
		{`0 issue "%%%"`, host, Request{}, NotAuthorized},
		{`0 issue "ca.x."`, host, Request{}, Malformed},
		{`0 issue "ca.x\000"`, host, Request{}, Malformed},
		{`0 issue "ca.x; a"`, host, Request{}, Malformed},
		{`0 issue "ca.x; a=1;"`, host, Request{}, Malformed},
		{`0 issue "ca.x; a"|0 issue "ca.x"`, host, Request{}, Authorized},
		{
			`0 iodef "x"|127 new "x"|128 issuevmc ";"|128 contactemail "x"|128 CONTACTPHONE "x"`,
			host, Request{}, Unrestricted,
		},
		{`129 new "x"|0 issue "ca.x"`, host, Request{}, CriticalTag},
		{`128 iſſue "ca.x"`, host, Request{}, CriticalTag},
		{`255 issue "ca.x"`, host, Request{}, Authorized},

		{`0 issuewild ";"`, host, Request{}, Unrestricted},
		{`0 issuewild "ca.x"|0 issue ";"`, host, Request{}, NotAuthorized},
		{`0 issuewild "ca.x"|0 issue ";"`, wild, Request{}, Authorized},
		{`0 issuewild "%"|0 issue "ca.x"`, wild, Request{}, NotAuthorized},
		{`0 issue "other.x"`, wild, Request{}, NotAuthorized},
		{`0 issue ";"`, mail, Request{}, Unrestricted},
		{`0 issue "ca.x"|0 issuemail ";"`, mail, Request{}, NotAuthorized},
		{`0 issuemail ";"`, host, Request{}, Unrestricted},
		{`128 new "x"`, mail, Request{}, CriticalTag},

		{`0 issue "ca.x; AccountURI = https://ca.x/1; validationMethods=http-01,dns-01"`, host, bound, Authorized},
		{`0 issue "ca.x; ACCOUNTURI=https://ca.x/12"`, host, bound, AccountMismatch},
		{`0 issue "ca.x; accounturi=https://ca.x/1"`, host, Request{}, AccountMissing},
		{`0 issue "ca.x; accounturi=https://ca.x/1; Accounturi=https://ca.x/1"`, host, bound, Malformed},
		{`0 issue "ca.x; accounturi="`, host, Request{}, Malformed},
		{`0 issue "ca.x; validationmethods=dns-011"`, host, bound, MethodMismatch},
		{`0 issue "ca.x; validationmethods=dns-01"`, host, Request{}, MethodMissing},
		{`0 issue "ca.x; validationmethods=dns-01; validationmethods=dns-01"`, host, bound, Malformed},
		{`0 issue "ca.x; validationmethods=dns-01,"`, host, bound, Malformed},
		{
			`0 issue "ca.x; accounturi=https://ca.x/1; validationmethods=x"|0 issue "ca.x; accounturi=x; ` +
				`validationmethods=dns-01"`, host, bound, MethodMismatch,
		},
		{`0 issue "ca.x; accounturi=https://ca.x/1 validationmethods=dns-01"`, host, bound, Malformed},
		{`0 issue "ca.x; accounturi=https://ca.x/1 validationmethods=dns-01"`, host, draft, Authorized},
		{`0 issue "ca.x; accounturi=https://ca.x/1; validationmethods=dns-01"`, host, draft, AccountMismatch},
	} {
		tc.request.Issuers = []string{"Ca.x.", "second.x"}
		records := set(t, tc.records)
		v, err := Decide(tc.request, tc.name, records)
		if err != nil || v.Reason != tc.want ||
			(v.Outcome == Permitted) != (tc.want == Authorized || tc.want == Unrestricted) {
			t.Errorf("%s for %s: %+v, %v; want %s", tc.records, tc.name, v, err, tc.want)
		}
		if v.Outcome == Denied && v.Reason != CriticalTag {
			if after, _ := Decide(tc.request, tc.name, append(records, *v.Add)); after.Outcome != Permitted {
				t.Errorf("%s: adding %s does not help", tc.records, v.Add)
			}
		}
	}
}

func TestNames(t *testing.T) {
	for in, want := range map[string]string{
		" WWW.Example.ORG. ": "www.example.org", "*.Bücher.example": "*.xn--bcher-kva.example",
		"Jörg@Bücher.example": "Jörg@xn--bcher-kva.example",
		"":                    "", ".": "", "*": "", "*.": "", "a.*.example": "", "192.0.2.1": "", "::1": "",
		"https://a.example/": "",
		"a.example/x":        "",
		"@a.example":         "", "a@*.example": "", "a\n@a.example": "", "Me <a@a.example>": "",
		strings.Repeat("a.", 128): "",
	} {
		if s, err := parseSubject(in); (err != nil) != (want == "") || err == nil && s.text != want {
			t.Errorf("%q: %q, %v", in, s.text, err)
		}
	}
}

func TestLint(t *testing.T) {
	for records, want := range map[string]string{
		`0 issue "ca.x; accounturi=a"|0 issuewild ";"|128 iodef "mailto:a@b.x?subject=c"`: "",
		`0 issue ";"|0 issuewild "ca.x"`:    "",
		`0 isseu "ca.x"`:                    `misspelt_tag did you mean "issue"`,
		`0 issuewildcard "ca.x"`:            `misspelt_tag did you mean "issuewild"`,
		`0 tbs "x"`:                         "unknown_tag ignore",
		`0 issuewild "DigiCert"`:            `bad_issuer write "digicert.com"`,
		`0 issuewild "https://ca.x/"`:       `bad_issuer write "ca.x"`,
		`0 issuemail "ca.x; a"`:             "malformed_value TAG=VALUE",
		`0 issue "ca.x; account-uri=a"`:     `misspelt_parameter "accounturi"`,
		`0 iodef "mailto:a@b.x%0d%0aBcc:c"`: "bad_iodef one plain",
		`0 iodef "ftp://b.x"`:               "bad_iodef must start",
	} {
		problems := Lint(set(t, records))
		kind, words, _ := strings.Cut(want, " ")
		if len(problems) != min(len(want), 1) ||
			want != "" && (problems[0].Kind != kind || !strings.Contains(problems[0].Message, words)) {
			t.Errorf("%s: %+v", records, problems)
		}
	}
}

func TestMailto(t *testing.T) {
	const warning, mistake = "warning", "mistake"
	for value, want := range map[string]string{
		"a@example.com,b@example.com": "a@example.com,b@example.com",
		"?to=a+caa@b.x,c@b.x":         "a+caa@b.x,c@b.x",
		"a@b.x?cc=d@b.x&TO=c%40b.x":   "a@b.x,c@b.x",
		"a@b%C3%BCcher.example":       "a@xn--bcher-kva.example",

		"r%26d@b.x": warning, "a%25c.x@b.x": warning, "%22a%40c%22@b.x": warning, "%C3%A9@b.x": warning,

		"": mistake, "?subject=a": mistake, "//a@b.x?to=c@b.x": mistake, "?to=a@b.x%0D%0ABcc:c@b.x": mistake,
		"Jo%20%3Ca@b.x%3E": mistake, "a..b@b.x": mistake, "a@b.x,": mistake, "a@localhost": mistake, "a@%FF.x": mistake,
	} {
		got := ""
		if u, err := ParseIODEF("mailto:" + value); err == nil {
			got = u.Opaque
		}
		for _, p := range Lint([]Record{{Tag: "iodef", Value: "mailto:" + value}}) {
			got += map[bool]string{false: warning, true: mistake}[p.Severe]
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", value, got, want)
		}
	}
}

// FuzzRecord holds every form of a record to the same bytes.
func FuzzRecord(f *testing.F) {
	for _, seed := range []string{
		"\x00\x05issueca.x; a=b", "\x80\x03a \\\\065\"\xff\\", "\x00\x05iodefmailto:a@b.x", "\x00\x01a",
		"\x00\x01a" + strings.Repeat(`\`, 1100),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, rdata []byte) {
		_, _ = ParseRecord(string(rdata))
		rec, err := UnpackRecord(rdata)
		if err != nil || len(rdata) > 60000 {
			return
		}
		same := func(form string, got Record, err error) {
			if err != nil || got != rec || string(got.Pack()) != string(rdata) {
				t.Fatalf("%s: %q became %v: %v", form, rdata, got, err)
			}
		}
		got, err := ParseRecord(rec.String())
		same("text", got, err)
		encoded, _ := json.Marshal(rec)
		err = json.Unmarshal(encoded, &got)
		same("JSON", got, err)
		m := &dns.Msg{Answer: []dns.RR{rec.RR(".", 0)}}
		got, err = FromRR(m.Answer[0])
		same("RR", got, err)
		wire, err := m.Pack()
		if err != nil || m.Unpack(wire) != nil {
			t.Fatalf("%q: %v", rdata, err)
		}
		got, err = FromRR(m.Answer[0])
		same("wire", got, err)

		texts := rec.String()
		for _, p := range Lint([]Record{rec}) {
			texts += p.Message
		}
		for _, rules := range []Rules{RFC8659, Draft15} {
			v, _ := Decide(Request{Issuers: []string{"ca.x"}, Rules: rules}, "a.x", []Record{rec})
			texts += v.Detail
			if v.Reason == Authorized &&
				!strings.HasPrefix(strings.ToLower(strings.TrimLeft(rec.Value, " \t")), "ca.x") {
				t.Fatalf("%v authorises ca.x", rec)
			}
		}
		if u, err := ParseIODEF(rec.Value); err == nil {
			texts += u.Opaque + u.String()
		}
		if strings.ContainsFunc(texts, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("unprintable: %q", texts)
		}
	})
}
