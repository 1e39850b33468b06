package guard

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/rrsetguard"
	"github.com/dnskeel/dnskeel/test/harness"
)

// BIND, NSD, Knot and PowerDNS all gave these replies (dns-groot/FerretDataset),
// so the guard must have nothing to change in them.
func TestRepliesOfRealServersPass(t *testing.T) {
	t.Parallel()
	path, ok := harness.SharedData("ferret-even.jsonl")
	if !ok {
		t.Skip("SKIPPED: the Ferret data is absent")
	}
	for line := range strings.Lines(harness.ReadFile(t, path)) {
		var tc struct {
			Name, Type string
			Response   []string
		}
		harness.Must(t, json.Unmarshal([]byte(line), &tc))
		m := plain(tc.Name, dns.StringToType[tc.Type])
		m.Rcode, m.Authoritative = dns.StringToRcode[strings.TrimPrefix(tc.Response[0],
			"rcode ")], strings.Contains(tc.Response[1], "AA")
		var section *[]dns.RR
		for _, text := range tc.Response {
			if strings.HasPrefix(text, ";") {
				section = map[string]*[]dns.RR{";ANSWER": &m.Answer, ";AUTHORITY": &m.Ns, ";ADDITIONAL": &m.Extra}[text]
			} else if section != nil {
				*section = append(*section, record(t, text)...)
			}
		}
		if out, found := (rrsetguard.Guard{Mode: rrsetguard.Strict}).Apply(m, rrsetguard.Client{Size: 1232}); out != m {
			t.Errorf("%v\n%v", found, m)
		}
	}
}
