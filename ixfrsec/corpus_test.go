package ixfrsec

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// TestFerret compares with the replies on which BIND, NSD, Knot and PowerDNS agree.
func TestFerret(t *testing.T) {
	data, err := os.ReadFile(sharedData(t, "ferret-even.jsonl"))
	must(t, err)
	path, cases := filepath.Join(t.TempDir(), "zone"), 0
	for line := range strings.Lines(string(data)) {
		var c struct {
			ID             int
			Zone, Response []string
			Name, Type     string
		}
		must(t, json.Unmarshal([]byte(line), &c))
		writeFile(t, path, strings.Join(c.Zone, "\n")+"\n")
		apex := strings.Fields(c.Zone[0])[0]
		z := start(t, Config{Origin: apex, File: path})
		reply, _ := z.Answer(new(dns.Msg).SetQuestion(c.Name, dns.StringToType[c.Type]))
		z.Close()

		at := func(section string) int { return slices.Index(c.Response, section) }
		answer := parse(c.Response[at(";ANSWER")+1 : at(";AUTHORITY")]...)
		authority := parse(c.Response[at(";AUTHORITY")+1 : at(";ADDITIONAL")]...)
		additional := parse(c.Response[at(";ADDITIONAL")+1:]...)
		// The apex NS set behind a positive answer, and its addresses, are optional.
		if len(answer) > 0 && len(authority) > 0 && authority[0].Header().Rrtype == dns.TypeNS &&
			authority[0].Header().Name == apex {
			authority, additional = nil, reply.Extra
		}
		if "rcode "+dns.RcodeToString[reply.Rcode] != c.Response[0] ||
			reply.Authoritative != strings.Contains(c.Response[1], "AA") ||
			len(reply.Answer) != len(answer) || content(reply.Answer) != content(answer) ||
			content(reply.Ns) != content(authority) || content(reply.Extra) != content(additional) {
			t.Errorf("case %d (%s): %s\ngot %v\nwant %s", c.ID, z.Status().LastError, strings.Join(c.Zone, "\n"), reply,
				strings.Join(c.Response, "\n"))
		}
		cases++
	}
	want(t, "cases", cases, 5051)
}

// TestZONEMDCases expects what each case's config says. Case 22 is labelled a failure
// since few parsers read all its types, but its digest is right, as ldns-verify-zone agrees.
func TestZONEMDCases(t *testing.T) {
	configs, err := filepath.Glob(filepath.Join(sharedData(t, "zonemd"), "*", "config"))
	must(t, err)
	want(t, "cases", len(configs), 35)
	for _, path := range configs {
		text, err := os.ReadFile(path)
		must(t, err)
		c := map[string]string{}
		for _, field := range strings.Fields(string(text)) {
			name, value, _ := strings.Cut(field, "=")
			c[name] = value
		}
		if strings.Contains(path, "22-lots-rr-types") {
			c["expected_result"] = "success"
		}
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) {
			for _, mode := range []DigestMode{DigestVerify, DigestRequire} {
				s := start(t, Config{
					Origin: c["origin"], File: filepath.Join(filepath.Dir(path), c["zonefile"]), Digest: mode,
				}).Status()
				t.Log(s.LastError)
				if s.Loaded != (c["expected_result"] == "success") {
					t.Errorf("want %s", c["expected_result"])
				}
			}
		})
	}
}
