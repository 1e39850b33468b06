// Package caa tests the caa plugin, "dnskeel caa" and POST /v1/caa/check in the
// built binaries, against zones signed by BIND's tools behind a real recursor.
package caa

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/test/harness"
)

// world is a signed hierarchy, its name server and a recursor.
type world struct {
	*harness.Hierarchy
	auth, resolver *harness.Process
	reports        atomic.Int32
}

func stripCAA(signed string) (kept string) {
	for line := range strings.Lines(signed) {
		if f := strings.Fields(line); len(f) < 5 || f[3] != "CAA" && f[4] != "CAA" {
			kept += line
		}
	}
	return kept
}

func newWorld(t *testing.T) *world {
	w := new(world)
	web := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { w.reports.Add(1) }))
	t.Cleanup(web.Close)
	var big strings.Builder
	for i := range 999 {
		fmt.Fprintf(&big, "big CAA 0 issue \"ca%d.example\"\n", i)
	}
	const ours = "@ CAA 0 issue \"ca.example\"\n"
	const nobody = "@ CAA 0 issue \";\""
	sha1Key := []string{"-a RSASHA1 -b 1024 -f KSK"}
	w.Hierarchy = harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "com."},
		harness.Zone{Name: "signed.com.", Records: ours + big.String() + `
big CAA 0 issue "ca.example"
@ CAA 0 issuewild ";"
@ CAA 0 issuemail "mail.example"
@ CAA 0 iodef "` + strings.Replace(web.URL, "127.0.0.1", "ns.signed.com", 1) + `"
www A 127.0.0.1
xn--bcher-kva CAA 0 issue "other.example"
spelt CAA 0 IsSuE "CA.example; path=a\\b\\065"
long CAA 0 issue "ca.example; x=` + strings.Repeat("y", 1500) + `"
critical CAA 128 tbs "Unknown"
bound CAA 0 issue "ca.example; accounturi=https://ca.example/1; validationmethods=dns-01"
alias CNAME host.closed.com.
*.wild CNAME closed.com.
moved DNAME closed.com.
tobogus CNAME expired.com.
`},
		harness.Zone{Name: "closed.com.", Sign: "-3 -", Records: "@ CAA 0 issue \";\"\nhost A 127.0.0.1"},
		harness.Zone{Name: "open.com."},
		harness.Zone{Name: "unsigned.com.", Unsigned: true, Records: ours + "alias CNAME closed.com."},
		harness.Zone{Name: "expired.com.", Sign: harness.Expired, Records: ours},
		harness.Zone{Name: "sha1.com.", Keys: sha1Key, Sign: "-z", Records: ours},
		harness.Zone{Name: "cutsha1.com.", Keys: sha1Key, Sign: "-z", Records: nobody, Edit: stripCAA},
		harness.Zone{Name: "iterated.com.", Sign: "-3 - -H 51", Records: nobody, Edit: stripCAA},
		harness.Zone{Name: "stripped.com.", Records: nobody, Edit: stripCAA})
	// NSD refuses tags in upper case, and long values.
	zones := ""
	for _, z := range w.Zones {
		zones += fmt.Sprintf("zone %q { type primary; file %q; };\n", z.Name, w.File(z.Name))
	}
	w.auth = harness.BIND(t, harness.Dir(t), harness.Port(t), "recursion no; max-records-per-type 0;", zones)
	w.resolver = harness.Recursor(t, w.auth.Port(), "")
	return w
}

func (w *world) check(t *testing.T, dir, args string) harness.Result {
	t.Helper()
	if !strings.Contains(args, "--no-dnssec") {
		args += " --trust-anchor " + w.Anchor
	}
	return harness.Dnskeel(t, dir,
		strings.Fields("caa check --issuer ca.example --timeout 1m --resolver "+w.resolver.Addr+" "+args)...)
}

func expect(t *testing.T, r harness.Result, status int, words string) {
	t.Helper()
	if r.Status != status || !strings.Contains(r.Stdout+r.Stderr, words) {
		t.Errorf("want status %d and %q, got %d:\n%.2000s%s", status, words, r.Status, r.Stdout, r.Stderr)
	}
}

var cases = []struct {
	args   string
	status int
	words  string
}{
	{"www.signed.com a.b.none.signed.com", 0, `signed.com. CAA 0 issue "ca.example"`},
	{"www.signed.com *.signed.com", 1, `add signed.com. CAA 0 issuewild "ca.example"`},
	{"me@signed.com", 1, "no issuemail record names ca.example"},
	{"me@signed.com --issuer mail.example", 0, "permitted"},
	{"Bücher.signed.com", 1, "xn--bcher-kva.signed.com: denied"},
	{"spelt.signed.com", 0, `0 IsSuE "CA.example; path=a\\b\\065"`},
	{"long.signed.com big.signed.com", 0, "(secure)"},
	{"critical.signed.com", 1, `"tbs" is critical`},
	{"bound.signed.com", 1, "give --account-uri"},
	{"bound.signed.com --account-uri https://ca.example/1", 1, "give --method"},
	{"bound.signed.com --account-uri https://ca.example/1 --method dns-01", 0, "may issue"},
	{"alias.signed.com moved.signed.com host.moved.signed.com", 0, "-> host.closed.com."},
	{"alias.signed.com --rules draft15", 1, "closed.com. CAA"},
	{"moved.signed.com --rules draft15", 1, "moved.signed.com. DNAME"},
	{"a.wild.signed.com", 1, "closed.com. CAA"},
	{"www.open.com", 0, "no CAA records"},
	{"www.unsigned.com", 0, "(insecure)"},
	{"alias.unsigned.com", 1, "closed.com. CAA"},
	{"expired.com", 3, "signature expired"},
	{"tobogus.signed.com", 3, "signature expired"},
	{"stripped.com", 3, "DNSSEC validation failed"},
	{"sha1.com", 0, "(secure)"},
	{"cutsha1.com", 3, "DNSSEC validation failed"},
	{"iterated.com", 3, "iterations"},
	{"signed.com a.onion", 3, "Tor descriptor"},
}

func TestCommand(t *testing.T) {
	t.Parallel()
	w, dir := newWorld(t), harness.Dir(t)
	verify := func(file, anchor string) harness.Result {
		return harness.Dnskeel(t, dir, "caa", "verify", file, "--trust-anchor", anchor)
	}
	for _, tc := range cases {
		t.Run(tc.args, func(t *testing.T) {
			for _, via := range []string{"", fmt.Sprint(" --authoritative --authoritative-port ", w.auth.Port())} {
				expect(t, w.check(t, dir, tc.args+via+" --evidence e.json"), tc.status, tc.words)
				expect(t, verify("e.json", w.Anchor), tc.status, "archive is verified")
			}
		})
	}
	t.Run("evidence", func(t *testing.T) {
		expect(t, w.check(t, dir, "www.unsigned.com --evidence e.json"), 0, "")
		expect(t, verify("e.json", w.Anchor), 0, "DNSSEC does not vouch for 1 name")
		archive := harness.ReadFile(t, filepath.Join(dir, "e.json"))
		expect(t, verify(harness.WriteFile(t, dir, "mailed", "\ufeff"+strings.ReplaceAll(archive, "\n", "\r\n")),
			w.Anchor), 0, "verified")
		expect(t, verify(harness.WriteFile(t, dir, "altered", strings.Replace(archive, `"time": "2`, `"time": "1`, 1)),
			w.Anchor), 3, "altered")
		expect(t, harness.Dnskeel(t, dir, "caa", "verify", "e.json"), 3, "other trust anchors")
		expect(t, w.check(t, dir, "open.com --evidence no/such/dir"), 3, "evidence was not written")
	})
	t.Run("no-dnssec", func(t *testing.T) {
		expect(t, w.check(t, dir, "expired.com --no-dnssec"), 0, "not validated")
		// The resolver's own validation is then not turned off.
		validating := harness.Unbound(t, w.resolver.Port(), fmt.Sprintf("  trust-anchor-file: %q", w.Anchor))
		expect(t, w.check(t, dir, "expired.com --no-dnssec --resolver "+validating.Addr), 3, "SERVFAIL")
	})
	t.Run("certificate request, JSON", func(t *testing.T) {
		_, key, _ := ed25519.GenerateKey(nil)
		csr, err := x509.CreateCertificateRequest(nil,
			&x509.CertificateRequest{DNSNames: []string{"www.signed.com", "closed.com"}}, key)
		harness.Must(t, err)
		r := w.check(t, dir, "--json --cert "+harness.WriteFile(t, dir, "csr", string(csr)))
		var result caa.Result
		harness.Must(t, json.Unmarshal([]byte(r.Stdout), &result))
		if r.Status != 1 || len(result.Names) != 2 || result.Names[1].Owner != "closed.com." ||
			!result.Names[0].Secure || !result.ValidUntil.After(result.Time) {
			t.Error(r)
		}
	})
	t.Run("a name that is not checked", func(t *testing.T) {
		_, key, _ := ed25519.GenerateKey(nil)
		csr, err := x509.CreateCertificateRequest(nil,
			&x509.CertificateRequest{DNSNames: []string{"signed.com"}, IPAddresses: []net.IP{net.IPv6loopback}}, key)
		harness.Must(t, err)
		const words = `IP address "::1": could not tell: not checked`
		expect(t, w.check(t, dir, "--evidence e.json --cert "+harness.WriteFile(t, dir, "csr", string(csr))), 3, words)
		expect(t, verify("e.json", w.Anchor), 3, words)
	})
	t.Run("reports", func(t *testing.T) {
		expect(t, w.check(t, dir, "*.signed.com --report-allow-private"), 1, "")
		expect(t, w.check(t, dir, "signed.com --report --report-allow-private"), 0, "")
		expect(t, w.check(t, dir, "*.signed.com --report"), 1, "not a public destination")
		expect(t, w.check(t, dir, "*.signed.com --report --report-allow-private --report-to r.xml"), 1, "")
		if doc := harness.ReadFile(t, filepath.Join(dir, "r.xml")); w.reports.Load() != 0 ||
			!strings.Contains(doc, "iodef-2.0") {
			t.Errorf("%d reports sent; written:\n%s", w.reports.Load(), doc)
		}
		expect(t, w.check(t, dir, "*.signed.com --report --report-allow-private"), 1,
			"Reported to http://ns.signed.com")
		if w.reports.Load() != 1 {
			t.Errorf("%d reports sent", w.reports.Load())
		}
	})
	t.Run("usage", func(t *testing.T) {
		for args, words := range map[string]string{
			"": "give the names", "https://a.com/": "not a domain name", "a.com --rules rfc6844": "rfc8659 or draft15",
			"a.com --timeout 5":              "--timeout",
			"a.com --no-dnssec --evidence e": "need validation", "a.com --issuer Let'sEncrypt": "letsencrypt.org",
			"a.com --report-from a@a.com,b@a.com": "one plain",
			"--cert e.json":                       "neither a certificate",
		} {
			expect(t, w.check(t, dir, args), 2, words)
		}
	})
}

func TestResolverThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	silent := harness.Mock(t, func(dns.ResponseWriter, *dns.Msg) {})
	parent := harness.Sign(t, harness.Zone{Name: ".", Unsigned: true, Records: "com. NS ns.root.test."}).Serve(t)
	for resolver, words := range map[string]string{
		silent + " --timeout 100ms": "could not tell", parent.Addr: "referral",
	} {
		expect(t, harness.Dnskeel(t, harness.Dir(t),
			strings.Fields("caa check --issuer ca.example --no-dnssec a.com --resolver "+resolver)...), 3, words)
	}
}

func post(t *testing.T, s *harness.Server, body string) (status int, text string, result caa.Result) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(s.Dir, "dnskeel.sock"))
		}}}
	resp, err := client.Post("http://dnskeel/v1/caa/check", "application/json", strings.NewReader(body))
	harness.Must(t, err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	harness.Must(t, err)
	harness.Must(t, json.Unmarshal(data, &result))
	return resp.StatusCode, string(data), result
}

func TestAPI(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	// control is in a block of its own, and there is no caa directive.
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		"other:{port} {\n{bind}\ncontrol\n}\n.:{port} {\n{bind}\nrrsetguard\nnta\ncache\nvalidate {\ntrust_anchor "+
			w.Anchor+"\ninsecure stripped.com\n}\nforward . "+w.resolver.Addr+"\n}")
	expect(t, harness.Dnskeel(t, s.Dir, "nta", "add", "expired.com"), 0, "")
	if m := harness.Ask(t, s.Addr, "expired.com", dns.TypeCAA); len(m.Answer) == 0 {
		t.Fatalf("the anchor is not in force:\n%v", m)
	}
	for name, want := range map[string]caa.Reason{
		"www.signed.com": caa.Authorized, "*.signed.com": caa.NotAuthorized, "spelt.signed.com": caa.Authorized,
		"big.signed.com":  caa.Authorized,
		"long.signed.com": caa.Authorized, "expired.com": caa.Bogus,
		"stripped.com": caa.Bogus, "cutsha1.com": caa.Bogus,
	} {
		if status, text, r := post(t, s, `{"issuer":"ca.example","names":["`+name+`"]}`); status != 200 ||
			r.Names[0].Reason != want {
			t.Errorf("%s: %d %.600s", name, status, text)
		}
	}
	names := make([]string, caa.MaxNames+1)
	for i := range names {
		names[i] = fmt.Sprintf(`"n%d.signed.com"`, i)
	}
	if status, text, r := post(t, s,
		`{"issuers":["ca.example"],"timeout":"1m","names":[`+strings.Join(names[1:], ",")+`]}`); status != 200 ||
		r.Outcome != caa.Permitted || len(r.Names) != caa.MaxNames {
		t.Errorf("%d %.600s", status, text)
	}
	for body, words := range map[string]string{
		`{"issuer":"ca.example","names":[` + strings.Join(names, ",") + `]}`: "1 to 1000",
		`{"names":["a.com"]}`: "no issuer", `{"issuer":"ca.example","names":["a.com"],"timeout":"2m"}`: "at most 1m",
	} {
		if status, text, _ := post(t, s, body); status != 400 || !strings.Contains(text, words) {
			t.Errorf("%d %.600s", status, text)
		}
	}
}

func TestAPIUsesNoCache(t *testing.T) {
	t.Parallel()
	var issuer atomic.Value
	issuer.Store("ca.example")
	upstream := harness.Mock(t, func(w dns.ResponseWriter, q *dns.Msg) {
		m := new(dns.Msg).SetReply(q)
		m.Answer = []dns.RR{caa.Record{Tag: "issue", Value: issuer.Load().(string)}.RR(q.Question[0].Name, 3600)}
		_ = w.WriteMsg(m)
	})
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "zone", apex+"www CNAME a.com.\n")
	corefile := ".:{port} {\n{bind}\ncontrol\ncache\nforward . " + upstream +
		"\n}\nexample:{port} {\n{bind}\ncache\nfile zone\n}"
	s := harness.CoreDNS(t, dir, harness.Port(t), corefile)
	for _, want := range []caa.Outcome{caa.Permitted, caa.Denied, caa.Denied} {
		for _, name := range []string{"a.com", "www.example"} {
			harness.Ask(t, s.Addr, name, dns.TypeCAA)
			if _, text, r := post(t, s,
				`{"issuer":"ca.example","no_dnssec":true,"names":["`+name+`"]}`); r.Outcome != want {
				t.Errorf("want %s: %s", want, text)
			}
		}
		if issuer.Swap(";") == ";" && !s.Reload(corefile) {
			t.Fatal("reload")
		}
	}
}
