package ixfrsec

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

const manyZones = 300

// anyZone serves a zone of one SOA under every name, a little later.
var anyZone = anyZoneAt(1, 100)

func anyZoneAt(serial, refresh int) dns.HandlerFunc {
	return func(w dns.ResponseWriter, r *dns.Msg) {
		time.Sleep(time.Millisecond)
		rr, _ := dns.NewRR(fmt.Sprintf("%s 300 SOA ns. hostmaster. %d %d %d 100000 60",
			r.Question[0].Name, serial, refresh, refresh/10))
		if r.Question[0].Qtype == dns.TypeSOA {
			_ = w.WriteMsg(replyWith(r, rr))
		} else {
			_ = w.WriteMsg(replyWith(r, rr, rr))
		}
	}
}

func startFromTemplate(t *testing.T, c Config) (zones []*Zone) {
	template, err := NewTemplate(c)
	must(t, err)
	for i := range manyZones {
		z, err := template.Prepare(fmt.Sprintf("z%d.test.", i))
		must(t, err)
		t.Cleanup(z.Close)
		zones = append(zones, z)
	}
	for _, z := range zones {
		z.Start()
	}
	return zones
}

func wantAllLoaded(t *testing.T, zones []*Zone) {
	t.Helper()
	for _, z := range zones {
		<-z.Ready()
		want(t, z.Origin()+" is loaded at the first attempt", z.Status().Loaded, true)
	}
}

func TestZonesThatWaitHaveNoGoroutine(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, anyZone)
		before := runtime.NumGoroutine()
		zones := startFromTemplate(t, following(n, primaryA))
		synctest.Wait()
		want(t, "few while they queue", runtime.NumGoroutine()-before <= 3*maxPerPrimary, true)
		must(t, zones[manyZones-1].Refresh(t.Context()))
		wantAllLoaded(t, zones)
		after(time.Second)
		want(t, "none while they idle", runtime.NumGoroutine() <= before, true)
		after(100 * time.Second)
		want(t, "refreshes", n.count("SOA"), manyZones)
	})
}

func TestZonesThatCloseInTheQueueLeaveTheirRoom(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, anyZone)
		zones := startFromTemplate(t, following(n, primaryA))
		synctest.Wait()
		for _, z := range zones[:manyZones-1] {
			z.Close()
		}
		wantAllLoaded(t, zones[manyZones-1:])
	})
}

func TestConnectionsGoFromZoneToZone(t *testing.T) {
	for name, second := range map[string]dns.HandlerFunc{
		"answered": anyZone,
		"closed":   func(w dns.ResponseWriter, _ *dns.Msg) { _ = w.Close() },
		"ignored":  func(dns.ResponseWriter, *dns.Msg) {},
		"failed":   failing(dns.RcodeServerFailure),
	} {
		bubble(t, func(t *testing.T, n *network) {
			var (
				used  sync.Map
				dials atomic.Int32
			)
			n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
				if _, ok := used.LoadOrStore(w.(*recorder).conn, true); ok {
					second(w, r)
				} else {
					anyZone(w, r)
				}
			})
			c, began := following(n, primaryA), time.Now()
			c.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				dials.Add(1)
				return n.dial(ctx, network, address)
			}
			wantAllLoaded(t, startFromTemplate(t, c))
			want(t, name+": few connections", dials.Load() < manyZones/4, name == "answered")
			want(t, name+": at most one timeout", time.Since(began) < 2*DefaultTimeout, true)
		})
	}
}

func TestFirstCopiesInACrowdAreStoredBeforeTheyAreServed(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		path := t.TempDir()
		foreign := filepath.Join(path, "z7.test.db")
		writeFile(t, foreign, "not ours")
		dir := directoryAt(t, path)
		n.set(primaryA, anyZone)
		c := following(n, primaryA)
		c.Directory = dir
		zones := startFromTemplate(t, c)
		for _, z := range zones {
			<-z.Ready()
			c.Origin = z.Origin()
			_, stored := Stored(c)
			want(t, c.Origin+" is served and stored", z.Status().Loaded && stored, true)
			z.Close()
		}
		files, _ := os.ReadDir(path)
		want(t, "files", len(files), manyZones+1)
		text, _ := os.ReadFile(foreign)
		want(t, "the foreign file", string(text), "not ours")
		n.set(primaryA, nil)
		wantAllLoaded(t, startFromTemplate(t, c))
	})
}
