//go:build linux

package bench

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func BenchmarkValidation(b *testing.B) {
	const hot, cold = 1000, 10000 // names: asked over and over, and once a round
	h := harness.Sign(b, harness.Zone{Name: "."}, harness.Zone{Name: "test."}, harness.Zone{
		Name:    "bench.test.",
		Records: lines(hot+rounds*cold, func(i int) string { return fmt.Sprintf("h%d 86400 A 192.0.2.1", i) }),
	})
	// One NSD with every zone answers all that a forwarder asks.
	upstream := onCore(b, loadCore, func() *harness.Process { return h.Serve(b) })
	harness.WaitSerial(b, upstream.Addr, "bench.test.", 1)
	ds := strings.Fields(harness.ReadFile(b, h.Anchor))

	const dnskeel, stock = "dnskeel", "stock (cache, no validation)"
	contestants := []struct {
		name string
		*harness.Process
	}{
		{
			dnskeel, ours(b, harness.Dir(b),
				fmt.Sprintf(".:{port} {\n{bind}\nrrsetguard\nnta\nvalidate {\ntrust_anchor %s\n}\nforward . %s\n}",
					h.Anchor, upstream.Addr)),
		},
		{
			stock, ours(b, harness.Dir(b),
				fmt.Sprintf(".:{port} {\n{bind}\ncache {\nsuccess 100000\n}\nforward . %s\n}", upstream.Addr)),
		},
		{"Unbound", onCore(b, serverCore, func() *harness.Process {
			return harness.Unbound(b, upstream.Port(),
				fmt.Sprintf("  trust-anchor-file: %q\n  msg-cache-size: 100m\n  rrset-cache-size: 200m\n", h.Anchor))
		})},
		{"BIND", onCore(b, serverCore, func() *harness.Process {
			return harness.BIND(b, harness.Dir(b), harness.Port(b),
				fmt.Sprintf("recursion yes; dnssec-validation yes; forward only; forwarders { 127.0.0.1 port %d; };",
					upstream.Port()),
				fmt.Sprintf(`zone "." { type hint; file "root.hints"; }; trust-anchors { . static-ds %s "%s"; };`,
					strings.Join(ds[3:6], " "), strings.Join(ds[6:], "")))
		})},
	}
	floor := ours(b, harness.Dir(b), floorCorefile)
	queries := func(from, n int) string {
		return harness.WriteFile(b, h.Dir, "queries",
			lines(n, func(i int) string { return fmt.Sprintf("h%d.bench.test A", from+i) }))
	}

	hits, misses := newTable("CPU a query, cache hit",
		"us"), newTable("CPU a query, cache miss, one ECDSA P-256 answer", "us")
	file := queries(0, hot)
	for _, c := range contestants {
		if m := harness.Ask(b, c.Addr, "h0.bench.test", dns.TypeA); m.AuthenticatedData != (c.name != stock) {
			b.Fatalf("%s:\n%v", c.name, m)
		}
		cpuPerQuery(b, c.Process, file, "-n", "1")
	}
	for range rounds {
		hits.add("floor (erratic)", cpuPerQuery(b, floor, file, "-l", "2"))
		for _, c := range contestants {
			hits.add(c.name, cpuPerQuery(b, c.Process, file, "-l", "2"))
		}
	}
	hits.print(dnskeel, 1.1, stock)
	for round := range rounds {
		file := queries(hot+round*cold, cold)
		for _, c := range contestants {
			misses.add(c.name, cpuPerQuery(b, c.Process, file, "-n", "1"))
		}
	}
	misses.print(dnskeel, 1, "Unbound")
}
