package rrsetguard

import (
	"fmt"
	"testing"

	_ "github.com/coredns/coredns/plugin/cache"
	_ "github.com/coredns/coredns/plugin/forward"
	"github.com/miekg/dns"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

// upstream returns a forward directive to a server that always gives answer.
func upstream(t *testing.T, answer ...string) string {
	records := pt.Records(answer...)
	return "forward . " + harness.Mock(t, func(w dns.ResponseWriter, r *dns.Msg) {
		m := new(dns.Msg).SetReply(r)
		m.Answer, m.Compress = records, true
		_ = w.WriteMsg(m)
	})
}

func TestModes(t *testing.T) {
	unequal := []string{"a.test. 300 A 127.0.0.1", "a.test. 60 A 127.0.0.2", "a.test. 60 A 127.0.0.2"}
	clash := []string{"a.test. 60 CNAME b.test.", "a.test. 60 A 127.0.0.1"}
	for _, c := range []struct {
		name, directives string
		answer           []string
		want             string
	}{
		{"repair", "rrsetguard", unequal, "NOERROR 60 60"},
		{"audit", "rrsetguard {\nmode audit\n}", unequal, "NOERROR 300 60 60"},
		{"another zone", "rrsetguard b.test", unequal, "NOERROR 300 60 60"},
		{"max_ttl", "rrsetguard {\nmax_ttl 10s\n}", unequal, "NOERROR 10 10"},
		{"a clash passes", "rrsetguard", clash, "NOERROR 60 60"},
		{"strict", "rrsetguard {\nmode strict\n}", clash, "SERVFAIL"},
		{"cache gets it mended", "rrsetguard\ncache", []string{"a.test. 2147483648 A 127.0.0.1"}, "NOERROR 5"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := pt.Start(t, c.directives, upstream(t, c.answer...))
			reply := s.Ask("a.test", dns.TypeA)
			got := dns.RcodeToString[reply.Rcode]
			for _, rr := range reply.Answer {
				got += fmt.Sprint(" ", rr.Header().Ttl)
			}
			pt.Want(t, "the rcode and TTLs", got, c.want)
			pt.Concurrently(t, s.Expect("a.test", dns.TypeA, reply.Rcode), func() {})
		})
	}
}

func TestAnRRSetIsNotCut(t *testing.T) {
	var many []string
	for i := range 100 {
		many = append(many, fmt.Sprint("a.test. 60 A 127.0.0.", i))
	}
	s := pt.Start(t, "rrsetguard", upstream(t, many...)+" {\nforce_tcp\n}")
	reply := harness.Exchange(t, "udp", s.Addr, harness.Question("a.test", dns.TypeA))
	pt.Want(t, "TC", reply.Truncated, true)
	pt.Want(t, "records over UDP", len(reply.Answer), 0)
	pt.Want(t, "records over TCP", len(s.Ask("a.test", dns.TypeA).Answer), 100)
}
