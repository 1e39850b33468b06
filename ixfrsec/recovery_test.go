package ixfrsec

import (
	"context"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func TestSerialsThatComeAgainGetTheWholeZone(t *testing.T) {
	n := new(network)
	p := startPrimary(t, Config{Notify: NotifyOff, Directory: directory(t)}, zoneText(10, "bad A 192.0.2.66"))
	n.set(primaryA, serving(p.Zone))
	s := start(t, following(n, primaryA))
	writeFile(t, p.path, zoneText(9))
	must(t, p.Retransfer(t.Context()))
	p.set(zoneText(10, "good A 192.0.2.77"))
	p.set(zoneText(11, "good A 192.0.2.77", "more A 192.0.2.78"))
	must(t, s.Refresh(t.Context()))
	want(t, "the secondary's zone", held(s), held(p.Zone))
	p.set(zoneText(12, "good A 192.0.2.77"))
	must(t, s.Refresh(t.Context()))
	want(t, "deltas once past them", s.Status().Counters.IncrementalIn, 1)
}

func TestNotifyOutlivesOneFailureOfItsSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := new(network)
		n.set(primaryA, whole(zoneText(1)))
		n.set(primaryB, whole(zoneText(1)))
		s := start(t, following(n, primaryA, primaryB))
		var failed atomic.Bool
		n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
			if !failed.Swap(true) {
				_ = w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeServerFailure))
				return
			}
			whole(zoneText(2))(w, r)
		})
		s.Notify(new(dns.Msg).SetNotify(origin), from("192.0.2.1"))
		time.Sleep(10 * time.Second)
		want(t, "serial", s.Status().Serial, 2)
	})
}

func TestExpiryFollowsTheRole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, path := new(network), filepath.Join(t.TempDir(), "zone")
		writeFile(t, path, zoneText(1))
		asPrimary, asSecondary := Config{Origin: origin, File: path, Notify: NotifyOff}, following(n, primaryA)
		asSecondary.Origin = origin
		z := start(t, asPrimary)
		must(t, z.Reconfigure(asSecondary))
		time.Sleep(3000 * time.Second)
		want(t, "rcode without a primary", rcode(z), dns.RcodeServerFailure)
		writeFile(t, path, "broken")
		must(t, z.Reconfigure(asPrimary))
		want(t, "rcode as a primary", rcode(z), dns.RcodeSuccess)
	})
}

func TestOnlyProofReleasesZombies(t *testing.T) {
	p := startPrimary(t, Config{
		Notify: NotifyOff, Secondaries: []Secondary{{Address: netip.MustParseAddrPort("192.0.2.9:53")}},
	}, zoneText(1, "a A 192.0.2.1"))
	stream, datagram := from("192.0.2.9"), from("192.0.2.9")
	datagram.UDPSize = 512
	ask(p.Zone, ixfr(1), stream)
	p.set(zoneText(2))
	ask(p.Zone, ixfr(2), datagram)
	ask(p.Zone, ixfr(999999), stream)
	want(t, "zombies", p.Status().Zombies, 1)
	ask(p.Zone, ixfr(2), stream)
	want(t, "zombies", p.Status().Zombies, 0)
}

func TestAPrimaryThatRefusesQueriesIsAskedByIXFR(t *testing.T) {
	for _, refusal := range []int{dns.RcodeRefused, dns.RcodeNotImplemented, dns.RcodeSuccess} {
		bubble(t, func(t *testing.T, n *network) {
			p := startPrimary(t, Config{Notify: NotifyOff}, zoneText(1))
			n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
				if r.Question[0].Qtype == dns.TypeSOA {
					_ = w.WriteMsg(new(dns.Msg).SetRcode(r, refusal))
					return
				}
				serving(p.Zone)(w, r)
			})
			s := start(t, following(n, primaryA))
			after(2000 * time.Second)
			want(t, "past EXPIRE", rcode(s), dns.RcodeSuccess)
			p.set(zoneText(2))
			after(100 * time.Second)
			want(t, "serial", s.Status().Serial, 2)
			want(t, "full transfers", n.count("AXFR"), 1)
		})
	}
}

func TestAnExpiredZoneFollowsALowerSerial(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(100)))
		s := start(t, following(n, primaryA, primaryB))
		n.set(primaryA, whole(zoneText(5)))
		n.set(primaryB, whole(zoneText(6)))
		after(999 * time.Second)
		want(t, "serial while it lasts", s.Status().Serial, 100)
		after(3 * time.Second)
		want(t, "serial once it has expired", s.Status().Serial, 6)
		want(t, "rcode", rcode(s), dns.RcodeSuccess)
	})
}

func TestExpireZeroIsServedWhileThePrimaryAnswers(t *testing.T) {
	for _, timers := range []string{"0 0 0", "100 10 0", "100 10 1"} {
		bubble(t, func(t *testing.T, n *network) {
			p := startPrimary(t, Config{Notify: NotifyOff}, strings.Replace(zoneText(1), "100 10 1000", timers, 1))
			n.set(primaryA, serving(p.Zone))
			s := start(t, following(n, primaryA))
			for range 600 {
				after(500 * time.Millisecond)
				want(t, timers, rcode(s), dns.RcodeSuccess)
			}
			n.set(primaryA, nil)
			after(110 * time.Second)
			want(t, "without the primary", rcode(s), dns.RcodeServerFailure)
		})
	}
}

// sourceOf returns a Source, and a function that replaces its zone.
func sourceOf(text string) (Source, func(text string)) {
	var current atomic.Pointer[string]
	current.Store(&text)
	return func(context.Context) iter.Seq2[dns.RR, error] {
		return func(yield func(dns.RR, error) bool) {
			for _, rr := range parse(*current.Load()) {
				if !yield(rr, nil) {
					return
				}
			}
		}
	}, func(text string) { current.Store(&text) }
}

// In each case replica b has sent serial 2 to the secondary's address, while the
// secondary ends up with the serial 2 of replica a.
func TestAlwaysWholeGivesNoDeltaFromAnotherHistory(t *testing.T) {
	for name, mix := range map[string]func(t *testing.T, n *network, a, b *Zone) *Zone{
		"a neighbour behind NAT, or a transfer that was retried": func(t *testing.T, n *network, a, b *Zone) *Zone {
			n.set(primaryA, serving(b))
			start(t, following(n, primaryA)).Close()
			n.set(primaryA, serving(a))
			return start(t, following(n, primaryA))
		},
		"a checkpoint": func(t *testing.T, n *network, a, b *Zone) *Zone {
			c := following(n, primaryA)
			c.Checkpoint = time.Minute
			n.set(primaryA, serving(b))
			s := start(t, c)
			n.set(primaryA, serving(a))
			after(2 * time.Minute)
			return s
		},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, n *network) {
				ofA, _ := sourceOf(zoneText(2, "a TXT a"))
				ofB, setB := sourceOf(zoneText(2, "b TXT b"))
				a := start(t, Config{Notify: NotifyOff, Source: ofA, AlwaysWhole: true})
				b := start(t, Config{Notify: NotifyOff, Source: ofB, AlwaysWhole: true})
				s := mix(t, n, a, b)
				want(t, "the secondary's zone at first", held(s), held(a))

				n.set(primaryA, serving(b))
				want(t, "at the same serial", form(b, 2), "SOA")
				want(t, "from a replica that is ahead", form(b, 9), "SOA")
				for serial := uint32(3); serial <= 4; serial++ {
					setB(zoneText(serial, "b TXT b"))
					want(t, "in one message", form(b, serial-1), "whole")
					must(t, s.Refresh(t.Context()))
					want(t, "the secondary's zone", held(s), held(b))
				}
				want(t, "deltas sent", b.Status().Counters.IncrementalOut, 0)
				want(t, "versions kept", b.Status().Versions, 0)
			})
		})
	}
}

func TestNoDeltaCrossesAChangeToOrFromAlwaysWhole(t *testing.T) {
	p := startPrimary(t, Config{Notify: NotifyOff, Directory: directory(t)}, zoneText(1))
	p.set(zoneText(2))
	asFile := *p.config.Load()
	source, set := sourceOf(zoneText(2))
	asSource := asFile
	asSource.File, asSource.Source, asSource.AlwaysWhole = "", source, true
	must(t, p.Reconfigure(asSource))
	want(t, "from the file's history", form(p.Zone, 1), "whole")

	set(zoneText(3))
	must(t, p.Refresh(t.Context()))
	p.Close()
	z := start(t, asSource)
	writeFile(t, p.path, zoneText(4))
	must(t, z.Reconfigure(asFile))
	must(t, z.Refresh(t.Context()))
	want(t, "from the source's last version", form(z, 3), "whole")
	writeFile(t, p.path, zoneText(5))
	must(t, z.Refresh(t.Context()))
	want(t, "from the file's first version", form(z, 4), "delta")
}

func TestAFailedSaveIsRepeated(t *testing.T) {
	for name, wait := range map[string]func(*Zone){
		"after a while": func(*Zone) { after(2 * maxBackoff) }, "at the end": (*Zone).Close,
	} {
		bubble(t, func(t *testing.T, n *network) {
			n.set(primaryA, whole("@ SOA ns h 1 86400 3600 604800 60\n@ NS ns"))
			c, path := following(n, primaryA), filepath.Join(t.TempDir(), "zones")
			z := start(t, c)
			dir, err := PrepareDirectory(path)
			must(t, err)
			t.Cleanup(func() { z.Close(); _ = dir.Close() })
			must(t, os.Symlink(path+"/loop", path))
			c.Origin, c.Directory = origin, dir
			must(t, z.Reconfigure(c))
			after(time.Second)
			want(t, "an error", z.Status().LastError != "", true)
			must(t, os.Remove(path))
			wait(z)
			files, _ := os.ReadDir(path)
			want(t, "files "+name, len(files), 1)
		})
	}
}
