package docs

import (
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
