package nta

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestAddWarnsOfAMissingDomainOnly(t *testing.T) {
	t.Parallel()
	h := hierarchy(t)
	relay := harness.NewRelay(t, h.Resolver(t).Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		switch q := query.Question[0]; {
		case q.Name == "www.mybroken.test." && q.Qtype != dns.TypeA:
			reply.Rcode = dns.RcodeNameError
		case q.Name == "partly.test." && q.Qtype != dns.TypeDS:
			soa, _ := dns.NewRR("test. 60 SOA ns. h. 1 1 1 1 1")
			reply.Rcode, reply.Answer, reply.Ns = dns.RcodeNameError, nil, []dns.RR{soa}
		case q.Name == "mybroken.test.":
			reply.Rcode, reply.Answer, reply.Ns = dns.RcodeNameError, nil, nil
		case q.Name == "compact.plain.test.":
			reply.Rcode, reply.Ns = dns.RcodeSuccess, append(reply.Ns, &dns.NSEC{
				Hdr:        dns.RR_Header{Name: q.Name, Rrtype: dns.TypeNSEC, Class: dns.ClassINET},
				NextDomain: `\000.` + q.Name, TypeBitMap: []uint16{dns.TypeNXNAME},
			})
		}
		return reply
	})
	for name, validate := range map[string]string{
		"validated":       "validate {\ntrust_anchor " + h.Anchor + "\n}",
		"insecure":        "validate {\ninsecure test\ntrust_anchor " + h.Anchor + "\n}",
		"no trust anchor": "validate {\nroot_anchor off\ntrust_anchor " + h.Dir + "/dsset-lower.broken.test.\n}",
		"no validate":     "",
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nnta\n%s\nforward . %s\n}", validate, relay.Addr))
			for args, missing := range map[string]bool{
				"typo.good.test":                          true,
				"typo.broken.test":                        true,
				"typo.plain.test":                         true,
				"compact.plain.test":                      true,
				"typo.test --probe www.typo.test/A":       true,
				"partly.test":                             false,
				"broken.test":                             false,
				"www.broken.test":                         false,
				"mybroken.test":                           false,
				"www.mybroken.test":                       false,
				"www.good.test --probe a.www.good.test/A": false,
			} {
				r := s.Must(t, strings.Fields("nta add "+args)...)
				if strings.Contains(r.Stdout+r.Stderr, "does not exist") != missing {
					t.Errorf("%s: %+v", args, r)
				}
			}
		})
	}
}
