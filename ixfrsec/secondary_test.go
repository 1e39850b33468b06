package ixfrsec

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func after(d time.Duration) { time.Sleep(d); synctest.Wait() }

// bubble runs f on a fake clock, with a network of pipes.
func bubble(t *testing.T, f func(*testing.T, *network)) {
	synctest.Test(t, func(t *testing.T) {
		t.Cleanup(func() { after(time.Hour) }) // for handlers that are asleep
		f(t, new(network))
	})
}

func notifyFrom(z *Zone, client Client) int {
	defer synctest.Wait()
	return z.Notify(new(dns.Msg).SetNotify(origin), client).Rcode
}

func failing(rcode int) dns.HandlerFunc {
	return func(w dns.ResponseWriter, r *dns.Msg) { _ = w.WriteMsg(new(dns.Msg).SetRcode(r, rcode)) }
}

func TestTimers(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(1)))
		z := start(t, following(n, primaryA))
		after(79 * time.Second)
		want(t, "queries before REFRESH less jitter", n.count("SOA"), 0)
		after(21 * time.Second)
		want(t, "queries after REFRESH", n.count("SOA"), 1)

		n.set(primaryA, failing(dns.RcodeServerFailure))
		after(time.Until(z.Status().Expires) - time.Second)
		want(t, "just before EXPIRE", rcode(z), dns.RcodeSuccess)
		if tries := n.count("SOA"); tries < 88 || tries > 118 {
			t.Errorf("%d queries in 900 seconds of RETRY 10", tries)
		}
		want(t, "error", z.Status().LastError, "SOA from 192.0.2.1:53: refused (SERVFAIL)")
		after(time.Second)
		want(t, "at EXPIRE", rcode(z), dns.RcodeServerFailure)
		code, _ := ask(z, axfr(), Client{Allowed: true})
		want(t, "transfer of an expired zone", code, dns.RcodeServerFailure)

		n.set(primaryA, whole(zoneText(1)))
		after(10 * time.Second)
		want(t, "with the primary back", rcode(z), dns.RcodeSuccess)
		want(t, "transfers", n.count("XFR"), 1)
	})
}

func TestTimersHaveAFloor(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole("@ SOA ns h 1 0 0 0 0\n@ NS ns"))
		start(t, following(n, primaryA))
		after(10 * time.Second)
		want(t, "queries", n.count("SOA"), 10)
	})
}

func TestExpireSurvivesRestart(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(1)))
		c := following(n, primaryA)
		c.Directory = directory(t)
		z := start(t, c)
		after(500 * time.Second)
		expires := z.Status().Expires
		z.Close()
		n.set(primaryA, nil)
		after(time.Until(expires) - 2*time.Second)
		z = start(t, c)
		want(t, "before EXPIRE", rcode(z), dns.RcodeSuccess)
		z.Close()
		after(2 * time.Second)
		want(t, "after EXPIRE", rcode(start(t, c)), dns.RcodeServerFailure)
	})
}

func TestEDNSExpireKeepsAChainFromOutlivingItsPrimary(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(1)))
		middle := start(t, following(n, primaryA))
		n.set(primaryA, nil)
		n.set(primaryB, serving(middle))
		after(600 * time.Second)
		last := start(t, following(n, primaryB))
		after(398 * time.Second)
		want(t, "before", rcode(last), dns.RcodeSuccess)
		after(3 * time.Second)
		want(t, "after", rcode(last), dns.RcodeServerFailure)
	})
}

func TestSerialArithmetic(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(1<<32-1)))
		z := start(t, following(n, primaryA))
		n.set(primaryA, whole(zoneText(5)))
		must(t, z.Refresh(t.Context()))
		want(t, "across the wrap", form(z, 1<<32-1), "delta")
		for _, lower := range []uint32{5 + 1<<31, 4} {
			n.set(primaryA, whole(zoneText(lower, "new A 192.0.2.1")))
			wantError(t, z.Refresh(t.Context()), "is lower than our 5")
			want(t, "serial", z.Status().Serial, 5)
		}
		must(t, z.Retransfer(t.Context()))
		want(t, "after retransfer", held(z), content(parse(zoneText(4, "new A 192.0.2.1"))))
		want(t, "the old history", form(z, 1<<32-1), "whole")
	})
}

func TestFailover(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) {})
		n.set(primaryB, whole(zoneText(1)))
		z := start(t, following(n, primaryA, primaryB))
		want(t, "past a silent primary", z.Status().Serial, 1)
		n.set(primaryA, whole(zoneText(2)))
		must(t, z.Refresh(t.Context()))
		want(t, "past a stale primary", z.Status().Serial, 2)
		must(t, z.Refresh(t.Context()))
	})
}

func TestNotifyIsCoalescedAndNeverLost(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(1)))
		z := start(t, following(n, primaryA))
		n.set(primaryA, whole(zoneText(2)))
		want(t, "from a stranger", notifyFrom(z, from("192.0.2.77")), dns.RcodeRefused)
		want(t, "serial", z.Status().Serial, 1)
		want(t, "from the primary", notifyFrom(z, from("::ffff:192.0.2.1")), dns.RcodeSuccess)
		want(t, "at once", z.Status().Serial, 2)
		n.set(primaryA, whole(zoneText(3)))
		for range 1000 {
			notifyFrom(z, from("192.0.2.1"))
		}
		want(t, "within the interval", z.Status().Serial, 2)
		after(time.Second)
		want(t, "at its end", z.Status().Serial, 3)
		after(time.Second)
		want(t, "queries", n.count("SOA"), 2)

		n.set(primaryA, nil)
		notifyFrom(z, from("192.0.2.1"))
		n.set(primaryA, whole(zoneText(4)))
		after(time.Second)
		want(t, "sooner than RETRY after a failure", z.Status().Serial, 4)
	})
}

func TestReplyForms(t *testing.T) {
	const a, b = "a A 192.0.2.1", "b A 192.0.2.2"
	final := zoneText(3, b)
	several := parse(soa(3), soa(1), a, soa(2), "c A 192.0.2.3", soa(2), "c A 192.0.2.3", soa(3), b, soa(3))
	send := func(per int, rrs []dns.RR) dns.HandlerFunc {
		return func(w dns.ResponseWriter, r *dns.Msg) {
			for chunk := range slices.Chunk(rrs, per) {
				_ = w.WriteMsg(replyWith(r, chunk...))
				r = &dns.Msg{MsgHdr: r.MsgHdr} // later messages may leave the question out
			}
		}
	}
	one := func(lines ...string) dns.HandlerFunc { return send(1000, parse(lines...)) }
	for name, c := range map[string]struct {
		ixfr     dns.HandlerFunc
		fallback bool
	}{
		"several deltas":       {send(100, several), false},
		"one record a message": {send(1, several), false},
		"three a message":      {send(3, several), false},
		"condensed":            {one(soa(3), soa(1), a, soa(3), b, soa(3)), false},
		"other case and TTL":   {one(soa(3), "@ SOA . . 1 0 0 0 0", "A 5 A 192.0.2.1", soa(3), b, b, soa(3)), false},
		"outside the zone": {
			one(soa(3), soa(1), a, soa(3), b, "myexample.test. A 192.0.2.9", "test. NS a", soa(3)), false,
		},
		"whole zone":            {send(1, parse(final, soa(3))), false},
		"lone newer SOA":        {one(soa(3)), true},
		"NOTIMP":                {failing(dns.RcodeNotImplemented), true},
		"REFUSED":               {failing(dns.RcodeRefused), true},
		"FORMERR":               {failing(dns.RcodeFormatError), true},
		"hangs up":              {func(w dns.ResponseWriter, _ *dns.Msg) { _ = w.Close() }, true},
		"two SOAs":              {one(soa(3), soa(3)), true},
		"from another serial":   {one(soa(3), soa(2), soa(3), b, soa(3)), true},
		"deltas do not chain":   {one(soa(3), soa(1), a, soa(2), soa(1), soa(3), b, soa(3)), true},
		"deletes what is not":   {one(soa(3), soa(1), "x A 192.0.2.1", soa(3), soa(3)), true},
		"adds what is":          {one(soa(3), soa(1), soa(3), a, soa(3)), true},
		"goes backward":         {one(soa(3), soa(1), soa(0), soa(0), soa(3), soa(3)), true},
		"records after the end": {one(soa(3), soa(1), soa(3), soa(3), b), true},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, n *network) {
				n.set(primaryA, whole(zoneText(1, a)))
				z := start(t, following(n, primaryA))
				n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
					if r.Question[0].Qtype == dns.TypeIXFR {
						c.ixfr(w, r)
					} else {
						whole(final)(w, r)
					}
				})
				must(t, z.Refresh(t.Context()))
				want(t, "content", held(z), content(parse(final)))
				want(t, "fell back", n.count("AXFR") == 2, c.fallback)
				want(t, "for our secondaries", form(z, 1), "delta")
			})
		})
	}
}

func TestBadTransfersChangeNothing(t *testing.T) {
	good := parse(zoneText(2), soa(2))
	send := func(w dns.ResponseWriter, r *dns.Msg, rrs ...dns.RR) bool {
		return w.WriteMsg(replyWith(r, rrs...)) == nil
	}
	edited := func(edit func([]byte) []byte) dns.HandlerFunc {
		return func(w dns.ResponseWriter, r *dns.Msg) {
			packed, _ := replyWith(r, good...).Pack()
			_, _ = w.Write(edit(packed))
		}
	}
	with := func(lines ...string) dns.HandlerFunc {
		return func(w dns.ResponseWriter, r *dns.Msg) { send(w, r, parse(lines...)...) }
	}
	endless := func(pause time.Duration, record func(int) string) dns.HandlerFunc {
		return func(w dns.ResponseWriter, r *dns.Msg) {
			for i, ok := 0, send(w, r, good[:2]...); ok; i++ {
				time.Sleep(pause)
				ok = send(w, r, parse(record(i))...)
			}
		}
	}
	hosts := func(i int) string { return fmt.Sprintf("n%d A 192.0.2.1", i) }
	for problem, h := range map[string]dns.HandlerFunc{
		"before the closing SOA":     func(w dns.ResponseWriter, r *dns.Msg) { send(w, r, good[:9]...); _ = w.Close() },
		"no whole message within":    func(w dns.ResponseWriter, r *dns.Msg) { send(w, r, good[:9]...) },
		"slower than 4096 bytes":     endless(5*time.Second, hosts),
		"more than 100 records":      endless(0, hosts),
		"more than 20000 bytes":      endless(0, func(int) string { return "outside. A 192.0.2.1" }),
		"differs from the opening":   with(zoneText(2), soa(3)),
		"does not start with":        with("a A 192.0.2.1", zoneText(2), soa(2)),
		"has no records":             with(),
		"class CH":                   with(zoneText(2), "a CH TXT x", soa(2)),
		"one at the apex only":       with(zoneText(2), "sub SOA a b 1 1 1 1 1", soa(2)),
		"which no zone can hold":     with(zoneText(2), `a TYPE200 \# 1 00`, soa(2)),
		"ZONEMD digest does not":     with(zoneText(2), "@ ZONEMD 2 1 1 "+fmt.Sprintf("%096d", 0), soa(2)),
		"ends inside a record":       edited(func(b []byte) []byte { return b[:len(b)-3] }),
		"does not answer our":        edited(func(b []byte) []byte { b[0]++; return b }),
		"is truncated":               edited(func(b []byte) []byte { b[2] |= 2; return b }),
		"another question":           edited(func(b []byte) []byte { b[13]++; return b }),
		"has a bad label or pointer": edited(func(b []byte) []byte { b[12], b[13] = 0xC0, 12; return b }),
	} {
		t.Run(problem, func(t *testing.T) {
			bubble(t, func(t *testing.T, n *network) {
				n.set(primaryA, whole(zoneText(1)))
				c := following(n, primaryA)
				c.MaxRecords, c.MaxBytes = 100, 20000
				z := start(t, c)
				n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
					if r.Question[0].Qtype == dns.TypeSOA {
						send(w, r, good[0])
					} else {
						h(w, r)
					}
				})
				wantError(t, z.Refresh(t.Context()), problem)
				want(t, "content", held(z), content(parse(zoneText(1))))
				n.set(primaryA, whole(zoneText(2)))
				after(10 * time.Second)
				want(t, "after RETRY", z.Status().Serial, 2)
			})
		})
	}
}

func TestPrimaryWithoutEDNS(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
			if r.IsEdns0() != nil {
				failing(dns.RcodeFormatError)(w, r)
			} else {
				whole(zoneText(1))(w, r)
			}
		})
		want(t, "serial", start(t, following(n, primaryA)).Status().Serial, 1)
	})
}

func TestCheckpointPeriod(t *testing.T) {
	for name, c := range map[string]struct {
		option time.Duration
		isoa   string
		axfrs  int
	}{
		"none":        {0, "", 1},
		"option":      {30 * time.Second, `@ TYPE65400 \# 4 00000014`, 3},
		"ISOA":        {0, `@ TYPE65400 \# 4 00000014`, 4},
		"zero":        {0, `@ TYPE65400 \# 4 00000000`, 1},
		"other shape": {0, `@ TYPE65400 \# 5 0000001400`, 1},
		"not at apex": {0, `a TYPE65400 \# 4 00000014`, 1},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, n *network) {
				n.set(primaryA, whole(zoneText(1, c.isoa)))
				config := following(n, primaryA)
				config.Checkpoint = c.option
				z := start(t, config)
				after(65 * time.Second)
				want(t, "full transfers", n.count("AXFR"), c.axfrs)
				want(t, "drift", z.Status().Counters.Drift, 0)
			})
		})
	}
}

func TestDriftIsRepairedAndNotHidden(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		c := following(n, primaryA)
		c.Checkpoint, c.Directory = time.Minute, directory(t)
		n.set(primaryA, whole(zoneText(1)))
		z := start(t, c)
		n.set(primaryA, whole(zoneText(2, "wrong A 192.0.2.1")))
		must(t, z.Refresh(t.Context()))
		n.set(primaryB, serving(z))
		below := start(t, following(n, primaryB))

		n.set(primaryA, whole(zoneText(2, "right A 192.0.2.1")))
		after(time.Minute)
		want(t, "content", held(z), content(parse(zoneText(2, "right A 192.0.2.1"))))
		want(t, "drift", z.Status().Counters.Drift, 1)
		for serial := uint32(3); serial <= 4; serial++ {
			z.Close()
			n.set(primaryA, whole(zoneText(serial, "right A 192.0.2.1")))
			z = start(t, c)
			must(t, z.Refresh(t.Context()))
			want(t, "from before the drift", form(z, 1)+form(z, 2), "wholewhole")
		}
		want(t, "from after it", form(z, 3), "delta")
		n.set(primaryB, serving(z))
		must(t, below.Refresh(t.Context()))
		want(t, "our secondary", held(below), held(z))
	})
}

func TestTransfersAreBoundedAndAHungPrimaryHoldsUpOnlyItsOwn(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		var open atomic.Int32
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) { open.Add(1) })
		n.set(primaryB, whole(zoneText(1)))
		var zones []*Zone
		limits := NewLimits()
		for i := range 500 {
			c := following(n, primaryA)
			c.Limits = limits
			c.Origin = fmt.Sprintf("z%d.test", i)
			z, err := Open(c)
			must(t, err)
			defer z.Close()
			zones = append(zones, z)
		}
		synctest.Wait()
		want(t, "connections", open.Load(), 10)
		began := time.Now()
		other := following(n, primaryB)
		other.Limits = limits
		want(t, "another primary's zone", start(t, other).Status().Serial, 1)
		want(t, "its wait", time.Since(began), 0)
		for _, z := range zones {
			<-z.Ready()
		}
		if waited := time.Since(began); waited > 2*DefaultTimeout {
			t.Errorf("the zones took %s to fail", waited)
		}
	})
}
