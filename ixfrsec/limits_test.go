package ixfrsec

import (
	"context"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/miekg/dns"
)

// openMany opens zones that share their Limits, as those of a server do.
func openMany(t *testing.T, count int, config func(i int) Config) {
	limits := NewLimits()
	for i := range count {
		c := config(i)
		c.Origin, c.Limits = fmt.Sprintf("z%d.test.", i), limits
		z, err := Open(c)
		must(t, err)
		t.Cleanup(z.Close)
	}
}

// tinyZone is the Source of a zone that has only an SOA.
func tinyZone(i int) Source {
	rr, _ := dns.NewRR(fmt.Sprintf("z%d.test. 300 SOA ns. hostmaster. 1 100 10 1000 60", i))
	return func(context.Context) iter.Seq2[dns.RR, error] {
		return func(yield func(dns.RR, error) bool) { yield(rr, nil) }
	}
}

func TestRefreshesAreBoundedInAll(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		openMany(t, 200, func(i int) Config {
			primary := fmt.Sprintf("192.0.2.%d:53", i%20)
			n.set(primary, func(dns.ResponseWriter, *dns.Msg) {})
			return following(n, primary)
		})
		synctest.Wait()
		want(t, "transfers under way", n.count("AXFR"), 64)
	})
}

func TestNotifiesAreBounded(t *testing.T) {
	for secondaries, most := range map[int]int{1: 16, 30: 256} {
		bubble(t, func(t *testing.T, n *network) {
			openMany(t, 600, func(i int) Config {
				to := netip.MustParseAddrPort(fmt.Sprintf("192.0.2.%d:53", i%secondaries))
				n.set(to.String(), func(dns.ResponseWriter, *dns.Msg) {})
				return Config{Source: tinyZone(i), Dial: n.dial, Secondaries: []Secondary{{Address: to}}}
			})
			after(startupQuiet)
			want(t, "NOTIFYs under way", n.count("NOTIFY"), most)
		})
	}
}

func TestAlsoNotifyIsBounded(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		var calls atomic.Int32
		release := make(chan struct{})
		openMany(t, 600, func(i int) Config {
			return Config{Source: tinyZone(i), AlsoNotify: func() { calls.Add(1); <-release }}
		})
		after(startupQuiet)
		want(t, "calls under way", calls.Load(), 512)
		close(release)
		synctest.Wait()
		want(t, "calls in the end", calls.Load(), 600)
	})
}

func TestTransfersOutAreBoundedInAll(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		p := startPrimary(t, Config{Allow: anybody, Notify: NotifyOff}, zoneText(1))
		for i := range 64 {
			code, _ := ask(p.Zone, axfr(), from("192.0.2.200"))
			want(t, "while there is room", code, dns.RcodeSuccess)
			_, stalled := net.Pipe()
			go func() { _ = p.Transfer(&recorder{conn: stalled}, axfr(), from(fmt.Sprint("192.0.2.", i))) }()
			synctest.Wait()
		}
		code, _ := ask(p.Zone, axfr(), from("192.0.2.200"))
		want(t, "one more", code, dns.RcodeServerFailure)
	})
}
