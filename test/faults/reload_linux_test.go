package faults

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// footprint is what a server holds on to, after a garbage collection.
type footprint struct{ goroutines, descriptors, heapMB float64 }

func measure(t *testing.T, metrics, pprof int) footprint {
	for range 2 { // the second empties sync.Pool
		resp, err := http.Get("http://" + harness.Addr(pprof) + "/debug/pprof/heap?gc=1")
		harness.Must(t, err)
		_, _ = io.Copy(io.Discard, resp.Body)
		harness.Must(t, resp.Body.Close())
	}
	return footprint{
		harness.Metric(t, metrics, "go_goroutines"), harness.Metric(t, metrics, "process_open_fds"),
		harness.Metric(t, metrics, "go_memstats_heap_alloc_bytes") / 1e6,
	}
}

func TestReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	const www = "www A 192.0.2.1"
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "good.", Records: www},
		harness.Zone{Name: "broken.", Records: www, Sign: harness.Expired}, harness.Zone{
			Name: "covered.", Records: www, Sign: harness.Expired,
		})
	dir, port, metrics, pprof := harness.Dir(t), harness.Port(t), harness.Port(t), harness.Port(t)
	var filler strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&filler, "h%d A 192.0.2.1\n", i)
	}
	harness.WriteFile(t, dir, "zone",
		"$TTL 60\n@ SOA ns host 1 3600 1 86400 60\n@ NS ns\nns A 127.0.0.1\nv TXT 1\n"+filler.String())
	primary := harness.BIND(t, dir, harness.Port(t),
		fmt.Sprintf("recursion no; notify-rate 1000; also-notify { 127.0.0.1 port %d; };", port),
		`zone "zone" { type primary; file "zone"; allow-transfer { 127.0.0.1; }; allow-update { 127.0.0.1; }; };`)
	// Each version has its serial in a TXT record too.
	publish := func(serial uint32) {
		txt, _ := dns.NewRR(fmt.Sprintf("v.zone. 60 TXT %d", serial))
		update := new(dns.Msg).SetUpdate("zone.")
		update.RemoveRRset([]dns.RR{txt})
		update.Insert([]dns.RR{txt})
		if m := harness.Exchange(t, "tcp", primary.Addr, update); m.Rcode != dns.RcodeSuccess {
			t.Fatal(m)
		}
	}
	upstream, disclose := h.Resolver(t).Addr, harness.Addr(harness.Port(t))
	corefile := func(i int, mistake string) string {
		return fmt.Sprintf(`.:{port} {
	{bind}
	control
	prometheus %s
	pprof %s
	rrsetguard
	nta {
		store nta.json
		disclose %s
		recheck 100ms
	}
	cache
	ixfrsec zone {
		transfer from %s
		allow 127.0.0.1
		directory zones
		notify off
		notify_interval 10ms
	}
	validate {
		trust_anchor %s
		max_ttl %ds
		prefetch
		%s
	}
	forward . %s
}`, harness.Addr(metrics), harness.Addr(pprof), disclose, primary.Addr, h.Anchor, 100+i, mistake, upstream)
	}
	s := harness.CoreDNS(t, harness.Dir(t), port, corefile(0, ""))
	s.Must(t, "nta", "add", "covered")
	harness.WaitSerial(t, s.Addr, "zone", 1)

	var serial, answers atomic.Uint32
	serial.Store(1)
	load := func(ctx context.Context, wg *sync.WaitGroup) {
		repeat := func(step func()) {
			wg.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) { // paced, to leave room for the reloads
					step()
				}
			})
		}
		for name, right := range map[string]func(*dns.Msg) bool{
			"www.good":    func(m *dns.Msg) bool { return m.AuthenticatedData && len(m.Answer) == 2 },
			"www.broken":  func(m *dns.Msg) bool { return harness.EDE(m, 7) != nil },
			"www.covered": func(m *dns.Msg) bool { return harness.EDE(m, 33) != nil && len(m.Answer) == 2 },
			"h7.zone":     func(m *dns.Msg) bool { return m.Authoritative && len(m.Answer) == 1 },
		} {
			repeat(func() {
				if m, _, err := (&dns.Client{Timeout: 20 * time.Second}).Exchange(harness.Question(name, dns.TypeA),
					s.Addr); err != nil || !right(m) {
					t.Errorf("%s: %v\n%v", name, err, m)
				}
				answers.Add(1)
			})
		}
		repeat(func() {
			envelopes, err := new(dns.Transfer).In(new(dns.Msg).SetAxfr("zone."), s.Addr)
			if err != nil {
				return
			}
			var records []dns.RR
			for e := range envelopes {
				records, err = append(records, e.RR...), e.Error
			}
			// CoreDNS closes connections on a reload; a transfer that ends is whole.
			if err == nil && (len(records) != 5005 ||
				!strings.Contains(fmt.Sprint(records), fmt.Sprintf(`"%d"`, records[0].(*dns.SOA).Serial))) {
				t.Errorf("a transfer of %d records is not one version", len(records))
			}
		})
	}
	reloads := func(n int) footprint {
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		load(ctx, &wg)
		defer func() { stop(); wg.Wait() }()
		for i := range n {
			publish(serial.Add(1))
			from := answers.Load()
			if mistake := []string{"", "", "sha1 maybe"}[i%3]; s.Reload(corefile(i, mistake)) != (mistake == "") {
				t.Fatalf("reload %d with %q", i, mistake)
			}
			harness.Eventually(t, "more answers", func() bool { return answers.Load() > from+50 })
		}
		stop()
		wg.Wait()
		harness.WaitSerial(t, s.Addr, "zone", serial.Load())
		return measure(t, metrics, pprof)
	}

	before, after := reloads(5), reloads(scale(30, 100))
	// Idle connections to the upstream take some seconds to go.
	harness.Eventually(t, fmt.Sprintf("%+v to come down to %+v", after, before), func() bool {
		after = measure(t, metrics, pprof)
		return after.goroutines <= before.goroutines+5 && after.descriptors <= before.descriptors+5 &&
			after.heapMB <= before.heapMB+3
	})
	deltas := harness.Metric(t, metrics, "coredns_ixfrsec_transfers_total", `direction="in"`, `type="ixfr"`)
	if whole := harness.Metric(t, metrics, "coredns_ixfrsec_transfers_total",
		`direction="in"`, `type="axfr"`); whole != 1 || deltas == 0 {
		t.Errorf("%v whole transfers and %v deltas came in", whole, deltas)
	}
	t.Logf("%d right answers, %v deltas; before %+v, after %+v", answers.Load(), deltas, before, after)
}

func TestFloodOfRandomNames(t *testing.T) {
	t.Parallel()
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "good.", Records: "www A 192.0.2.1"},
		harness.Zone{Name: "victim.", Sign: "-3 - -H 0"})
	metrics, pprof := harness.Port(t), harness.Port(t)
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		fmt.Sprintf(
			".:{port} {\n{bind}\nprometheus %s\npprof %s\nvalidate {\ntrust_anchor %s\ncache 500\n}\nforward . %s\n}",
			harness.Addr(metrics), harness.Addr(pprof), h.Anchor, h.Serve(t).Addr))
	var next atomic.Int64
	flood := func(n int) footprint {
		var wg sync.WaitGroup
		for range 32 {
			wg.Go(func() {
				for range n / 32 {
					name, want := fmt.Sprintf("x%d.victim", next.Add(1)), dns.RcodeNameError
					if strings.HasSuffix(name, "00.victim") {
						name, want = "www.good", dns.RcodeSuccess
					}
					if m, _, err := (&dns.Client{Timeout: 20 * time.Second}).Exchange(harness.Question(name, dns.TypeA),
						s.Addr); err != nil || m.Rcode != want || !m.AuthenticatedData {
						t.Errorf("%s: %v\n%v", name, err, m)
						return
					}
				}
			})
		}
		wg.Wait()
		return measure(t, metrics, pprof)
	}
	before, after := flood(1000), flood(scale(6000, 200000))
	if entries := harness.Metric(t, metrics, "coredns_validate_cache_entries"); entries > 500 ||
		after.heapMB > before.heapMB+3 {
		t.Errorf("%v entries; before %+v, after %+v", entries, before, after)
	}
}
