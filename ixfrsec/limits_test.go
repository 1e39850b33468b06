package ixfrsec

import (
	"context"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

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

func TestTransfersOutHaveALeastSpeed(t *testing.T) {
	var texts []string
	for i := range 1000 {
		texts = append(texts, fmt.Sprintf("t%d TXT%s", i, strings.Repeat(" "+strings.Repeat("x", 255), 8)))
	}
	// Each message is read well within 3 x timeout, so only the average can end the transfer.
	for rate, completes := range map[int]bool{4096: true, 3700: false} {
		bubble(t, func(t *testing.T, _ *network) {
			p := startPrimary(t, Config{Allow: anybody, Notify: NotifyOff}, zoneText(1, texts...))
			ours, theirs := net.Pipe()
			defer ours.Close()
			var closed atomic.Bool
			go func() {
				for buf := make([]byte, 512); !closed.Load(); {
					n, err := theirs.Read(buf)
					closed.Store(err != nil)
					time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
				}
			}()
			began := time.Now()
			err := p.Transfer(&recorder{conn: ours}, axfr(), from("192.0.2.200"))
			want(t, "it went on past 3 x timeout", time.Since(began) > 3*DefaultTimeout, true)
			after(time.Second)
			want(t, fmt.Sprint("closed at a rate of ", rate), closed.Load(), !completes)
			if completes {
				must(t, err)
			} else {
				wantError(t, err, "reads too slowly")
			}
		})
	}
}

// hold counts its callers, and keeps them until release is called.
type hold struct {
	calls    atomic.Int32
	released chan struct{}
	release  func()
}

func newHold() *hold {
	h := &hold{released: make(chan struct{})}
	h.release = sync.OnceFunc(func() { close(h.released) })
	return h
}

func (h *hold) wait() { h.calls.Add(1); <-h.released }

func TestFirstCopiesAreBounded(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, anyZone)
		c, disk := following(n, primaryA), newHold()
		defer disk.release()
		// Check is the last step before a version is stored.
		c.Directory, c.Check = directory(t), func(iter.Seq[dns.RR]) error { disk.wait(); return nil }
		zones := startFromTemplate(t, c)
		after(time.Second)
		want(t, "zones that wait for the disk", disk.calls.Load(), 256)
		want(t, "transfers, with those that keep their room at the primary", n.count("AXFR"), 256+10)
		disk.release()
		wantAllLoaded(t, zones)
	})
}

// slowLog holds up a zone at each line that has text in it.
type slowLog struct {
	discard
	*hold
	text string
}

func (l slowLog) Errorf(format string, args ...any) { l.Infof(format, args...) }

func (l slowLog) Infof(format string, args ...any) {
	if strings.Contains(fmt.Sprintf(format, args...), l.text) {
		l.wait()
	}
}

func TestZonesThatApplyAStartOrAReloadAreBounded(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		path := t.TempDir()
		dir := directoryAt(t, path)
		n.set(primaryA, anyZone)
		c := following(n, primaryA)
		c.Directory = dir
		wantBounded := func(what string, h *hold, zones []*Zone) {
			defer h.release()
			after(time.Second)
			want(t, "zones that apply "+what, h.calls.Load(), 32)
			h.release()
			for _, z := range zones {
				<-z.Settled()
				z.Close()
			}
			want(t, "zones that have applied "+what, h.calls.Load(), manyZones)
		}
		zones := startFromTemplate(t, c)
		wantAllLoaded(t, zones)
		for _, z := range zones {
			z.Close()
		}

		// A reload gives empty zones the directory, and each logs what it finds there.
		n.set(primaryA, nil)
		zones = startFromTemplate(t, following(n, primaryA))
		synctest.Wait()
		loading := newHold()
		c.Log = slowLog{hold: loading, text: "loaded from"}
		template, err := NewTemplate(c)
		must(t, err)
		for _, z := range zones {
			template.Reconfigure(z)
		}
		wantBounded("a reload", loading, zones)

		// A start sets damaged files aside, and logs that.
		for _, z := range zones {
			file := filepath.Join(path, z.Origin()+"db")
			info, err := os.Stat(file)
			must(t, err)
			must(t, os.Truncate(file, info.Size()-1))
		}
		tidying := newHold()
		c.Log = slowLog{hold: tidying, text: "set aside"}
		wantBounded("a start", tidying, startFromTemplate(t, c))
	})
}

func TestConnectingIsBounded(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryB, whole(zoneText(1)))
		c := following(n, primaryA, primaryB)
		c.Dial = func(ctx context.Context, proto, address string) (net.Conn, error) {
			if address == primaryA {
				pause(ctx, time.Hour)
			}
			return n.dial(ctx, proto, address)
		}
		began := time.Now()
		want(t, "from the next primary", start(t, c).Status().Serial, 1)
		want(t, "the wait", time.Since(began), 10*time.Second)
	})
}

func TestAFurtherPrimaryGetsLessTime(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(1)))
		n.set(primaryB, func(dns.ResponseWriter, *dns.Msg) {})
		z := start(t, following(n, primaryA, primaryB))
		after(time.Minute)
		began := time.Now()
		must(t, z.Refresh(t.Context()))
		want(t, "the wait", time.Since(began), time.Second)
	})
}

func TestRetryHasAFloor(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole("@ SOA ns h 1 1 0 1000 0\n@ NS ns"))
		start(t, following(n, primaryA))
		n.set(primaryA, failing(dns.RcodeServerFailure))
		after(10 * time.Second)
		want(t, "queries", n.count("SOA"), 10)
	})
}

func TestExpireHasAFloor(t *testing.T) {
	for expire, lasts := range map[int]time.Duration{1: 110 * time.Second, 2: 2 * time.Second} {
		bubble(t, func(t *testing.T, n *network) {
			n.set(primaryA, whole(fmt.Sprintf("@ SOA ns h 1 100 10 %d 0\n@ NS ns", expire)))
			z := start(t, following(n, primaryA))
			want(t, fmt.Sprint("with EXPIRE ", expire), time.Until(z.Status().Expires), lasts)
		})
	}
}

func TestTheSizeOfAFileIsBounded(t *testing.T) {
	p := startPrimary(t, Config{MaxBytes: 20_000}, zoneText(1))
	wantError(t, p.try(zoneText(2, "$GENERATE 1-100 n$ TXT "+strings.Repeat("x", 250))), "more than 20000 bytes")
	want(t, "serial", p.Status().Serial, 1)
}
