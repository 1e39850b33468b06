package validate

import (
	"path/filepath"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

const ownZone = "$TTL 300\n@ SOA ns h 1 3600 600 86400 60\n@ NS ns\nns A 127.0.0.1\nwww CNAME www.nsec.test.\n" +
	"broken CNAME www.altered.test.\n"

func pluginsEarnNoTrust(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if q := query.Question[0]; q.Name == "www.alg8.test." && q.Qtype == dns.TypeAAAA {
			reply.Ns = nil
		} else if q.Name == "www.alg10.test." && q.Qtype == dns.TypeAAAA {
			reply.Answer, reply.Ns = []dns.RR{mustRR(q.Name + " 60 AAAA 2001:db8::66")}, nil
		}
		return reply
	})
	zone := harness.WriteFile(t, harness.Dir(t), "zone", ownZone)
	for _, c := range [][4]string{
		{"rewrite cname exact www.nsec.test. www.plain.test.", "alias.nsec.test", "A", "insecure"},
		{"rewrite name exact mine.test www.nsec.test", "mine.test", "A", "insecure"},
		{"rewrite name suffix .mine.test. .nsec.test. answer auto", "nope.mine.test", "A", "insecure"},
		{"rewrite ttl exact www.nsec.test 9999", "www.nsec.test", "A", "insecure"},
		{"rewrite ttl exact www.nsec.test 5", "www.nsec.test", "A", "secure"},
		{"rewrite rcode exact nope.nsec.test NXDOMAIN NOERROR", "nope.nsec.test", "A", "insecure"},
		{"rewrite rcode exact www.altered.test SERVFAIL NOERROR", "www.altered.test", "A", "bogus"},
		{"dns64 {\nallow_ipv4\n}", "www.nsec.test", "AAAA", "insecure"},
		{"dns64 {\nallow_ipv4\n}", "www.alg8.test", "AAAA", "bogus"},
		{"dns64 {\nallow_ipv4\n}", "www.alg10.test", "AAAA", "bogus"},
		{"dns64 {\nallow_ipv4\n}", "www.altered.test", "AAAA", "bogus"},
		{"file " + zone + " own.test", "www.own.test", "A", "insecure"},
		{"file " + zone + " own.test", "broken.own.test", "A", "bogus"},
		{"ixfrsec own.test {\nfile " + zone + "\nnotify off\n}", "broken.own.test", "A", "bogus"},
	} {
		for _, more := range []string{"", "\nrrsetguard\ncache"} {
			s := start(t, h.Anchor, relay.Addr, "", c[0]+more)
			for range 2 {
				m := harness.Ask(t, s.Addr, c[1], dns.StringToType[c[2]])
				if status(m) != c[3] || c[3] == "bogus" && len(m.Answer) > 0 {
					t.Errorf("%q: want %s, got\n%v", c[0]+more, c[3], m)
				}
			}
			s.Kill()
		}
	}
}

func stockCache(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	relay := harness.NewRelay(t, upstream.Addr)
	hosts := harness.WriteFile(t, harness.Dir(t), "hosts", "192.0.2.9 own.test\n")
	s := start(t, h.Anchor, relay.Addr, "",
		"cache 2 {\nserve_stale\nkeepttl\ndisable denial\n}\nhosts "+hosts+" {\nreload 100ms\nfallthrough\n}")
	s.WaitLog("cache: keepttl does not apply to forward's signed replies")
	for _, name := range []string{"own.test", "www.nsec.test"} {
		if m := harness.Ask(t, s.Addr, name, dns.TypeA); m.Answer[0].Header().Ttl > 2 {
			t.Errorf("the TTL is not capped:\n%v", m)
		}
	}
	harness.WriteFile(t, filepath.Dir(hosts), "hosts", "")
	harness.Eventually(t, "a deleted name to go", func() bool {
		return harness.Ask(t, s.Addr, "own.test", dns.TypeA).Rcode == dns.RcodeNameError
	})
	relay.Edit(func(query, _ *dns.Msg) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure) })
	harness.Eventually(t, "a stale answer", func() bool {
		m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA)
		return len(m.Answer) > 0 && harness.EDE(m, dns.ExtendedErrorCodeStaleAnswer) != nil
	})
	harness.Dnskeel(t, s.Dir, "flush", "test")
	if m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA); len(m.Answer) > 0 {
		t.Errorf("the stock cache has kept it:\n%v", m)
	}
}
