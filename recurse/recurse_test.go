package recurse

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

const www = "www.a.tld. A 198.51.100.1"

func TestPrimingAndMinimisation(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.servers["192.0.2.1"].zones["."] = nil
		for _, root := range []string{"192.0.2.1", "192.0.2.9"} {
			w.serve(root, ".", ". NS root., root. A 192.0.2.9, tld. NS ns.tld., ns.tld. A 192.0.2.2")
		}
		w.delegate("a.tld.", "x.y.a.tld. TXT x, z.y.a.tld. TXT z", "192.0.2.3")
		w.expect("x.y.a.tld. TXT", `"x"`)
		w.expect("z.y.a.tld. TXT", `"z"`)
		w.expect("a.tld. DS", "NOERROR")
		want := []string{
			"192.0.2.1 . NS", "192.0.2.9 tld. A", "192.0.2.2 a.tld. A", "192.0.2.3 y.a.tld. A",
			"192.0.2.3 x.y.a.tld. TXT", "192.0.2.3 z.y.a.tld. TXT", "192.0.2.2 a.tld. DS",
		}
		if got := w.sent(""); !slices.Equal(got, want) {
			t.Errorf("asked %q", got)
		}
		w.servers["192.0.2.9"].habit = broken["dead"]
		w.expect("none.", "NXDOMAIN") // The hints are the last resort.
	})
	run(t, Config{NoMinimize: true}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3")
		w.expect("www.a.tld.", "198.51.100.1")
		w.expectSent("www.a.tld.", 3, 3)
	})
}

func TestMinimisationIsRelaxed(t *testing.T) {
	for name, do := range broken {
		run(t, Config{}, func(w *world) {
			w.delegate("a.tld.", "x.ent.a.tld. A 198.51.100.1", "192.0.2.3")[0].habit =
				func(query, reply *dns.Msg, tcp bool) *dns.Msg {
					if query.Question[0].Name == "ent.a.tld." {
						return do(query, reply, tcp)
					}
					return reply
				}
			if got := describe(w.ask("x.ent.a.tld.")); got != "198.51.100.1" {
				t.Errorf("%s: %s", name, got)
			}
		})
	}
}

func TestAliases(t *testing.T) {
	run(t, Config{}, func(w *world) {
		long := strings.Repeat(strings.Repeat("x", 60)+".", 4)
		w.delegate("a.tld.", "c.a.tld. CNAME www.b.tld., d.a.tld. DNAME b.tld., gone.a.tld. CNAME none.b.tld.,"+
			"loop.a.tld. CNAME loop.b.tld., long.a.tld. DNAME "+long, "192.0.2.3")
		w.delegate("b.tld.", "www.b.tld. A 198.51.100.1, loop.b.tld. CNAME loop.a.tld.", "192.0.2.4")
		for question, want := range map[string]string{
			"c.a.tld.": "www.b.tld. 198.51.100.1", "c.a.tld. CNAME": "www.b.tld.",
			"gone.a.tld.":  "none.b.tld. NXDOMAIN",
			"www.d.a.tld.": "b.tld. www.b.tld. 198.51.100.1", "d.a.tld. DNAME": "b.tld.", "d.a.tld.": "NOERROR",
			"loop.a.tld.": "failed: form a loop", "twenty-letters-or-so.long.a.tld.": long + " YXDOMAIN",
		} {
			w.expect(question, want)
		}
		if m, _ := w.ask("gone.a.tld."); len(m.Ns) != 1 || m.Ns[0].Header().Name != "b.tld." ||
			m.Ns[0].Header().Ttl != 60 {
			t.Errorf("want the target's SOA, with its minimum as the TTL:\n%v", m)
		}
	})
}

func TestNothingOutOfBailiwickIsUsed(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.serve("192.0.2.1", ".", "other. NS ns.other., ns.other. A 192.0.2.5")
		w.serve("192.0.2.5", "other.", "host.other. A 192.0.2.6, www.other. A 198.51.100.2")
		// The glue for host.other is not tld's to give, and that for the sibling is.
		w.serve("192.0.2.2", "tld.", "b.tld. NS host.other., host.other. A 192.0.2.66, c.tld. NS ns0.a.tld.")
		w.serve("192.0.2.6", "b.tld.", "www.b.tld. A 198.51.100.3")
		w.serve("192.0.2.3", "c.tld.", "www.c.tld. A 198.51.100.4")
		w.delegate("a.tld.", "c.a.tld. CNAME www.other.",
			"192.0.2.3")[0].habit = func(_, reply *dns.Msg, _ bool) *dns.Msg {
			reply.Answer = append(reply.Answer, parse("www.other. A 192.0.2.66")...)
			reply.Ns, reply.Extra = parse("other. NS evil.a.tld., tld. NS evil.a.tld."),
				parse("evil.a.tld. A 192.0.2.66")
			return reply
		}
		w.expect("www.c.tld.", "198.51.100.4")
		w.expectSent("ns0.a.tld.", 0, 0)
		w.expect("c.a.tld.", "www.other. 198.51.100.2")
		w.expect("www.b.tld.", "198.51.100.3")
		w.expectSent("192.0.2.66", 0, 0)
	})
}

func TestRFC2181Section5_4_1(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.serve("192.0.2.2", "tld.", "a.tld. NS ns.a.tld., ns.a.tld. A 192.0.2.3").habit =
			func(query, reply *dns.Msg, _ bool) *dns.Msg {
				reply.Answer = ownedBy(reply.Extra, dnsname.Of(query.Question[0].Name), dns.TypeA)
				return reply
			}
		for _, address := range []string{"192.0.2.3", "192.0.2.4", "192.0.2.5"} {
			w.serve(address, "a.tld.", "a.tld. NS ns.a.tld., ns.a.tld. A 192.0.2.4, at.a.tld. A "+address)
		}
		w.cfg.NoMinimize = true
		w.expect("ns.a.tld.", "192.0.2.4") // Glue is never an answer.
		w.expect("at.a.tld.", "192.0.2.4") // The host's own address outranks it.

		w.servers["192.0.2.4"].zones["a.tld."] = parse(
			"a.tld. NS new.a.tld., new.a.tld. A 192.0.2.5, at.a.tld. A 192.0.2.4")
		w.expect("at.a.tld.", "192.0.2.4")
		w.expect("at.a.tld.", "192.0.2.5") // So does the child's NS set the parent's.
	})
}

func TestADelegationEndsWithTheParentsTTL(t *testing.T) {
	run(t, Config{}, func(w *world) {
		before := w.servers["192.0.2.2"].zones["tld."]
		w.serve("192.0.2.2", "tld.", "a.tld. 10 NS ns.a.tld., ns.a.tld. A 192.0.2.3")
		w.serve("192.0.2.3", "a.tld.", "a.tld. 9999 NS ns2.a.tld., ns2.a.tld. 9999 A 192.0.2.3,"+www+
			", sub.a.tld. 9999 NS ns.sub.a.tld., ns.sub.a.tld. 9999 A 192.0.2.4")
		w.serve("192.0.2.4", "sub.a.tld.", "sub.a.tld. A 198.51.100.2")
		for range 3 {
			w.expect("www.a.tld.", "198.51.100.1")
			w.expect("sub.a.tld.", "198.51.100.2")
			w.servers["192.0.2.2"].zones["tld."] = before
			time.Sleep(4 * time.Second)
		}
		w.expect("sub.a.tld.", "NXDOMAIN")
		w.expect("www.a.tld.", "NXDOMAIN")
	})
}

func TestFlush(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3")
		w.expect("www.a.tld.", "198.51.100.1")
		w.sent("")
		w.Flush("a.tld")
		w.expect("www.a.tld.", "198.51.100.1")
		w.expectSent("", 2, 2)
	})
}

func TestOneBadServerOfTwo(t *testing.T) {
	for name, do := range broken {
		for bad := range 2 {
			run(t, Config{}, func(w *world) {
				w.delegate("a.tld.", www, "192.0.2.3", "192.0.2.4")[bad].habit = do
				for i := range 20 {
					began := time.Now()
					w.expect(fmt.Sprintf("n%d.a.tld.", i), "NXDOMAIN")
					if time.Since(began) > time.Second/2 {
						t.Errorf("%s: it took %v", name, time.Since(began))
					}
				}
				w.expectSent(fmt.Sprint("192.0.2.", 3+bad), 1, 2)
			})
		}
	}
}

func TestTheFastestServerIsUsed(t *testing.T) {
	run(t, Config{}, func(w *world) {
		servers := w.delegate("a.tld.", www, "192.0.2.3", "192.0.2.4", "192.0.2.5")
		servers[0].rtt, servers[2].rtt = 200*time.Millisecond, 50*time.Millisecond
		for range 30 {
			w.expect("www.a.tld.", "198.51.100.1")
		}
		w.expectSent("192.0.2.4", 28, 28)
		w.delegate("slow.tld.", "x.y.slow.tld. A 198.51.100.1", "192.0.2.6")[0].rtt = 2500 * time.Millisecond
		w.expect("x.y.slow.tld.", "198.51.100.1")
	})
}

func TestOneFamily(t *testing.T) {
	for _, cfg := range []Config{{NoIPv6: true}, {NoIPv4: true}} {
		cfg.Hints = []netip.Addr{netip.MustParseAddr("2001:db8::1")}
		run(t, cfg, func(w *world) {
			w.servers["2001:db8::1"] = w.serve("192.0.2.1", ".", "root. AAAA 2001:db8::1, ns.tld. AAAA 2001:db8::2")
			w.servers["2001:db8::2"] = w.serve("192.0.2.2", "tld.", "ns.tld. AAAA 2001:db8::2")
			w.delegate("a.tld.", www, "192.0.2.3", "2001:db8::3")
			w.expect("www.a.tld.", "198.51.100.1")
			w.expectSent(map[bool]string{true: "::", false: "192."}[cfg.NoIPv6], 0, 0)
		})
	}
}

func TestAHostThatLacksAFamily(t *testing.T) {
	for _, lacks := range []string{"0.0.0.0/0", "::/0"} {
		run(t, Config{Hints: []netip.Addr{netip.MustParseAddr("2001:db8::1")}}, func(w *world) {
			w.servers["2001:db8::1"] = w.serve("192.0.2.1", ".", "root. AAAA 2001:db8::1, ns.tld. AAAA 2001:db8::2")
			w.servers["2001:db8::2"] = w.serve("192.0.2.2", "tld.", "ns.tld. AAAA 2001:db8::2")
			w.delegate("a.tld.", www, "192.0.2.3", "2001:db8::3")
			w.unrouted = netip.MustParsePrefix(lacks)
			w.expectWithin(minPatience, "www.a.tld.", "198.51.100.1")
		})
	}
}

func TestTheBuiltInHintsAreTheDefault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root, asked := &server{zones: map[string][]dns.RR{".": parse(". SOA a. b. 1 1 1 1 1")}}, ""
		r, _ := New(Config{Send: func(_ context.Context, to netip.AddrPort, query *dns.Msg, _ bool) (*dns.Msg, error) {
			if !slices.Contains(RootHints(), to.Addr()) || to.Port() != 53 {
				t.Errorf("asked %v", to)
			}
			asked += query.Question[0].Name + " "
			return root.answer(query), nil
		}})
		got := describe(r.Resolve(t.Context(), new(dns.Msg).SetQuestion("none.", dns.TypeA)))
		if got != "NXDOMAIN" || asked != ". none. " || len(RootHints()) != 2*13 {
			t.Errorf("got %s, asked %s", got, asked)
		}
	})
}

func TestGlueDoesNotReplaceAHostsOwnAddress(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.serve("192.0.2.2", "tld.", "a.tld. NS ns.a.tld., b.tld. NS ns.a.tld., ns.a.tld. A 192.0.2.3")
		w.serve("192.0.2.3", "a.tld.", "ns.a.tld. A 192.0.2.4")
		w.serve("192.0.2.3", "b.tld.", "b.tld. A 192.0.2.66")
		w.serve("192.0.2.4", "b.tld.", "b.tld. A 198.51.100.1")
		w.expect("ns.a.tld.", "192.0.2.4")
		w.expect("b.tld.", "198.51.100.1")
	})
}

func TestIdenticalLookupsAreShared(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3")
		var all sync.WaitGroup
		for i := range 200 {
			all.Go(func() { w.expect(fmt.Sprintf("n%d.a.tld.", i%2), "NXDOMAIN") })
		}
		all.Wait()
		w.expectSent("", 5, 5)
	})
}

func TestFailuresAreCached(t *testing.T) {
	run(t, Config{}, func(w *world) {
		s := w.delegate("a.tld.", www, "192.0.2.3")[0]
		s.habit = broken["dead"]
		for range 10 {
			w.expect("www.a.tld.", "failed: no name server of a.tld answers: 192.0.2.3 is silent")
		}
		w.expectSent("192.0.2.3", 3, 3)
		for i := range 100 {
			w.expect(fmt.Sprintf("n%d.a.tld.", i), "failed: is silent")
		}
		w.expectSent("192.0.2.3", 9, 9)
		s.habit = nil
		time.Sleep(failureTTL)
		w.expect("www.a.tld.", "198.51.100.1")
	})
}

func TestAnotherServerIsAsked(t *testing.T) {
	run(t, Config{}, func(w *world) {
		for i, s := range w.delegate("a.tld.", "", "192.0.2.3", "192.0.2.4", "192.0.2.5") {
			s.zones["a.tld."] = append(s.zones["a.tld."], parse(fmt.Sprint("a.tld. TXT ", i))...)
		}
		l, seen := w.Begin("a.tld.", dns.TypeTXT, MaxQueries), map[string]bool{}
		last := ""
		for m, _ := l.Answer(w.t.Context()); m != nil; m = l.Another(w.t.Context()) {
			last = describe(m, nil)
			seen[last] = true
			if len(seen) == 3 {
				l.Accept()
			}
		}
		if len(seen) != 3 {
			t.Errorf("got %v", seen)
		}
		w.expect("a.tld. TXT", last)
	})
}

func TestLimitQueries(t *testing.T) {
	run(t, Config{}, func(w *world) {
		for i := range 300 {
			w.serve("192.0.2.2", "tld.", fmt.Sprintf(
				"nx.tld. NS n%[1]d.a.tld., fan.tld. NS n.f%[1]d.tld., f%[1]d.tld. NS n.f%[2]d.tld.,"+
					"f%[1]d.tld. NS n.fan.tld., c%[1]d.tld. CNAME c%[2]d.tld.", i, i+1))
		}
		w.serve("192.0.2.2", "tld.", "x.tld. NS n.y.tld., y.tld. NS n.x.tld., self.tld. NS n.self.tld.")
		deep := strings.Repeat("x.", 98) + "a.tld."
		w.delegate("a.tld.", deep+" A 198.51.100.1", "192.0.2.3")
		for _, name := range []string{"www.nx.tld.", "www.fan.tld.", "www.x.tld.", "www.self.tld.", "c0.tld."} {
			w.expect(name, "failed: ")
			w.expectSent("", 1, MaxQueries)
		}
		w.Flush(".")
		w.expect(deep, "198.51.100.1")
		w.expectSent("", 1, 12)
		w.Flush(".")
		w.expect(deep[len(deep)-2*longName:], "NOERROR")
		w.expectSent(" A", maxMinimized, maxMinimized)
	})
}

func TestLimitQueriesInFlight(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3")
		var all sync.WaitGroup
		flood := func(zones int) int {
			for z := range zones {
				zone := fmt.Sprintf("slow%d-%d.tld.", zones, z)
				w.delegate(zone, "", fmt.Sprint("198.51.100.", zones+z))[0].rtt = 2900 * time.Millisecond
				for i := range 3 * maxZoneInFlight {
					all.Go(func() { _, _ = w.ask(fmt.Sprintf("n%d.%s", i, zone)) })
				}
			}
			time.Sleep(2 * time.Second)
			return w.Usage().QueriesInFlight
		}
		if got := flood(1); got < maxZoneInFlight || got > 2*maxZoneInFlight {
			t.Errorf("%d in flight for one zone", got)
		}
		began := time.Now()
		w.expect("www.a.tld.", "198.51.100.1")
		if time.Since(began) > 50*time.Millisecond {
			t.Error("another zone has to wait")
		}
		for z := range 50 {
			w.delegate(fmt.Sprintf("c%d.wild.tld.", z), "", fmt.Sprint("203.0.113.", z))[0].habit = broken["dead"]
			for i := range 100 {
				all.Go(func() { _, _ = w.ask(fmt.Sprintf("n%d.c%d.wild.tld.", i, z)) })
			}
		}
		time.Sleep(2 * time.Second)
		if got := w.Usage().QueriesInFlight; got > 2*(maxGroupInFlight+maxZoneInFlight) {
			t.Errorf("%d in flight for one domain's zones", got)
		}
		w.delegate("good.wild.tld.", "", "192.0.2.3")
		w.expect("good.wild.tld.", "NOERROR")
		all.Wait()
		if got := flood(30); got > 2*maxInFlight {
			t.Errorf("%d in flight in all", got)
		}
		all.Wait()
	})
}

func TestLimitWaitingForRecursion(t *testing.T) {
	run(t, Config{}, func(w *world) {
		var all sync.WaitGroup
		for range maxWaiting {
			all.Go(func() { w.expect("none.", "NXDOMAIN") })
		}
		synctest.Wait()
		w.expect("none.", "failed: too many clients")
		all.Wait()
	})
}

func TestLimitCacheBytes(t *testing.T) {
	run(t, Config{CacheBytes: 20_000}, func(w *world) {
		for i := range 100 {
			zone := fmt.Sprintf("z%d.tld.", i)
			w.delegate(zone, "", "192.0.2.3")
			w.expect(zone, "NOERROR")
		}
		if u := w.Usage(); u.CacheBytes > 20_000 || u.CacheEntries < 5 {
			t.Errorf("%+v", u)
		}
	})
}

func TestReach(t *testing.T) {
	for address, reached := range map[string]bool{
		"127.0.0.1": false, "10.0.0.1": false, "169.254.1.1": false, "100.64.0.1": false, "0.0.0.0": false,
		"224.0.0.1": false, "255.255.255.255": false, "::1": false, "fe80::1": false, "fd00::1": false,
		"ff02::1":        false,
		"64:ff9b::a00:1": false, "64:ff9b::c000:203": true, "10.1.0.1": true, "10.2.0.1": true,
	} {
		cfg := Config{
			Reach: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")},
			Stubs: map[string][]netip.AddrPort{"corp": {netip.MustParseAddrPort("10.2.0.1:53")}},
		}
		run(t, cfg, func(w *world) {
			w.delegate("a.tld.", www, address)
			w.serve("192.0.2.2", "tld.", "b.tld. NS host.tld., host.tld. AAAA ::ffff:127.0.0.1")
			w.expect("www.a.tld.", map[bool]string{true: "198.51.100.1", false: "failed: out of reach"}[reached])
			w.expect("www.b.tld.", "failed: out of reach")
		})
	}
}

func TestLocalNamesAndStubs(t *testing.T) {
	stub := []netip.AddrPort{netip.MustParseAddrPort("10.0.0.1:53")}
	cfg := Config{Hints: RootHints()[:1], Stubs: map[string][]netip.AddrPort{"1.10.in-addr.arpa": stub}}
	run(t, cfg, func(w *world) {
		w.serve("10.0.0.1", "1.10.in-addr.arpa.", "3.2.1.10.in-addr.arpa. PTR host.corp.")
		for question, want := range map[string]string{
			"localhost.": "127.0.0.1", "a.localhost. AAAA": "::1", "1.0.0.127.in-addr.arpa. PTR": "localhost.",
			"0.127.in-addr.arpa.": "NOERROR", "a.invalid.": "NXDOMAIN", "a.test.": "NXDOMAIN", "a.onion.": "NXDOMAIN",
			"3.2.2.10.in-addr.arpa. PTR": "NXDOMAIN", "10.in-addr.arpa.": "NOERROR", "1.d.f.ip6.arpa.": "NXDOMAIN",
		} {
			w.expect(question, want)
		}
		w.expectSent("", 0, 0)
		w.expect("3.2.1.10.in-addr.arpa. PTR", "host.corp.")
	})
}

func TestAWrongReplyDoesNotMatch(t *testing.T) {
	query := new(dns.Msg).SetQuestion("a.tld.", dns.TypeA)
	for name, edit := range map[string]func(*dns.Msg){
		"": func(m *dns.Msg) { m.Question[0].Name = "A.TLD." }, "id": func(m *dns.Msg) { m.Id++ },
		"name": func(m *dns.Msg) { m.Question[0].Name = "b.tld." }, "type": func(m *dns.Msg) { m.Question[0].Qtype++ },
		"class": func(m *dns.Msg) { m.Question[0].Qclass++ }, "no question": func(m *dns.Msg) { m.Question = nil },
		"a query": func(m *dns.Msg) { m.Response = false }, "opcode": func(m *dns.Msg) { m.Opcode++ },
	} {
		m := new(dns.Msg).SetReply(query)
		edit(m)
		if wire, _ := m.Pack(); (matching(query, wire) != nil) != (name == "") {
			t.Errorf("%q is misjudged", name)
		}
	}
}

func TestReadHints(t *testing.T) {
	for text, want := range map[string]string{
		". 9 NS A.ROOT.\nA.ROOT. 9 A 192.0.2.1\na.root. AAAA 2001:db8::1\nb. A 192.0.2.2": "[192.0.2.1 2001:db8::1]",
		". NS a.": "names no root server", ". NS a.\na. A 192.0.2": "hints:2",
		strings.Repeat("\n", maxHintsFile+1): "limit",
	} {
		path := filepath.Join(t.TempDir(), "hints")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(ReadHints(path)); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// FuzzReply has the zone's server say anything. That must not reach beyond its zone.
func FuzzReply(f *testing.F) {
	for _, text := range []string{
		www, "www.a.tld. CNAME www.b.tld., www.b.tld. A 192.0.2.66",
		"a.tld. DNAME b.tld.", "a.tld. SOA a. b. 1 1 1 1 1",
		"www.a.tld. NS n.b.tld., n.b.tld. A 192.0.2.66", "b.tld. NS n.a.tld., n.a.tld. A 192.0.2.66",
	} {
		m := &dns.Msg{Answer: parse(text), Ns: parse(text), Extra: parse(text)}
		for _, m.Authoritative = range []bool{true, false} {
			wire, _ := m.Pack()
			f.Add(wire)
		}
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		matching(new(dns.Msg).SetQuestion("www.a.tld.", dns.TypeA), wire)
		fuzzed, err := record.Unpack(wire)
		if err != nil {
			return
		}
		run(t, Config{}, func(w *world) {
			w.delegate("b.tld.", "www.b.tld. A 198.51.100.2", "192.0.2.4")
			w.delegate("a.tld.", "", "192.0.2.3")[0].habit = func(*dns.Msg, *dns.Msg, bool) *dns.Msg { return fuzzed }
			if m, err := w.ask("www.a.tld."); err == nil &&
				strings.Contains(m.String(), "b.tld.\t300\tIN\tA\t192.0.2.66") {
				t.Error(m)
			}
			w.expectSent("", 1, MaxQueries)
			w.expect("www.b.tld.", "198.51.100.2")
		})
	})
}

func TestLimitNameServersOfAZone(t *testing.T) {
	var ns, glue string
	for i := range 100 {
		ns += fmt.Sprintf("a. NS n%d.a.,", i)
		glue += fmt.Sprintf("n77.a. A 192.0.2.%d,", i)
	}
	set := newServerSet(parse(ns), parse(glue), dnsname.Root)
	if host := dnsname.Of("n77.a"); len(set.hosts) != maxHosts || !slices.Contains(set.hosts, host) ||
		len(set.glue[host]) != maxHostAddresses {
		t.Errorf("%+v", set)
	}
}

func TestFailingNamesDoNotTakeAZoneDown(t *testing.T) {
	for _, name := range []string{"dead", "refuses"} {
		run(t, Config{}, func(w *world) {
			w.delegate("a.tld.", www, "192.0.2.3")[0].habit = func(query, reply *dns.Msg, tcp bool) *dns.Msg {
				if strings.HasPrefix(query.Question[0].Name, "bad") {
					return broken[name](query, reply, tcp)
				}
				return reply
			}
			for i := range 2 * outageAfter {
				w.expect(fmt.Sprintf("bad%d.a.tld.", i), "failed: ")
			}
			w.expect("www.a.tld.", "198.51.100.1")
		})
	}
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3")[0].habit = func(query, reply *dns.Msg, _ bool) *dns.Msg {
			return map[uint16]*dns.Msg{dns.TypeA: reply}[query.Question[0].Qtype]
		}
		for i := range 2 * outageAfter {
			w.expect(fmt.Sprintf("n%d.a.tld. AAAA", i), "failed: ")
		}
		w.expect("www.a.tld.", "198.51.100.1")
	})
}

func TestAnEmptyReplyWithoutAuthorityIsTheLastResort(t *testing.T) {
	fails := func(query, _ *dns.Msg, _ bool) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure) }
	for _, other := range []struct {
		habit habit
		want  string
	}{{nil, "198.51.100.1"}, {broken["dead"], "failed: "}, {fails, "failed: "}, {broken["empty"], "NOERROR"}} {
		run(t, Config{}, func(w *world) {
			servers := w.delegate("a.tld.", www, "192.0.2.3", "192.0.2.4")
			servers[0].habit, servers[1].habit, servers[1].rtt = broken["empty"], other.habit, 1500*time.Millisecond
			w.expect("www.a.tld.", other.want)
		})
	}
	// A server to which this host has no route will never know better.
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3", "2001:db8::3")[0].habit = broken["empty"]
		w.unrouted = netip.MustParsePrefix("::/0")
		w.expect("www.a.tld.", "NOERROR")
	})
}

func TestAZoneIsWrittenOffWhateverTheType(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.delegate("a.tld.", www, "192.0.2.3")[0].habit = broken["dead"]
		for i := range outageAfter {
			w.expect(fmt.Sprintf("n%d.a.tld. PTR", i), "failed: ")
		}
		began := time.Now()
		w.expect("next.a.tld. PTR", "failed: ")
		if waited := time.Since(began); waited > 0 {
			t.Errorf("waited for %v", waited)
		}
	})
}

func TestMessesCostLittleTime(t *testing.T) {
	for name, arrange := range map[string]func(*world){
		"the child names dead servers": func(w *world) {
			extra := ""
			for i := range 8 {
				extra += fmt.Sprintf("a.tld. NS n%d.dead., a.tld. NS n%[1]d.a.tld., n%[1]d.a.tld. A 203.0.113.%[1]d,",
					i)
			}
			w.serve("192.0.2.1", ".", "dead. NS n.dead., n.dead. A 203.0.113.99")
			w.delegate("a.tld.", "", "192.0.2.3")[0].zones["a.tld."] = parse(extra + www)
		},
		"no AA, beside a dead server": func(w *world) {
			servers := w.delegate("a.tld.", www, "192.0.2.3", "192.0.2.4")
			servers[0].habit = broken["dead"]
			servers[1].habit = func(_, reply *dns.Msg, _ bool) *dns.Msg {
				reply.Authoritative = false
				return reply
			}
		},
		"a short loss": func(w *world) {
			var lossEnds time.Time
			w.delegate("a.tld.", www, "192.0.2.3")[0].habit = func(query, reply *dns.Msg, _ bool) *dns.Msg {
				if query.Question[0].Qtype == dns.TypeAAAA && lossEnds.IsZero() {
					lossEnds = time.Now().Add(250 * time.Millisecond)
				}
				return map[bool]*dns.Msg{true: reply}[time.Now().After(lossEnds)]
			}
		},
	} {
		run(t, Config{}, func(w *world) {
			arrange(w)
			for i := range 6 {
				began := time.Now()
				w.expect([]string{"www.a.tld.", "www.a.tld. AAAA"}[i%2], []string{"198.51.100.1", "NOERROR"}[i%2])
				if time.Since(began) > time.Second {
					t.Errorf("%s: %v", name, time.Since(began))
				}
			}
		})
	}
}

func TestAMalformedAdditionalRecordIsLeftOut(t *testing.T) {
	query := new(dns.Msg).SetQuestion("www.a.tld.", dns.TypeA)
	reply := new(dns.Msg).SetReply(query)
	header := dns.RR_Header{Name: "a.", Rrtype: dns.TypeAAAA, Class: dns.ClassINET}
	reply.Answer, reply.Extra = parse(www), []dns.RR{&dns.RFC3597{Hdr: header, Rdata: "01020304"}}
	wire, _ := reply.Pack()
	if m := matching(query, wire); m == nil || len(m.Answer) != 1 {
		t.Errorf("got %v", m)
	}
}
