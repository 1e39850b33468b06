package recurse

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func (w *world) expectWithin(limit time.Duration, question, want string) {
	w.t.Helper()
	began := time.Now()
	w.expect(question, want)
	took := time.Since(began)
	if took > limit {
		w.t.Errorf("%s took %v, want at most %v", question, took, limit)
	}
}

func TestLargeRepliesAreLost(t *testing.T) {
	for name, do := range map[string]habit{"truncates": losesLarge, "ignores the size": ignoresSize} {
		for dead := range 3 {
			t.Run(fmt.Sprint(name, " beside ", dead), func(t *testing.T) {
				run(t, Config{}, func(w *world) {
					addresses := []string{"192.0.2.3", "192.0.2.4", "192.0.2.5"}
					servers := w.delegate("a.tld.", www, addresses[:1+dead]...)
					for _, s := range servers {
						s.habit = broken["dead"]
					}
					servers[0].habit = do
					w.expectWithin(zoneTimeout, "www.a.tld.", "198.51.100.1")
					w.expectWithin(minPatience, "none.a.tld.", "NXDOMAIN") // The route is remembered.
				})
			})
		}
	}
}

func TestOurOwnPathLosesLargeReplies(t *testing.T) {
	run(t, Config{}, func(w *world) {
		var addresses []string
		for i := range 26 {
			addresses = append(addresses, fmt.Sprint("203.0.113.", i))
		}
		w.delegate("a.tld.", www, addresses...)
		for _, s := range w.servers {
			s.habit = losesLarge
		}
		w.expectWithin(2*time.Second, "www.a.tld.", "198.51.100.1")
		w.expectSent("192.0.2.1 www.", 0, 0)
	})
}

func TestALossDoesNotMakeTCPNecessary(t *testing.T) {
	for _, c := range []struct {
		refuses bool
		losses  int
	}{{true, 1}, {true, 2}, {false, 1}} {
		run(t, Config{}, func(w *world) {
			s := w.delegate("a.tld.", www, "192.0.2.3")[0]
			s.refusesTCP, s.habit = c.refuses, func(query, reply *dns.Msg, tcp bool) *dns.Msg {
				if c.losses--; tcp || c.losses >= 0 {
					return nil
				}
				reply.Truncated = query.IsEdns0().UDPSize() < udpSize
				return reply
			}
			w.expect("www.a.tld.", "198.51.100.1")
			w.expectWithin(minPatience, "none.a.tld.", "NXDOMAIN")
		})
	}
}

func TestLimitQueriesForALongName(t *testing.T) {
	deep := strings.Repeat("x.", 98) + "a.tld."
	for name, do := range awkward {
		t.Run(name, func(t *testing.T) {
			run(t, Config{}, func(w *world) {
				w.delegate("a.tld.", deep+" A 198.51.100.1", "192.0.2.3")[0].habit = do
				w.expect(deep, "198.51.100.1")
				w.expectSent("", 1, 20)
			})
		})
	}
}

func TestALoneServerDropsEverySecondQuery(t *testing.T) {
	for _, refusesTCP := range []bool{false, true} {
		run(t, Config{}, func(w *world) {
			s, drop := w.delegate("a.tld.", www, "192.0.2.3")[0], false
			s.refusesTCP, s.habit = refusesTCP, func(_, reply *dns.Msg, _ bool) *dns.Msg {
				if drop = !drop; drop {
					return nil
				}
				return reply
			}
			w.expectWithin(time.Second, "www.a.tld.", "198.51.100.1")
			for i := range 20 {
				w.expectWithin(time.Second, fmt.Sprintf("x.none%d.a.tld.", i), "NXDOMAIN")
			}
		})
	}
}
