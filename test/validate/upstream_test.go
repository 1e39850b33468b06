package validate

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// habit is what an upstream does to a good reply. It returns nil to drop it.
type habit func(query, reply *dns.Msg, udp bool) *dns.Msg

func withHabit(t *testing.T, upstream string, do habit) string {
	return harness.Mock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		reply, _, err := (&dns.Client{Net: "tcp", Timeout: harness.Patience}).Exchange(query, upstream)
		if err != nil {
			return
		}
		if reply = do(query, reply, w.RemoteAddr().Network() == "udp"); reply != nil {
			reply.Compress = true
			_ = w.WriteMsg(reply)
		}
	})
}

func strips(_, reply *dns.Msg, _ bool) *dns.Msg {
	isDNSSEC := func(rr dns.RR) bool {
		return hasType(&dns.Msg{Answer: []dns.RR{rr}}, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3)
	}
	reply.Answer, reply.Ns = slices.DeleteFunc(reply.Answer, isDNSSEC), slices.DeleteFunc(reply.Ns, isDNSSEC)
	return reply
}

func mustRR(text string) dns.RR {
	rr, err := dns.NewRR(text)
	if err != nil {
		panic(err)
	}
	return rr
}

// habits returns new ones, since some have a memory.
func habits() map[string]habit {
	var seen sync.Map
	first := func(query *dns.Msg, qtype uint16) bool {
		_, again := seen.LoadOrStore(query.Question[0], true)
		return !again && query.Question[0].Qtype == qtype && query.Question[0].Name == "test."
	}
	return map[string]habit{
		"strips": strips,
		"truncates": func(_, reply *dns.Msg, udp bool) *dns.Msg {
			if udp {
				reply.Truncated, reply.Answer, reply.Ns = true, nil, nil
			}
			return reply
		},
		"ignores the size": func(_, reply *dns.Msg, _ bool) *dns.Msg { return reply },
		"drops one": func(query, reply *dns.Msg, _ bool) *dns.Msg {
			return map[bool]*dns.Msg{false: reply}[first(query, dns.TypeDS)]
		},
		"empties one": func(query, reply *dns.Msg, _ bool) *dns.Msg {
			if first(query, dns.TypeDNSKEY) {
				reply.Answer = nil
			}
			return reply
		},
		"lacks EDNS": func(query, reply *dns.Msg, udp bool) *dns.Msg {
			if query.IsEdns0() != nil {
				return new(dns.Msg).SetRcode(query, dns.RcodeFormatError)
			}
			if udp {
				reply.Truncate(dns.MinMsgSize)
			}
			return reply
		},
		"filters": func(query, reply *dns.Msg, _ bool) *dns.Msg {
			if query.Question[0].Name == "www.nsec.test." {
				reply.Rcode, reply.Answer, reply.Ns = dns.RcodeNameError, nil, nil
			}
			return reply
		},
		"synthesises": func(query, reply *dns.Msg, _ bool) *dns.Msg {
			if q := query.Question[0]; q.Qtype == dns.TypeAAAA && !query.CheckingDisabled {
				reply.Answer, reply.Ns = []dns.RR{mustRR(q.Name + " 60 AAAA 64:ff9b::c000:201")}, nil
			}
			return reply
		},
	}
}

// Alone, an upstream's habit must cost us no more than it costs Unbound. Beside a good
// one it must cost nothing, so we are compared with Unbound behind the good one.
func upstreamHabits(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	const peer = "  trust-anchor-file: %q\n  aggressive-nsec: no\n"
	behindGood := harness.Unbound(t, upstream.Port(), fmt.Sprintf(peer, h.Anchor))
	for name := range habits() {
		t.Run(name, func(t *testing.T) {
			spoiled := func() string { return withHabit(t, upstream.Addr, habits()[name]) }
			unbound := harness.Unbound(t, int(netip.MustParseAddrPort(spoiled()).Port()), fmt.Sprintf(peer, h.Anchor))
			alone := start(t, h.Anchor, spoiled(), "", "")
			beside := start(t, h.Anchor, spoiled()+" "+upstream.Addr+" {\npolicy sequential\n}", "", "")
			for _, question := range []string{
				"www.nsec.test A", "nope.nsec3.test A", "x.wild.nsec.test A", "www.plain.test A", "many.plain.test A",
				"www.altered.test A", "www.plain.test AAAA", "www.nsec3.test AAAA",
			} {
				qname, qtype, _ := strings.Cut(question, " ")
				outcome := func(addr string) string {
					m := harness.Exchange(t, "tcp", addr, harness.Question(qname, dns.StringToType[qtype]))
					return fmt.Sprintln(dns.RcodeToString[m.Rcode], status(m), data(m.Answer))
				}
				theirs, good := outcome(unbound.Addr), outcome(behindGood.Addr)
				if got := outcome(alone.Addr); got != theirs &&
					(got != good || !strings.HasPrefix(theirs, "SERVFAIL")) {
					t.Errorf("%s, alone: we say %s and Unbound %s", question, got, theirs)
				}
				// An address made up for an unsigned name is as good as none.
				if got := outcome(beside.Addr); got != good && (name != "synthesises" || got != theirs) {
					t.Errorf("%s, beside a good one: we say %s, want %s", question, got, good)
				}
			}
		})
	}
}

func avoidedUpstream(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	var asked atomic.Int32
	bad, metrics := withHabit(t, upstream.Addr, func(query, reply *dns.Msg, udp bool) *dns.Msg {
		asked.Add(1)
		return strips(query, reply, udp)
	}), harness.Port(t)
	s := start(t, h.Anchor, bad+" "+upstream.Addr+" {\npolicy sequential\n}", "", "prometheus "+harness.Addr(metrics))
	harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA)
	asked.Store(0)
	for i := range 20 {
		if m := harness.Ask(t, s.Addr, fmt.Sprintf("%d.wild.nsec.test", i), dns.TypeA); status(m) != "secure" {
			t.Error(m)
		}
	}
	s.WaitLog("Upstream " + bad + " keeps failing")
	if asked.Load() > 0 {
		t.Errorf("it was asked %d more times", asked.Load())
	}
	for range 5 {
		harness.Ask(t, s.Addr, fmt.Sprintf("%d.expired.test", asked.Add(1)), dns.TypeA)
	}
	for to, want := range map[string]float64{bad: 1, upstream.Addr: 0} {
		if got := harness.Metric(t, metrics, "coredns_validate_upstream_avoided", `to="`+to+`"`); got != want {
			t.Errorf("%s: avoided is %v", to, got)
		}
	}
	if harness.Metric(t, metrics, "coredns_validate_upstream_failures_total", `to="`+bad+`"`) < 3 {
		t.Error("its failures were not counted")
	}
}

func answering(t *testing.T, edit func(query, reply *dns.Msg)) string {
	return harness.Mock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		edit(query, reply)
		_ = w.WriteMsg(reply)
	})
}

func forwardSettings(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	relay := harness.NewRelay(t, upstream.Addr)
	denying := answering(t, func(_, reply *dns.Msg) { reply.Rcode = dns.RcodeNameError })
	overTCP := withHabit(t, upstream.Addr, func(_, reply *dns.Msg, udp bool) *dns.Msg {
		if udp {
			t.Error("force_tcp does not hold")
		}
		return reply
	})
	for _, forward := range []string{
		denying + " {\nnext NXDOMAIN\n}\nforward . " + upstream.Addr,
		denying + " " + upstream.Addr + " {\npolicy sequential\nfailover NXDOMAIN\n}",
		harness.Addr(harness.Port(t)) + " " + upstream.Addr + " {\npolicy sequential\n}",
		overTCP + " {\nforce_tcp\n}",
	} {
		s := start(t, h.Anchor, forward, "", "")
		for name, want := range map[string]string{"www.plain.test": "insecure", "www.nsec.test": "secure"} {
			if m := harness.Ask(t, s.Addr, name, dns.TypeA); status(m) != want || len(m.Answer) == 0 {
				t.Errorf("forward . %s:\n%v", forward, m)
			}
		}
	}

	s := start(t, h.Anchor, relay.Addr+" {\nexcept nsec.test\n}", "", "")
	harness.Ask(t, s.Addr, "payroll.nsec.test", dns.TypeDS)
	harness.Ask(t, s.Addr, "nsec.test", dns.TypeDS)
	if sent := relay.Queries(); len(sent) > 0 {
		t.Errorf("sent despite except: %v", sent[0].Question)
	}

	relay.Edit(func(query, _ *dns.Msg) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure) })
	began := time.Now()
	for range 30 {
		harness.Ask(t, s.Addr, "www.plain.test", dns.TypeA)
	}
	if sent := len(relay.Queries()); sent > 3*(1+int(time.Since(began)/(5*time.Second))) {
		t.Errorf("30 retries took %d queries", sent)
	}
}

func privateNames(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if strings.HasSuffix(query.Question[0].Name, ".internal.") {
			reply.Ns = nil
		}
		return reply
	})
	router := answering(t, func(query, reply *dns.Msg) {
		switch q := query.Question[0]; {
		case q.Name == "old.corp." && query.IsEdns0() != nil:
			reply.Rcode, reply.Question = dns.RcodeFormatError, nil
		case strings.HasPrefix(q.Name, "app."):
			reply.Answer = []dns.RR{
				mustRR(q.Name + " 60 CNAME www.nsec.test."), mustRR("www.nsec.test. 60 A 192.0.2.66"),
			}
		case q.Name == "db.corp.":
			reply.Answer = []dns.RR{mustRR("db.corp. 60 CNAME ns.own.test.")}
		case q.Qtype == dns.TypeA:
			reply.Answer = []dns.RR{mustRR(q.Name + " 60 A 192.0.2.8")}
		case q.Qtype == dns.TypeSRV:
			reply.Answer = []dns.RR{mustRR(q.Name + " 60 SRV 1 1 1 node.corp.")}
			reply.Extra = []dns.RR{mustRR("node.corp. 60 A 192.0.2.7"), mustRR("www.nsec.test. 60 A 192.0.2.66")}
		}
	})
	private := "forward plain.test " + router + "\nforward corp " + router + "\n"
	zone := "file " + harness.WriteFile(t, harness.Dir(t), "zone", ownZone) + " own.test\n"
	for _, s := range []*harness.Server{
		start(t, h.Anchor, relay.Addr, "insecure corp", zone+private),
		start(t, h.Anchor, relay.Addr+" {\nexcept plain.test corp\n}\n"+private, "insecure corp", zone),
	} {
		for question, want := range map[string]string{
			"www.plain.test A": "192.0.2.8", "old.corp A": "192.0.2.8", "db.corp A": "status: NOERROR",
			"web.corp SRV": "192.0.2.7", "app.corp A": "192.0.2.2", "www.nsec.test.ec2.internal A": "status: NXDOMAIN",
		} {
			qname, qtype, _ := strings.Cut(question, " ")
			got := harness.Ask(t, s.Addr, qname, dns.StringToType[qtype]).String()
			if !strings.Contains(got, want) || strings.Contains(got, "192.0.2.66") {
				t.Errorf("want %s, got\n%s", want, got)
			}
		}
	}
	blocks := start(t, h.Anchor, relay.Addr+"\n}\nplain.test:{port} {\n{bind}\nvalidate {\ntrust_anchor "+h.Anchor+
		"\n}\nforward . "+router, "", "")
	if m := harness.Ask(t, blocks.Addr, "www.plain.test", dns.TypeA); len(m.Answer) == 0 {
		t.Errorf("with a block for the router:\n%v", m)
	}
	if m := harness.Ask(t, blocks.Addr, "app.plain.test", dns.TypeA); !strings.Contains(m.String(), "192.0.2.2") {
		t.Errorf("an alias that leaves that block:\n%v", m)
	}
	for _, query := range relay.Queries() {
		if name := query.Question[0].Name; strings.HasSuffix(name, "corp.") || strings.HasSuffix(name, "own.test.") {
			t.Errorf("%s was sent out", name)
		}
	}
}

func whatPassesThrough(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(_, reply *dns.Msg) *dns.Msg {
		if opt := reply.IsEdns0(); opt != nil {
			opt.Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeFiltered}}
		}
		return reply
	})
	s := start(t, h.Anchor, relay.Addr, "insecure plain.test", "rewrite edns0 local set 20292 0x0102\nbufsize 700")
	for range 2 {
		if m := harness.Ask(t, s.Addr, "www.plain.test", dns.TypeA); harness.EDE(m, 17) == nil {
			t.Errorf("the extended error is lost:\n%v", m)
		}
	}
	if sent := relay.Queries(); len(sent) != 1 || !strings.Contains(sent[0].String(), "20292:0x0102") ||
		sent[0].IsEdns0().UDPSize() != 700 {
		t.Errorf("sent %v", sent)
	}
}
