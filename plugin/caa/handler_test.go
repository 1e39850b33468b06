package caa

import (
	"testing"

	_ "github.com/coredns/coredns/plugin/forward"
	"github.com/miekg/dns"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestPolicyFillsInOnlyWhereTheBackendSurelyHasNone(t *testing.T) {
	const soa = "a.test. 60 SOA ns.a.test. hostmaster.a.test. 1 1 1 1 60"
	const signature = "a.test. 60 RRSIG SOA 13 2 60 20300101000000 20200101000000 1 a.test. AAAA"
	for name, c := range map[string]struct {
		rcode             int
		answer, authority []dns.RR
		want              string
	}{
		"no data":     {authority: pt.Records(soa), want: "ours.test"},
		"no name":     {rcode: dns.RcodeNameError, authority: pt.Records(soa), want: "ours.test"},
		"its own set": {answer: pt.Records(`a.test. CAA 0 issue "theirs.test"`), want: "theirs.test"},
		"a failure":   {rcode: dns.RcodeServerFailure},
		"a referral":  {authority: pt.Records("a.test. NS ns.b.test.")},
		"signed":      {authority: pt.Records(soa, signature)},
	} {
		t.Run(name, func(t *testing.T) {
			backend := harness.Mock(t, func(w dns.ResponseWriter, r *dns.Msg) {
				m := new(dns.Msg).SetRcode(r, c.rcode)
				m.Answer, m.Ns = c.answer, c.authority
				_ = w.WriteMsg(m)
			})
			s := pt.Start(t, "caa a.test {\nissue ours.test\n}", "forward . "+backend)
			reply, got := s.Ask("a.test", dns.TypeCAA), ""
			for _, rr := range reply.Answer {
				got += rr.(*dns.CAA).Value
			}
			pt.Want(t, "the CA", got, c.want)
			pt.Concurrently(t, s.Expect("a.test", dns.TypeCAA, reply.Rcode), func() {})
			pt.Want(t, "records below the apex", len(s.Ask("www.a.test", dns.TypeCAA).Answer), len(c.answer))
		})
	}
}

func TestPolicyWithoutABackend(t *testing.T) {
	s := pt.Start(t, "caa a.test {\nissue ca.test\nttl 5m\n}")
	pt.WantText(t, s.Ask("a.test", dns.TypeCAA).String(), "300\tIN\tCAA\t0 issue \"ca.test\"", " aa ")
	pt.Want(t, "another type", s.Ask("a.test", dns.TypeA).Rcode, dns.RcodeServerFailure)
}
