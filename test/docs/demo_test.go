package docs

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestTheDemoDeniesMissingNames(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	serveDemo(t, "")
	for _, zone := range []string{"example", "signed.example"} {
		// There is a name for each gap between the names of the zones.
		for _, label := range []string{"a", "nosuch", "a.b.nosuch", "other", "typo", "zzz"} {
			m := harness.Ask(t, harness.Addr(1053), label+"."+zone, dns.TypeA)
			if m.Rcode != dns.RcodeNameError || !m.AuthenticatedData {
				t.Error(m)
			}
		}
	}
}

func TestTheDemoWarnsOfAMistypedDomain(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	dir := serveDemo(t, "")
	for _, zone := range []string{"signed.example", "broken.example", "example.org"} {
		for domain, missing := range map[string]bool{zone: false, "nosuch." + zone: true} {
			r := harness.Dnskeel(t, dir, "nta", "add", domain)
			if r.Status != 0 || strings.Contains(r.Stderr, "does not exist") != missing {
				t.Errorf("%s: %+v", domain, r)
			}
		}
	}
}
