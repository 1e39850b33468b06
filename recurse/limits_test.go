package recurse

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// aliases makes a chain from c0.tld to an address.
func (w *world) aliases(count int) {
	for i := range count {
		w.serve("192.0.2.2", "tld.", fmt.Sprintf("c%d.tld. CNAME c%d.tld.", i, i+1))
	}
	w.serve("192.0.2.2", "tld.", fmt.Sprintf("c%d.tld. A 198.51.100.1", count))
}

func TestLimitQueriesForOneLookup(t *testing.T) {
	run(t, Config{}, func(w *world) {
		for i := range 100 {
			w.serve("192.0.2.2", "tld.", fmt.Sprintf("a.tld. NS n%d.a.tld., n%[1]d.a.tld. A 198.51.100.%d", i/4, i))
			w.serve(fmt.Sprint("198.51.100.", i), "a.tld.", "").habit = broken["fails"]
		}
		w.expect("a.tld.", "failed: limit of 64 queries")
		w.expectSent("", 64, 64)
	})
}

func TestLimitAliases(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.aliases(17)
		w.expect("c0.tld.", "failed: limit of 16 aliases")
		if _, err := w.ask("c1.tld."); err != nil {
			t.Error(err)
		}
	})
}

func TestLimitNestedSearches(t *testing.T) {
	for levels, want := range map[int]string{6: "NOERROR", 7: "failed: "} {
		run(t, Config{NoIPv6: true}, func(w *world) {
			// Only the last zone has glue. Each other has its name server in the next.
			for i := range levels {
				w.serve("192.0.2.2", "tld.", fmt.Sprintf("z%d.tld. NS n.z%d.tld.", i, i+1))
				w.serve("192.0.2.3", fmt.Sprintf("z%d.tld.", i), fmt.Sprintf("n.z%d.tld. A 192.0.2.3", i))
			}
			last := fmt.Sprintf("z%d.tld.", levels)
			w.delegate(last, "n."+last+" A 192.0.2.3", "192.0.2.3")
			w.expect("z0.tld.", want)
		})
	}
}

func TestLimitSearches(t *testing.T) {
	run(t, Config{}, func(w *world) {
		// A search in a local zone costs no query, so only this limit ends them.
		lookup := w.newTask(t.Context(), &work{maxQueries: MaxQueries})
		for i := range 129 {
			_, f := lookup.lookUpHost(question{dnsname.Of(fmt.Sprintf("n%d.invalid.", i)), dns.TypeA}, dnsname.Root)
			if (f != nil) != (i == 128) {
				t.Errorf("search %d: %v", i+1, f)
			}
		}
	})
}

func TestLimitWaitForAReply(t *testing.T) {
	for rtt, want := range map[time.Duration]string{
		2990 * time.Millisecond: "198.51.100.1", 3010 * time.Millisecond: "failed: is silent",
	} {
		run(t, Config{}, func(w *world) {
			w.delegate("a.tld.", "a.tld. A 198.51.100.1", "192.0.2.3")[0].rtt = rtt
			w.expect("a.tld.", want)
		})
	}
}

func TestLimitTimeForALookup(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.aliases(15)
		w.servers["192.0.2.2"].rtt = time.Second
		began := time.Now()
		w.expect("c0.tld.", "failed: ")
		if took := time.Since(began); took != 9*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestLimitSearchesForTheChildsOwnServers(t *testing.T) {
	ns := ""
	for i := range 20 {
		ns += fmt.Sprintf("a.tld. NS none%d.tld.,", i)
	}
	run(t, Config{NoIPv6: true}, func(w *world) {
		w.moved(ns)
		w.expect("www.a.tld.", "192.0.2.66") // The child's NS set is now known.
		w.expect("www.a.tld.", "192.0.2.66")
		w.expectSent(" none", 6, 6)
	})
	run(t, Config{NoIPv6: true}, func(w *world) {
		w.moved(ns).habit = onlyNS(broken["fails"])
		w.expect("a.tld.", "failed: ")
		w.expectSent(" none", 6, 6)
	})
}

func TestLimitQueriesForAHiddenZone(t *testing.T) {
	run(t, Config{NoMinimize: true}, func(w *world) {
		// Without an SOA, a reply does not show where its zone starts.
		parent := w.servers["192.0.2.2"]
		parent.bogus = []string{"tld."}
		parent.habit = func(_, reply *dns.Msg, _ bool) *dns.Msg { reply.Ns = nil; return reply }
		deep := strings.Repeat("x.", 10) + "tld."
		w.serve("192.0.2.2", "tld.", deep+" A 198.51.100.1")
		if got := w.validated(deep); got != "bogus" {
			t.Errorf("got %q", got)
		}
		w.expectSent("x.tld. NS", 4, 4)
	})
}

func TestLimitEachKindOfSlot(t *testing.T) {
	for _, c := range []struct {
		// zone has a number from 0 to zones-1 in it.
		zone           string
		zones, servers int
		prompt         bool
		want           int
	}{
		{"z%d.tld.", 1, 250, false, 100},
		{"z%d.tld.", 250, 1, false, 300},
		{"z%d.a.tld.", 50, 250, false, 300},
		{"z%d.a.tld.", 50, 250, true, 900},
		{"z%d.a.tld.", 5000, 250, false, 900},
		{"z%d.tld.", 250, 250, false, 2000},
	} {
		for _, share := range []int{1, 2} {
			synctest.Test(t, func(t *testing.T) {
				var all exchanges
				hang := func(ctx context.Context) (*dns.Msg, error) { <-ctx.Done(); return nil, ctx.Err() }
				for i := range 5000 {
					server := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(i % c.servers)}), 53)
					zone := dnsname.Of(fmt.Sprintf(c.zone, i%c.zones))
					if x := all.join(exchangeKey{server: server, try: i}, zone, share, c.prompt, hang); x != nil {
						defer all.leave(x)
					}
				}
				if got := all.inFlight(); got != share*c.want {
					t.Errorf("%+v, share %d: %d in flight", c, share, got)
				}
			})
		}
	}
}

func TestLimitWaitForASlot(t *testing.T) {
	run(t, Config{}, func(w *world) {
		w.expect("tld.", "NOERROR") // Priming would wait too.
		w.exchanges.counts[slot{}] = 2000
		began := time.Now()
		w.expect("tld.", "failed: too many queries are under way")
		if took := time.Since(began); took != 635*time.Millisecond {
			t.Errorf("it took %v", took)
		}
		clear(w.exchanges.counts)
	})
}

func TestLimitListedServers(t *testing.T) {
	for _, c := range []struct {
		hosts, addresses int
		refused          bool
	}{{16, 64, false}, {17, 17, true}, {16, 65, true}} {
		text := "a. SOA ns. h. 1 1 1 1 60,"
		for i := range c.addresses {
			if i < c.hosts {
				text += fmt.Sprintf("a. NS n%d.a.,", i)
			}
			text += fmt.Sprintf("n%d.a. A 192.0.2.%d,", i%c.hosts, i)
		}
		zone := &server{zones: map[string][]dns.RR{"a.": parse(text)}}
		_, err := NameServers(t.Context(),
			func(_ context.Context, query *dns.Msg) (*dns.Msg, error) { return zone.answer(query), nil }, "a.")
		if (err != nil) != c.refused || c.refused && !strings.Contains(err.Error(), "over the limit") {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestLimitLifeOfADelegation(t *testing.T) {
	run(t, Config{}, func(w *world) {
		const ns = "a.tld. 999999 NS ns.a.tld., ns.a.tld. 999999 A 192.0.2.3,"
		// The root delegates it, so that no shorter TTL is on the way.
		w.servers["192.0.2.1"].zones["."] = parse(". NS root., root. A 192.0.2.1, . SOA ns. h. 1 1 1 1 60," + ns)
		w.serve("192.0.2.3", "a.tld.", ns)
		for _, step := range []struct {
			wait      time.Duration
			referrals int
		}{{0, 1}, {24*time.Hour - time.Minute, 0}, {2 * time.Minute, 1}} {
			time.Sleep(step.wait)
			w.expect("a.tld.", "NOERROR")
			w.expectSent("192.0.2.1 a.tld.", step.referrals, step.referrals)
		}
	})
}

func TestLimitMinimisingALongName(t *testing.T) {
	run(t, Config{}, func(w *world) {
		deep := strings.Repeat("x.", 33) + "a.tld."
		w.delegate("a.tld.", deep+" A 198.51.100.1", "192.0.2.3")
		w.expect(deep, "198.51.100.1")
		w.expectSent("", 9, 9)
	})
}

func TestLimitTimeForAZone(t *testing.T) {
	run(t, Config{NoMinimize: true}, func(w *world) {
		w.delegate("a.tld.", "", "192.0.2.3")[0].habit = broken["dead"]
		began := time.Now()
		w.expect("a.tld.", "failed: is silent")
		if took := time.Since(began); took.Truncate(100*time.Millisecond) != 3500*time.Millisecond {
			t.Errorf("it took %v", took)
		}
	})
}

func TestLimitRememberedServers(t *testing.T) {
	s := newServers(time.Now)
	for i := range 20_001 {
		s.noteReply(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 53), time.Millisecond)
	}
	if got := s.standings.Len(); got != 20_000 {
		t.Errorf("%d are remembered", got)
	}
}
