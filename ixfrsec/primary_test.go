package ixfrsec

import (
	"context"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

var (
	one     = netip.MustParseAddrPort("192.0.2.11:53")
	two     = netip.MustParseAddrPort("192.0.2.12:53")
	anybody = []Grant{{Prefix: netip.MustParsePrefix("0.0.0.0/0")}}
)

// numbered replaces one record in each version.
func numbered(serial uint32) string { return zoneText(serial, fmt.Sprintf("v TXT %d", serial)) }

func (p filePrimary) upTo(serial uint32) {
	for s := uint32(p.Status().Serial) + 1; s <= serial; s++ {
		p.set(numbered(s))
	}
}

func TestZombiesKnowTheirSerials(t *testing.T) {
	c := Config{Directory: directory(t), Secondaries: []Secondary{{Address: one}, {Address: two}}, Notify: NotifyOff}
	p := startPrimary(t, c, zoneText(1))
	p.set(zoneText(2, "a A 192.0.2.1"))
	p.set(zoneText(3, "a A 192.0.2.1", "b A 192.0.2.1"))
	p.Close()
	c.File = p.path
	writeFile(t, p.path, zoneText(7, "b A 192.0.2.1"))
	z := start(t, c)
	ask(z, ixfr(7), Client{Addr: one.Addr()})
	want(t, "zombies", fmt.Sprint(slices.Collect(z.Zombies())),
		"[{a.example.test.\t300\tIN\tA\t192.0.2.1 2 7 [192.0.2.12:53]}]")
	reply, _ := z.Answer(new(dns.Msg).SetQuestion("a."+origin, dns.TypeA))
	want(t, "a zombie's name", reply.Rcode, dns.RcodeNameError)
}

func TestReapingByTrackedSecondaries(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		c := Config{
			Directory: directory(t), Secondaries: []Secondary{{Address: one}, {Address: two}}, Allow: anybody,
			Notify: NotifyOff,
		}
		p := startPrimary(t, c, numbered(1))
		shows := func(addr string, m *dns.Msg, zombies int) {
			t.Helper()
			ask(p.Zone, m, from(addr))
			want(t, "zombies", p.Status().Zombies, zombies)
		}
		p.upTo(4)
		shows("192.0.2.11", ixfr(4), 3) // the other has not been heard from
		shows("192.0.2.12", axfr(), 3)  // it may never store what it was sent
		shows("192.0.2.12", ixfr(2), 2)
		shows("192.0.2.99", ixfr(3), 2)
		shows("192.0.2.12", ixfr(4), 1) // the passer-by delays the last
		after(999 * time.Second)
		want(t, "before it lapses", p.Status().Zombies, 1)
		after(time.Second)
		want(t, "after 10 x REFRESH", p.Status().Zombies, 0)

		shows("192.0.2.11", ixfr(1000), 0)
		shows("192.0.2.12", ixfr(1000), 0)
		p.upTo(5)
		want(t, "a serial from the future releases nothing later", p.Status().Zombies, 1)

		synctest.Wait()
		p.Close()
		c.File = p.path
		z := start(t, c)
		want(t, "after a restart", z.Status().Zombies, 1)
		want(t, "the state is soft", z.Status().Secondaries[0].Serial, nil)
	})
}

func TestSelfRegistrationNeverReaps(t *testing.T) {
	p := startPrimary(t, Config{Allow: anybody, Notify: NotifyOff}, numbered(1))
	p.upTo(3)
	for i := range 2 * maxRegistered {
		code, _ := ask(p.Zone, ixfr(3), from(fmt.Sprintf("198.51.100.%d", i)))
		want(t, "rcode", code, dns.RcodeSuccess)
	}
	want(t, "zombies", p.Status().Zombies, 2)
	want(t, "registered", len(p.Status().Secondaries), maxRegistered)
}

func TestSecondariesOnOneAddressAreNotConfused(t *testing.T) {
	other := netip.AddrPortFrom(one.Addr(), 5353)
	p := startPrimary(t, Config{Secondaries: []Secondary{{Address: one}, {Address: other}}, Notify: NotifyOff},
		numbered(1))
	p.upTo(2)
	code, _ := ask(p.Zone, ixfr(2), Client{Addr: one.Addr()})
	want(t, "rcode", code, dns.RcodeSuccess)
	want(t, "zombies", p.Status().Zombies, 1)
}

func TestHistoryBounds(t *testing.T) {
	for name, c := range map[string]Config{"versions": {History: 2}, "bytes": {HistoryBytes: 500}} {
		t.Run(name, func(t *testing.T) {
			c.Secondaries, c.Notify = []Secondary{{Address: one}}, NotifyOff
			p := startPrimary(t, c, numbered(1))
			p.upTo(5)
			want(t, "zombies", p.Status().Zombies, 2)
			want(t, "forms", fmt.Sprint(form(p.Zone, 2), form(p.Zone, 3), form(p.Zone, 5), form(p.Zone, 6)),
				"wholedeltaSOASOA")
		})
	}
}

func TestIXFRForms(t *testing.T) {
	p := startPrimary(t, Config{Allow: anybody, Notify: NotifyOff}, numbered(1<<31+5))
	want(t, "from 0, which looks newer", form(p.Zone, 0), "whole")
	p.set(numbered(0))
	want(t, "from 0, which we have", form(p.Zone, 0), "SOA")
	p.set(numbered(1))
	want(t, "from 0, which we had", form(p.Zone, 0), "delta")

	udp := Client{Addr: one.Addr(), UDPSize: 512}
	_, rrs := ask(p.Zone, ixfr(0), udp)
	want(t, "a delta over UDP", fmt.Sprint(rrs),
		fmt.Sprint(parse(soa(1), soa(0), "v TXT 0", soa(1), "v TXT 1", soa(1))))
	want(t, "registered over UDP", len(p.Status().Secondaries), 0)
	code, _ := ask(p.Zone, axfr(), udp)
	want(t, "AXFR over UDP", code, dns.RcodeRefused)
	code, _ = ask(p.Zone, new(dns.Msg).SetQuestion(origin, dns.TypeIXFR), udp)
	want(t, "IXFR without an SOA", code, dns.RcodeFormatError)

	p.set(strings.ReplaceAll(numbered(2), "192.0.2.", "198.51.100."))
	want(t, "a delta larger than the zone", form(p.Zone, 1), "whole")
	_, rrs = ask(p.Zone, ixfr(1), udp)
	want(t, "what does not fit UDP", fmt.Sprint(rrs), fmt.Sprint(parse(soa(2))))
}

func TestBadFilesKeepTheOldVersion(t *testing.T) {
	for problem, text := range map[string]string{
		"zone:54: ":                             zoneText(2, "a A 192.0.2"),
		"zone:2: the zone has changed, but its": zoneText(1, "a A 192.0.2.1"),
		"serial 0 is not higher than 1":         zoneText(0),
		"zone:54: host1.example.test has a CNA": zoneText(2, "host1 CNAME a"),
		"zone:55: a.example.test has more than": zoneText(2, "a CNAME b", "a CNAME c"),
		"zone:54: a second SOA":                 zoneText(2, soa(3)),
		"zone:55: too large: more than 53 reco": zoneText(2, "a TXT a", "b TXT b"),
		"no SOA record":                         "",
	} {
		t.Run(problem, func(t *testing.T) {
			c := Config{MaxRecords: 54}
			if strings.Contains(problem, "too large") {
				c.MaxRecords--
			}
			p := startPrimary(t, c, zoneText(1))
			wantError(t, p.try(text), problem)
			want(t, "content", held(p.Zone), content(parse(zoneText(1))))
			p.set(zoneText(5))
			want(t, "error", p.Status().LastError, "")
		})
	}
}

func TestFileAndIncludesAreWatched(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		included := filepath.Join(t.TempDir(), "included")
		writeFile(t, included, zoneText(1))
		p := startPrimary(t, Config{Reload: time.Second}, "$INCLUDE "+included+"\n")
		writeFile(t, included, zoneText(2))
		after(time.Second)
		want(t, "serial", p.Status().Serial, 2)
		must(t, os.Remove(p.path))
		after(time.Second)
		want(t, "without the file", rcode(p.Zone), dns.RcodeSuccess)
		want(t, "reported", strings.Contains(p.Status().LastError, "no such file"), true)
		writeFile(t, p.path, zoneText(3))
		after(time.Second)
		want(t, "serial", p.Status().Serial, 3)
	})
}

func TestDigestModes(t *testing.T) {
	wrong := zoneText(1, "@ ZONEMD 1 1 1 "+strings.Repeat("00", 48))
	want(t, "off", startPrimary(t, Config{Digest: DigestOff}, wrong).Status().Loaded, true)
	want(t, "verify", startPrimary(t, Config{}, wrong).Status().Loaded, false)
	want(t, "require", startPrimary(t, Config{Digest: DigestRequire}, zoneText(1)).Status().Loaded, false)
}

func TestSourceWithTheTimeAsItsSerial(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		var text atomic.Pointer[string]
		change := func(extra ...string) { text.Store(new(zoneText(uint32(time.Now().Unix()), extra...))) }
		change()
		z := start(t, Config{Source: func(context.Context) iter.Seq2[dns.RR, error] {
			return func(yield func(dns.RR, error) bool) {
				for _, rr := range parse(*text.Load()) {
					if !yield(rr, nil) {
						return
					}
				}
			}
		}})
		first := uint32(z.Status().Serial)
		after(5100 * time.Millisecond)
		change("a TXT a")
		go func() { time.Sleep(200 * time.Millisecond); change("a TXT a", "b TXT b") }()
		must(t, z.Refresh(t.Context()))
		want(t, "both changes of one second", held(z), content(parse(*text.Load())))
		want(t, "form", form(z, first), "delta")
	})
}

func TestNotifyOut(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		dir := directory(t)
		var answering atomic.Bool
		var running atomic.Pointer[Zone]
		n.set(one.String(), func(w dns.ResponseWriter, r *dns.Msg) {
			if r.Opcode != dns.OpcodeNotify || !answering.Load() {
				return
			}
			stored, err := dir.dir.Find(running.Load().config.Load().query(running.Load().origin), nil)
			if announced := r.Answer[0].(*dns.SOA).Serial; err != nil || stored.State.Version.Serial() < announced {
				t.Errorf("serial %d was announced before it was stored: %v", announced, err)
			}
			_ = w.WriteMsg(replyWith(r))
		})
		p := startPrimary(t, Config{
			Directory: dir, Dial: n.dial, Secondaries: []Secondary{{Address: one}}, Allow: anybody,
			NotifyInterval: time.Second,
		}, numbered(1))
		running.Store(p.Zone)
		after(time.Minute)
		want(t, "tries", n.count("NOTIFY"), notifyTries)
		want(t, "reported", p.Status().Secondaries[0].NotifyError, "timed out: no reply within 1s")

		answering.Store(true)
		n.set(two.String(), func(w dns.ResponseWriter, r *dns.Msg) { _ = w.WriteMsg(replyWith(r)) })
		ask(p.Zone, axfr(), Client{Addr: two.Addr()})
		p.upTo(2)
		synctest.Wait()
		want(t, "the first at once", n.count(two.String()+" NOTIFY"), 1)
		p.upTo(9)
		after(time.Minute)
		want(t, "the others together", n.count(two.String()+" NOTIFY"), 2)
		want(t, "to the listed one", n.count(one.String()+" NOTIFY"), notifyTries+2)
		lagging := p.Status().Secondaries[1]
		want(t, "lag", fmt.Sprint(lagging.Versions, lagging.Lag), "8 1m0s")
	})
}

func TestNotifyNS(t *testing.T) {
	for mode, wanted := range map[NotifyMode]string{
		NotifyNS: "[192.0.2.1:54 NOTIFY 192.0.2.99:54 NOTIFY]", NotifyTracked: "[]", NotifyOff: "[]",
	} {
		bubble(t, func(t *testing.T, n *network) {
			for _, host := range []string{"192.0.2.1", "192.0.2.99", "192.0.2.53"} {
				n.set(host+":54", func(w dns.ResponseWriter, r *dns.Msg) { _ = w.WriteMsg(replyWith(r)) })
			}
			lookup := func(context.Context, string) ([]netip.Addr, error) {
				return []netip.Addr{netip.MustParseAddr("192.0.2.99")}, nil
			}
			startPrimary(t, Config{Dial: n.dial, LookupHost: lookup, Notify: mode, NotifyPort: 54},
				zoneText(1, "ns A 192.0.2.53", "@ NS host1", "@ NS elsewhere.test."))
			after(time.Minute)
			want(t, "sent", fmt.Sprint(slices.Sorted(slices.Values(n.log))), wanted)
		})
	}
}

func TestSlowReader(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		big := func(serial uint32) string { return zoneText(serial, fmt.Sprintf("$GENERATE 1-3000 n$ TXT %d", serial)) }
		p := startPrimary(t, Config{Allow: anybody, Notify: NotifyOff}, big(1))
		begin := func() (*dns.Conn, chan error) {
			ours, theirs := net.Pipe()
			done := make(chan error, 1)
			go func() { done <- p.Transfer(&recorder{conn: theirs}, axfr(), from("192.0.2.5")) }()
			synctest.Wait()
			return &dns.Conn{Conn: ours}, done
		}
		conn, done := begin()
		p.set(big(2))
		var got []dns.RR
		for len(got) < 3053 {
			m, err := conn.ReadMsg()
			must(t, err)
			got = append(got, m.Answer...)
		}
		must(t, <-done)
		want(t, "the snapshot", content(got), content(parse(strings.Replace(big(1), "n$", "n$ 300", 1))))

		began := time.Now()
		_, done = begin()
		wantError(t, <-done, "reads too slowly")
		want(t, "deadline", time.Since(began), 3*DefaultTimeout)
	})
}

func TestTransfersOutAreBounded(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		p := startPrimary(t, Config{Allow: anybody, Notify: NotifyOff}, zoneText(1))
		for range 32 {
			_, stalled := net.Pipe()
			go func() { _ = p.Transfer(&recorder{conn: stalled}, axfr(), from("192.0.2.5")) }()
		}
		synctest.Wait()
		code, _ := ask(p.Zone, axfr(), from("192.0.2.6"))
		want(t, "another client", code, dns.RcodeSuccess)
		code, _ = ask(p.Zone, axfr(), from("192.0.2.5"))
		want(t, "one more", code, dns.RcodeServerFailure)
	})
}
