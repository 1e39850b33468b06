//go:build linux

package bench

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/dnskeel/dnskeel/test/harness"
)

const (
	zoneName = "bench.test."
	zoneHead = "$TTL 3600\n@ SOA ns hostmaster 1 36000 600 864000 300\n@ NS ns\nns A 127.0.0.1\n"
	// slowRounds is rounds for what takes seconds each time.
	slowRounds = 3
)

// A secondary starts, in dir and on port, a server that follows the primary for
// the zones, and stores them as it does by default.
type secondary struct {
	name  string
	start func(b *testing.B, dir string, port, primary int, zones []string) *harness.Process
}

func perZone(zones []string, format string) string {
	return lines(len(zones), func(i int) string { return fmt.Sprintf(format, zones[i]) })
}

func coreSecondary(name, plugin, options string) secondary {
	return secondary{name, func(b *testing.B, dir string, port, primary int, zones []string) *harness.Process {
		return harness.CoreDNS(b, dir, port, block(b, fmt.Sprintf("%s %s {\ntransfer from %s\n%s\n}",
			plugin, strings.Join(zones, " "), harness.Addr(primary), options))).Process
	}}
}

var (
	ourSecondary   = coreSecondary(dnskeel, "fastudp\nixfrsec", "directory db")
	stockSecondary = coreSecondary(stock, "secondary", "")
	peerNames      = []string{"BIND", "Knot", "NSD"}
	secondaries    = []secondary{
		ourSecondary,
		{"BIND", func(b *testing.B, dir string, port, primary int, zones []string) *harness.Process {
			return harness.BIND(b, dir, port,
				"recursion no; minimal-responses yes; transfers-per-ns 10; serial-query-rate 100000;",
				perZone(zones, fmt.Sprintf(
					`zone "%%[1]s" { type secondary; file "%%[1]sdb"; primaries { 127.0.0.1 port %d; }; };`, primary)))
		}},
		{"Knot", func(b *testing.B, dir string, port, primary int, zones []string) *harness.Process {
			return harness.Knot(b, dir, port, fmt.Sprintf(`
remote:
  - id: primary
    address: 127.0.0.1@%d
acl:
  - id: primary
    address: 127.0.0.1
    action: notify
template:
  - id: default
    storage: %q
    master: primary
    acl: primary
    zonefile-sync: 3600
zone:
%s`, primary, dir, perZone(zones, "  - domain: %s")))
		}},
		{"NSD", func(b *testing.B, dir string, port, primary int, zones []string) *harness.Process {
			return harness.NSD(b, dir, port, "  minimal-responses: yes\n"+perZone(zones,
				fmt.Sprintf("zone:\n  name: %%[1]s\n  zonefile: %%[1]sdb\n  allow-notify: 127.0.0.1 NOKEY\n"+
					"  request-xfr: 127.0.0.1@%d NOKEY", primary)))
		}},
	}
)

// until asks for name as fast as a server on another core can be asked without
// keeping it from its work, until the address is want.
func until(b *testing.B, addr, name, want string, since time.Time) {
	b.Helper()
	client, query := dns.Client{Timeout: 50 * time.Millisecond}, new(dns.Msg).SetQuestion(name, dns.TypeA)
	for time.Since(since) < 10*time.Minute {
		if reply, _, err := client.Exchange(query, addr); err == nil && len(reply.Answer) == 1 {
			if a, ok := reply.Answer[0].(*dns.A); ok && a.A.String() == want {
				return
			}
		}
		pause := unix.NsecToTimespec(int64(max(100*time.Microsecond, time.Since(since)/100)))
		_ = unix.Nanosleep(&pause, nil) // time.Sleep takes a millisecond at least
	}
	b.Fatalf("%s never became %s at %s", name, want, addr)
}

// launch returns the running secondary, and the seconds until it served all zones.
func (s secondary) launch(b *testing.B, dir string, primary int, zones ...string) (*harness.Process, float64) {
	harness.Binary(b, "coredns")
	port, began := harness.Port(b), time.Now()
	p := onCore(b, serverCore, func() *harness.Process { return s.start(b, dir, port, primary, zones) })
	onCore(b, loadCore, func() bool {
		for _, zone := range zones {
			until(b, p.Addr, "ns."+zone, "127.0.0.1", began)
		}
		return true
	})
	return p, time.Since(began).Seconds()
}

// idle waits until the server has done what a load leaves behind, such as
// writing its zone file.
func idle(p *harness.Process) {
	for last := -time.Hour; cpuTime(p)-last > 20*time.Millisecond; time.Sleep(200 * time.Millisecond) {
		last = cpuTime(p)
	}
}

func hostsZone(hosts int) string {
	return zoneHead + lines(hosts, func(i int) string {
		return fmt.Sprintf("host%d A 10.%d.%d.%d", i, i>>16, i>>8&255, i&255)
	})
}

// nsdPrimary is the quickest peer to send a whole zone.
func nsdPrimary(b *testing.B, file string, zones ...string) *harness.Process {
	p := onCore(b, loadCore, func() *harness.Process {
		return harness.NSD(b, harness.Dir(b), harness.Port(b),
			perZone(zones, "zone:\n  name: %s\n  zonefile: "+file+"\n  provide-xfr: 127.0.0.1 NOKEY"))
	})
	until(b, p.Addr, "ns."+zones[len(zones)-1], "127.0.0.1", time.Now())
	return p
}

// updater is a BIND primary whose records are changed by UPDATE. It notifies
// nobody, so that each secondary can be timed alone.
type updater struct {
	*harness.Process
	updates int
}

func startUpdater(b *testing.B, text string) *updater {
	dir := harness.Dir(b)
	harness.WriteFile(b, dir, "zone", text)
	return &updater{Process: onCore(b, loadCore, func() *harness.Process {
		return harness.BIND(b, dir, harness.Port(b), "recursion no;",
			`zone "bench.test" { type primary; file "zone"; notify no; allow-update { 127.0.0.1; }; `+
				`allow-transfer { 127.0.0.1; }; };`)
	})}
}

// change gives one host a new address, and returns a function that notifies a
// secondary and returns the milliseconds until it serves that.
func (u *updater) change(b *testing.B, hosts int) func(*harness.Process) float64 {
	u.updates++
	name, address := fmt.Sprintf("host%d.%s", rand.IntN(hosts), zoneName), fmt.Sprintf("192.0.2.%d", u.updates)
	rr, err := dns.NewRR(name + " 3600 A " + address)
	harness.Must(b, err)
	update := new(dns.Msg).SetUpdate(zoneName)
	update.RemoveRRset([]dns.RR{rr})
	update.Insert([]dns.RR{rr})
	if reply := harness.Exchange(b, "tcp", u.Addr, update); reply.Rcode != dns.RcodeSuccess {
		b.Fatal(reply)
	}
	time.Sleep(1100 * time.Millisecond) // past every server's least time between NOTIFYs
	return func(p *harness.Process) float64 {
		defer idle(p)
		// BIND's first reply after a pause costs it time that grows with the zone.
		harness.Exchange(b, "tcp", u.Addr, new(dns.Msg).SetIxfr(zoneName, uint32(u.updates), ".", "."))
		for last := -time.Hour; cpuTime(u.Process)-last > 200*time.Microsecond; time.Sleep(5 * time.Millisecond) {
			last = cpuTime(u.Process)
		}
		return onCore(b, loadCore, func() float64 {
			began := time.Now()
			harness.Exchange(b, "udp", p.Addr, new(dns.Msg).SetNotify(zoneName))
			until(b, p.Addr, name, address, began)
			return time.Since(began).Seconds() * 1000
		})
	}
}

func randomQueries(b *testing.B, line func() string) string {
	return harness.WriteFile(b, harness.Dir(b), "queries", lines(500_000, func(int) string { return line() }))
}

// BenchmarkLargeZone follows a zone of a million A records.
func BenchmarkLargeZone(b *testing.B) {
	const hosts = 1_000_000
	text, all := hostsZone(hosts), append(slices.Clone(secondaries), stockSecondary)
	nsd := nsdPrimary(b, harness.WriteFile(b, harness.Dir(b), "zone", text), zoneName)
	starts, restarts := newTable("1,000,000 records: start to first answer, by AXFR",
		"s"), newTable("1,000,000 records: restart from disk", "s")
	for range slowRounds {
		for _, s := range all {
			p, took := s.launch(b, harness.Dir(b), nsd.Port(), zoneName)
			starts.add(s.name, took)
			p.Kill()
		}
	}
	nsd.Kill()
	starts.print(dnskeel, 1.25, peerNames...)

	primary, running := startUpdater(b, text), map[string]*harness.Process{}
	loaded, updated := newTable("1,000,000 records: memory after the queries",
		"MB"), newTable("1,000,000 records: memory after the updates", "MB")
	for _, s := range all {
		running[s.name], _ = s.launch(b, harness.Dir(b), primary.Port(), zoneName)
		idle(running[s.name])
	}
	cpu := newTable("1,000,000 records: CPU a query, random names", "us")
	queries := randomQueries(b, func() string { return fmt.Sprintf("host%d.bench.test A", rand.IntN(hosts)) })
	for range queryRounds {
		for _, s := range all {
			cpu.add(s.name, cpuPerQuery(b, running[s.name], queries, "-l", "1"))
		}
	}
	cpu.chartAs(zonePanel).print(dnskeel, 1.1, peerNames...)

	delays := newTable("1,000,000 records: NOTIFY to new answer, one record changed", "ms")
	memory := func(t *table) {
		for _, s := range all {
			t.add(s.name, memoryAlone(running[s.name]))
		}
	}
	memory(loaded)
	for range rounds {
		notify := primary.change(b, hosts)
		for _, s := range all {
			delays.add(s.name, notify(running[s.name]))
		}
	}
	memory(updated)
	loaded.chartAs(zoneMemoryPanel).print(dnskeel, 0.75, peerNames...)
	updated.print(dnskeel, 0.75, peerNames...)
	delays.chartAs(notifyPanel).print(dnskeel, 1, "BIND")

	// NSD writes its zone file only once an hour, or when told to.
	primary.Kill()
	for _, s := range secondaries[:3] {
		running[s.name].Stop()
	}
	for range slowRounds {
		for _, s := range secondaries[:3] {
			p, took := s.launch(b, running[s.name].Dir, primary.Port(), zoneName)
			restarts.add(s.name, took)
			p.Kill()
		}
	}
	restarts.print(dnskeel, 0, "BIND", "Knot")
}

// BenchmarkSignedZone asks with DO, for names that exist and for names that do not.
func BenchmarkSignedZone(b *testing.B) {
	const hosts = 50_000
	signed := harness.Sign(b, harness.Zone{
		Name: zoneName, Sign: "-3 -",
		Records: lines(hosts, func(i int) string { return fmt.Sprintf("host%d A 192.0.2.1", i) }),
	})
	primary, running := nsdPrimary(b, signed.File(zoneName), zoneName), map[string]*harness.Process{}
	for _, s := range secondaries {
		running[s.name], _ = s.launch(b, harness.Dir(b), primary.Port(), zoneName)
		idle(running[s.name])
	}
	for _, kind := range []struct {
		title, prefix string
		target        float64
	}{{"answers", "host", 0}, {"NXDOMAIN", "none", 1.3}} {
		cpu := newTable("50,000 names signed with NSEC3: CPU a query, "+kind.title, "us")
		queries := randomQueries(b, func() string {
			return fmt.Sprintf("%s%d.bench.test A", kind.prefix, rand.IntN(hosts))
		})
		for range queryRounds {
			for _, s := range secondaries {
				cpu.add(s.name, cpuPerQuery(b, running[s.name], queries, "-l", "1", "-D"))
			}
		}
		cpu.print(dnskeel, kind.target, "Knot")
	}
}

// BenchmarkManyZones follows 10,000 zones of 13 records, once.
func BenchmarkManyZones(b *testing.B) {
	zones := strings.Fields(lines(10_000, func(i int) string { return fmt.Sprintf("z%d.test.", i) }))
	primary := nsdPrimary(b, harness.WriteFile(b, harness.Dir(b), "zone", hostsZone(10)), zones...)
	queries := randomQueries(b, func() string {
		return fmt.Sprintf("host%d.%s A", rand.IntN(10), zones[rand.IntN(len(zones))])
	})
	starts, memory, cpu := newTable("10,000 zones: start until all are served",
		"s"), newTable("10,000 zones: memory", "MB"), newTable("10,000 zones: CPU a query", "us")
	for _, s := range secondaries {
		p, took := s.launch(b, harness.Dir(b), primary.Port(), zones...)
		starts.add(s.name, took)
		idle(p)
		for range slowRounds {
			cpu.add(s.name, cpuPerQuery(b, p, queries, "-l", "1"))
		}
		memory.add(s.name, memoryAlone(p))
		p.Kill()
	}
	starts.print(dnskeel, 1.25, "NSD")
	memory.print(dnskeel, 1.75, "Knot")
	cpu.print(dnskeel, 1.2, "Knot")
}

// BenchmarkTenMillion compares us with ourselves at a tenth of the size. It
// takes minutes and several GB, and runs with DNSKEEL_LONG=1 only.
func BenchmarkTenMillion(b *testing.B) {
	if !harness.Long() {
		b.Skip("set DNSKEEL_LONG=1")
	}
	const small, large = "1,000,000 records", "10,000,000 records"
	starts, restarts := newTable("growth: start to first answer, by AXFR from BIND",
		"s"), newTable("growth: restart from disk", "s")
	memory, delays := newTable("growth: memory after the updates",
		"MB"), newTable("growth: NOTIFY to new answer", "ms")
	cpu := newTable("growth: our CPU for that update, with the queries that wait for it", "ms")
	for i, name := range []string{small, large} {
		hosts := []int{1_000_000, 10_000_000}[i]
		primary := startUpdater(b, hostsZone(hosts))
		p, took := ourSecondary.launch(b, harness.Dir(b), primary.Port(), zoneName)
		starts.add(name, took)
		idle(p)
		idle(primary.Process)
		for range 2 * rounds {
			notify, before := primary.change(b, hosts), cpuTime(p)
			delays.add(name, notify(p))
			cpu.add(name, (cpuTime(p)-before).Seconds()*1000)
		}
		memory.add(name, memoryAlone(p))
		primary.Kill()
		p.Kill()
		p, took = ourSecondary.launch(b, p.Dir, primary.Port(), zoneName)
		restarts.add(name, took)
		p.Kill()
	}
	starts.print(large, 0, small)
	restarts.print(large, 0, small)
	memory.print(large, 0, small)
	delays.print(large, 2, small)
	cpu.print(large, 0, small)
}
