package validate

import (
	"context"
	"strings"
	"testing"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/dnstest"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

func TestABogusLookupIsExplainedHoweverAPluginEnds(t *testing.T) {
	for name, c := range map[string]struct {
		rcode  int
		writes bool
	}{
		"writes NOERROR": {dns.RcodeSuccess, true}, "writes SERVFAIL": {dns.RcodeServerFailure, true},
		"returns SERVFAIL": {dns.RcodeServerFailure, false}, "returns REFUSED": {dns.RcodeRefused, false},
	} {
		above := plugin.HandlerFunc(func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
			watchOf(ctx).bogus = &dnssec.Verdict{Status: dnssec.Bogus, Reason: dnssec.SignatureInvalid}
			if c.writes {
				return dns.RcodeSuccess, w.WriteMsg(new(dns.Msg).SetRcode(r, c.rcode).SetEdns0(1232, false))
			}
			return c.rcode, nil
		})
		w := dnstest.NewMultiRecorder(new(test.ResponseWriter))
		query := new(dns.Msg).SetQuestion("alias.test.", dns.TypeA).SetEdns0(1232, false)
		rcode, err := serveWatched(t.Context(), w, query, above)
		if err != nil || !plugin.ClientWrite(rcode) || len(w.Msgs) != 1 || w.Msgs[0].Rcode != dns.RcodeServerFailure ||
			!strings.Contains(w.Msgs[0].String(), "EDE: ") {
			t.Errorf("%s: rcode %d, %v\n%v", name, rcode, err, w.Msgs)
		}
	}
}
