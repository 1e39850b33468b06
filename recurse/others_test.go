package recurse

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestTheParentsServerHasABogusCopyOfTheChild(t *testing.T) {
	deep := strings.Repeat("x.", 97) + "a.ent.tld."
	for _, minimal := range []bool{false, true} {
		for question, want := range map[string]string{
			"www.a.ent.tld.": "198.51.100.1", "none.a.ent.tld.": "NXDOMAIN", "a.ent.tld. DNSKEY": "NOERROR",
			"sub.a.ent.tld. DS": "NOERROR", "alias.a.ent.tld. CNAME": "www.a.ent.tld.", deep: "198.51.100.2",
		} {
			run(t, Config{}, func(w *world) {
				w.delegate("a.ent.tld.", "www.a.ent.tld. A 198.51.100.1, alias.a.ent.tld. CNAME www.a.ent.tld.,"+
					"sub.a.ent.tld. NS ns.tld.,"+deep+" A 198.51.100.2", "192.0.2.2", "192.0.2.3")
				parent := w.servers["192.0.2.2"]
				parent.bogus = []string{"a.ent.tld."}
				parent.habit = func(_, reply *dns.Msg, _ bool) *dns.Msg {
					if minimal && reply.Answer != nil {
						reply.Ns, reply.Extra = nil, nil
					}
					return reply
				}
				got := w.validated(question)
				if got != want {
					t.Errorf("%s: got %q, want %q; asked %q", question, got, want, w.sent(""))
				}
				w.expectSent("", 1, 20)
				w.servers["192.0.2.3"].bogus = parent.bogus
				got = w.validated(question)
				if got != "bogus" {
					t.Errorf("%s: got %q from two bogus copies", question, got)
				}
				w.expectSent("", 1, 20)
			})
		}
	}
}

// moved makes a zone whose parent has glue for the old server alone, which it returns.
func (w *world) moved(ns string) *server {
	w.serve("192.0.2.2", "tld.", "a.tld. NS old.a.tld., old.a.tld. A 192.0.2.3, new.tld. A 192.0.2.4")
	w.serve("192.0.2.4", "a.tld.", ns+www)
	return w.serve("192.0.2.3", "a.tld.", ns+"www.a.tld. A 192.0.2.66")
}

func TestOnlyTheChildsOwnServersWork(t *testing.T) {
	habits := map[string]habit{
		"refers to the zone": func(query, _ *dns.Msg, _ bool) *dns.Msg {
			m := new(dns.Msg).SetReply(query)
			m.Ns = parse("a.tld. NS new.tld.")
			return m
		},
		"has no authority": func(_, reply *dns.Msg, _ bool) *dns.Msg { reply.Authoritative = false; return reply },
		"is bogus": onlyNS(func(_, reply *dns.Msg, _ bool) *dns.Msg {
			spoil(reply)
			if reply.Answer != nil {
				reply.Ns = nil
			}
			return reply
		}),
	}
	for name, do := range outspoken {
		habits[name] = onlyNS(do)
	}
	for name, do := range habits {
		run(t, Config{}, func(w *world) {
			w.moved("a.tld. NS new.tld.,").habit = do
			for range 3 {
				got := w.validated("www.a.tld.")
				if got != "198.51.100.1" {
					t.Errorf("%s: got %q; asked %q", name, got, w.sent(""))
				}
			}
		})
	}
}

func TestTheChildsGluelessServersOutrankTheParentsGlue(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.moved("a.tld. NS new.tld.,")
		w.expect("www.a.tld.", "192.0.2.66") // Nothing shows yet that this copy is stale.
		w.expect("www.a.tld.", "198.51.100.1")
	})
	run(t, Config{}, func(w *world) {
		w.serve("192.0.2.1", ".", "dead. NS n.dead., n.dead. A 203.0.113.99")
		w.moved("a.tld. NS n1.dead., a.tld. NS n2.dead.,")
		for _, limit := range []time.Duration{minPatience, time.Second, minPatience} {
			w.expectWithin(limit, "www.a.tld.", "192.0.2.66")
		}
	})
}

func TestLimitQueriesForTheChildsOwnServers(t *testing.T) {
	ns := ""
	for i := range 300 {
		ns += fmt.Sprintf("a.tld. NS n%d.none.tld.,", i)
	}
	run(t, Config{}, func(w *world) {
		old := w.moved(ns)
		for range 3 {
			w.expect("www.a.tld.", "192.0.2.66")
			w.expectSent("", 1, 20)
		}
		w.Flush(".")
		old.habit = onlyNS(broken["fails"])
		for i := range 3 {
			w.expect(fmt.Sprintf("n%d.a.tld.", i), "failed: ")
			w.expectSent("", 1, MaxQueries)
		}
	})
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", "", "192.0.2.3")[0].habit = broken["fails"]
		for i := range 10 {
			w.expect(fmt.Sprintf("n%d.a.tld.", i), "failed: ")
		}
		w.expectSent("a.tld. NS", 1, 1)
	})
}

func TestTheChildsDeadServersLeaveQueriesForTheGlue(t *testing.T) {
	run(t, Config{}, func(w *world) {
		ns := ""
		for zone := range 3 {
			ns += fmt.Sprintf("a.tld. NS ns.gone%d.tld.,", zone)
			for host := range 13 {
				w.serve("192.0.2.2", "tld.", fmt.Sprintf("gone%d.tld. NS n%d.none%[1]d-%[2]d.tld.", zone, host))
			}
		}
		w.moved(ns)
		for range 3 {
			w.expect("www.a.tld.", "192.0.2.66")
			w.expectSent("", 1, maxQueriesAheadOfGlue+3)
		}
	})
}

func TestAChainOfSuchZonesSharesThoseQueries(t *testing.T) {
	run(t, Config{}, func(w *world) {
		const zones = 7
		for i := range zones {
			zone, address := fmt.Sprintf("c%d.tld.", i), fmt.Sprintf("192.0.2.%d", 10+i)
			w.serve("192.0.2.2", "tld.", fmt.Sprintf("%s NS ns.%[1]s, ns.%[1]s A %s", zone, address))
			for host := range 13 {
				w.serve("192.0.2.2", "tld.", fmt.Sprintf("gone%d.tld. NS n.none%[1]d-%d.tld.", i, host))
			}
			data := fmt.Sprintf("www.%s CNAME www.c%d.tld.", zone, i+1)
			if i == zones-1 {
				data = "www." + zone + " A 192.0.2.1"
			}
			w.serve(address, zone, fmt.Sprintf("%s NS ns.gone%d.tld., first.%[1]s A 192.0.2.1, %[3]s", zone, i, data))
			w.expect("first."+zone, "192.0.2.1") // The child's NS set is now known.
		}
		if _, err := w.ask("www.c0.tld."); err != nil {
			t.Error(err)
		}
	})
}
