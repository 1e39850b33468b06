//go:build linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// signedUpstream is one NSD with a signed root, test and bench.test. It answers all that a
// forwarder asks.
type signedUpstream struct {
	*harness.Process
	anchor string
}

func signHosts(b *testing.B, hosts int) *harness.Hierarchy {
	return harness.Sign(b, harness.Zone{Name: "."}, harness.Zone{Name: "test.", Addresses: []string{"127.0.0.2"}},
		harness.Zone{
			Name: zoneName, Addresses: []string{"127.0.0.3"},
			Records: lines(hosts, func(i int) string { return fmt.Sprintf("h%d 86400 A 192.0.2.1", i) }),
		})
}

func startSignedUpstream(b *testing.B, hosts int) signedUpstream {
	h := signHosts(b, hosts)
	p := onCore(b, loadCore, func() *harness.Process { return h.Serve(b) })
	harness.WaitSerial(b, p.Addr, zoneName, 1)
	return signedUpstream{p, h.Anchor}
}

// resolver starts us with some lines, and validate.
func (u signedUpstream) resolver(b *testing.B, name, lines string) contestant {
	return contestant{
		name, ours(b, fmt.Sprintf("%s\nrrsetguard\nnta\nvalidate {\ntrust_anchor %s\n}", lines, u.anchor)),
	}
}

func (u signedUpstream) forward() string { return "\nforward . " + u.Addr }

func (u signedUpstream) unbound(b *testing.B, forwardTo int) contestant {
	return contestant{"Unbound", onCore(b, serverCore, func() *harness.Process {
		return harness.Unbound(b, forwardTo,
			fmt.Sprintf("  trust-anchor-file: %q\n  msg-cache-size: 100m\n  rrset-cache-size: 200m\n", u.anchor))
	})}
}

// forwarders starts all the contestants that forward.
func (u signedUpstream) forwarders(b *testing.B) []contestant {
	ds := strings.Fields(harness.ReadFile(b, u.anchor))
	all := []contestant{
		u.resolver(b, dnskeel, "fastudp"+u.forward()), u.resolver(b, stockLoop, u.forward()),
		u.unbound(b, u.Port()),
		{"BIND", onCore(b, serverCore, func() *harness.Process {
			return harness.BIND(b, harness.Dir(b), harness.Port(b),
				fmt.Sprintf("recursion yes; dnssec-validation yes; forward only; forwarders { 127.0.0.1 port %d; };",
					u.Port()),
				fmt.Sprintf(`zone "." { type hint; file "root.hints"; }; trust-anchors { . static-ds %s "%s"; };`,
					strings.Join(ds[3:6], " "), strings.Join(ds[6:], "")))
		})},
	}
	wantSecure(b, all)
	return append(all, contestant{stock, ours(b, "cache {\nsuccess 200000\n}"+u.forward())})
}

func wantSecure(b *testing.B, all []contestant) {
	for _, c := range all {
		if m := harness.Ask(b, c.Addr, "h0."+zoneName, dns.TypeA); !m.AuthenticatedData {
			b.Fatalf("%s:\n%v", c.name, m)
		}
	}
}

// hostQueries returns a file that asks for n hosts, in random order.
func hostQueries(b *testing.B, from, n int) string {
	order := rand.Perm(n)
	return harness.WriteFile(b, harness.Dir(b), "queries",
		lines(n, func(i int) string { return fmt.Sprintf("h%d.bench.test A", from+order[i]) }))
}

// hitTable fills the caches, and then measures hits.
func hitTable(b *testing.B, title, queries string, all []contestant) *table {
	for _, c := range all {
		cpuPerQuery(b, c.Process, queries, "-n", "1")
	}
	hits := newTable(title, "us")
	for range queryRounds {
		for _, c := range all {
			hits.add(c.name, cpuPerQuery(b, c.Process, queries, "-l", "1"))
		}
	}
	return hits
}

func BenchmarkFullCache(b *testing.B) {
	const cached = 95_000
	all, queries := startSignedUpstream(b, cached).forwarders(b), hostQueries(b, 0, cached)
	hitTable(b, "95,000 signed answers cached: CPU a hit", queries, all).chartAs(hitPanel).print(dnskeel, 1, "Unbound")
	memory := newTable("95,000 signed answers cached: memory", "MB")
	for _, c := range all {
		memory.add(c.name, memoryAlone(c.Process))
	}
	memory.chartAs(cacheMemoryPanel).print(dnskeel, 1.25, "Unbound")
	steady(b, "a hit", queries, all[:3])
}

// steady compares the first two contestants at a rate where batches are small.
func steady(b *testing.B, work, queries string, all []contestant) {
	cpu := newTable("5,000 queries a second: CPU, "+work, "us")
	latency := newTable("5,000 queries a second: 99th percentile of latency, "+work, "us")
	for range rounds {
		for _, c := range all {
			spent, report := load(b, c.Process, queries, "-l", "2", "-Q", "5000", "-v")
			cpu.add(c.name, spent)
			latency.add(c.name, percentile99(b, report))
		}
	}
	cpu.print(dnskeel, 1, stockLoop)
	latency.print(dnskeel, 1, stockLoop)
}

// BenchmarkChain has plugins that must see every query.
func BenchmarkChain(b *testing.B) {
	const cached = 1000
	u, queries := startSignedUpstream(b, cached), hostQueries(b, 0, cached)
	for _, chain := range []struct{ title, lines string }{
		{
			"acl, rewrite and loadbalance",
			"acl {\nblock net 192.0.2.0/24\n}\nrewrite name exact old.bench.test h0.bench.test\nloadbalance" +
				u.forward(),
		},
		{
			// Its TTL is raised from 30 s, so that all queries are hits.
			"kubeadm's plugins",
			"kubernetes cluster.local in-addr.arpa ip6.arpa {\nendpoint " + harness.StandInAPI(b, nil) +
				"\npods insecure\nfallthrough in-addr.arpa ip6.arpa\nttl 30\n}" + u.forward() +
				" {\nmax_concurrent 1000\n}" +
				"\ncache 3000 {\ndisable success cluster.local\ndisable denial cluster.local\n}\nloop\nloadbalance",
		},
	} {
		all := []contestant{u.resolver(b, dnskeel, "fastudp\n"+chain.lines), u.resolver(b, stockLoop, chain.lines)}
		wantSecure(b, all)
		hitTable(b, "CPU a hit through "+chain.title, queries, all).print(dnskeel, 0.7, stockLoop)
		steady(b, "a hit through "+chain.title, queries, all)
	}
}

// missedNames is how many new names each round asks for.
const missedNames = 5000

func missTable(b *testing.B, title string, all []contestant) *table {
	misses := newTable("CPU a miss with ECDSA P-256, "+title, "us")
	for round := range queryRounds {
		queries := hostQueries(b, 1+round*missedNames, missedNames)
		for _, c := range all {
			misses.add(c.name, cpuPerQuery(b, c.Process, queries, "-n", "1"))
		}
	}
	return misses
}

func BenchmarkForwarding(b *testing.B) {
	all := startSignedUpstream(b, 1+queryRounds*missedNames).forwarders(b)
	missTable(b, "forwarding", all).chartAs(missPanel).print(dnskeel, 0.9,
		"Unbound")
}

// recursors starts us and Unbound over one NSD for each zone, on port 53.
func recursors(b *testing.B, hosts int, lines string) []contestant {
	h := signHosts(b, hosts)
	for i, zone := range []string{".", "test.", zoneName} {
		address := fmt.Sprint("127.0.0.", i+1)
		onCore(b, loadCore, func() *harness.Process {
			return harness.NSD(b, harness.Dir(b), harness.Port(b),
				fmt.Sprintf("  ip-address: %s@53\nzone:\n  name: %q\n  zonefile: %q", address, zone, h.File(zone)))
		})
		harness.WaitSerial(b, address+":53", zone, 1)
	}
	hints := harness.WriteFile(b, h.Dir, "hints", ". 3600 NS ns.root.test.\nns.root.test. 3600 A 127.0.0.1\n")
	u := signedUpstream{anchor: h.Anchor}
	all := []contestant{
		u.resolver(b, dnskeel, lines+"\nrecurse {\nhints "+hints+"\nreach 127.0.0.0/8\n}"), u.unbound(b, 0),
	}
	wantSecure(b, all)
	return all
}

func BenchmarkRecursing(b *testing.B) {
	if harness.Isolated(b) {
		missTable(b, "recursing", recursors(b, 1+queryRounds*missedNames, "fastudp")).print(dnskeel, 1, "Unbound")
	}
}
