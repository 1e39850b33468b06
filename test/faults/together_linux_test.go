package faults

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// everything is a server with recurse, fastudp and all three stores, on a disk that can fill.
type everything struct {
	*harness.Server
	t       *testing.T
	primary *harness.Process
	// published is the primary's serial, and served the highest that the server has given.
	published, served uint32
	reloads           int
	corefile          func(edition int, more string) string
	names             atomic.Int64
}

func startEverything(t *testing.T) *everything {
	// The root has a second key, which the server must come to trust by RFC 5011.
	h := harness.Sign(t, harness.Zone{Name: ".", Keys: []string{"-a 13 -f KSK", "-a 13 -f KSK"}, Sign: "-z"},
		harness.Zone{Name: "good.", Addresses: []string{"127.0.0.2"}, Records: "*.wild A 192.0.2.1", Sign: "-3 - -H 0"},
		harness.Zone{Name: "broken.", Addresses: []string{"127.0.0.2"}, Sign: harness.Expired})
	for address, zones := range map[string][]string{"127.0.0.1": {"."}, "127.0.0.2": {"good.", "broken."}} {
		conf := "  ip-address: " + address + "@53\n"
		for _, zone := range zones {
			conf += fmt.Sprintf("zone:\n  name: %q\n  zonefile: %q\n", zone, h.File(zone))
		}
		harness.NSD(t, harness.Dir(t), harness.Port(t), conf)
		harness.WaitSerial(t, address+":53", zones[0], 1)
	}
	e, dir, port := &everything{t: t, published: 1}, harness.Dir(t), harness.Port(t)
	firstKey, _, _ := strings.Cut(harness.ReadFile(t, h.Anchor), "\n")
	harness.WriteFile(t, dir, "anchor", firstKey+"\n")
	harness.WriteFile(t, dir, "hints", ". NS ns.root.test.\nns.root.test. A 127.0.0.1\n")
	harness.WriteFile(t, h.Dir, "own", "$TTL 60\n@ SOA ns host 1 1 1 86400 60\n@ NS ns\nns A 127.0.0.1\n")
	e.primary = harness.BIND(t, h.Dir, harness.Port(t),
		fmt.Sprintf("recursion no; notify-rate 1000; also-notify { 127.0.0.1 port %d; };", port),
		`zone "own" { type primary; file "own"; allow-transfer { 127.0.0.1; }; allow-update { 127.0.0.1; }; };`)
	harness.Must(t, os.Mkdir(dir+"/state", 0o700))
	harness.Mount(t, "none", dir+"/state", "tmpfs", 0, "size=4m")
	e.corefile = func(edition int, more string) string {
		return fmt.Sprintf(`.:{port} {
	{bind}
	fastudp
	control
	rrsetguard
	nta {
		store state/nta.json
		recheck 200ms
	}
	ixfrsec own {
		transfer from %s
		directory state/zones
		notify_interval 10ms
	}
	validate {
		trust_anchor anchor
		root_anchor off
		key_state state/keys
		hold_down 2s
		cache %d
	}
	recurse {
		hints hints
		reach 127.0.0.0/8
	}
	%s
}`, e.primary.Addr, 500+edition, more)
	}
	e.Server = harness.CoreDNS(t, dir, port, e.corefile(0, ""))
	e.Must(t, "nta", "add", "broken")
	harness.WaitSerial(t, e.Addr, "own", 1)
	return e
}

func (e *everything) publish() {
	e.published++
	txt, _ := dns.NewRR(fmt.Sprintf("v%d.own. 60 TXT %0200d", e.published, 0))
	update := new(dns.Msg).SetUpdate("own.")
	update.Insert([]dns.RR{txt})
	if m := harness.Exchange(e.t, "tcp", e.primary.Addr, update); m.Rcode != dns.RcodeSuccess {
		e.t.Fatal(m)
	}
}

// flood asks for new names while f runs. Every reply must be right, and if mayLose is false there must be one.
func (e *everything) flood(mayLose bool, f func()) {
	var (
		clients sync.WaitGroup
		done    atomic.Bool
	)
	defer clients.Wait()
	defer done.Store(true)
	client := dns.Client{Timeout: harness.Patience}
	if mayLose {
		client.Timeout = 200 * time.Millisecond
	}
	for format, right := range map[string]func(*dns.Msg) bool{
		"x%d.wild.good": func(m *dns.Msg) bool { return m.AuthenticatedData && len(m.Answer) == 2 },
		"x%d.good":      func(m *dns.Msg) bool { return m.AuthenticatedData && m.Rcode == dns.RcodeNameError },
		"x%d.broken":    func(m *dns.Msg) bool { return harness.EDE(m, 33) != nil },
		"x%d.own":       func(m *dns.Msg) bool { return m.Authoritative && m.Rcode == dns.RcodeNameError },
	} {
		for range 3 {
			clients.Go(func() {
				for ; !done.Load(); time.Sleep(time.Millisecond) {
					name := fmt.Sprintf(format, e.names.Add(1)/20) // Some are cache hits.
					m, _, err := client.Exchange(harness.Question(name, dns.TypeA), e.Addr)
					if err != nil && !mayLose || err == nil && !right(m) {
						e.t.Errorf("%s: %v\n%v", name, err, m)
						return
					}
				}
			})
		}
	}
	f()
}

func (e *everything) reload(more string) {
	e.reloads++
	if e.Reload(e.corefile(e.reloads, more)) == (more == "mistake") {
		e.t.Fatalf("the reload with %q", more)
	}
	if more == "mistake" { // The next start must find a good Corefile.
		e.reload("")
	}
}

func (e *everything) check(after string) {
	var serial uint32
	harness.Eventually(e.t, "an answer", func() (ok bool) { serial, ok = harness.Serial(e.Addr, "own"); return ok })
	if serial < e.served || serial > e.published {
		e.t.Fatalf("after %s: serial %d, with %d served before and %d published", after, serial, e.served, e.published)
	}
	e.served = serial
	harness.ExpectStatus(e.t, e.Addr, "ns.good", "secure", "ns.broken", "covered")
	if e.t.Failed() {
		e.t.Fatalf("after %s", after)
	}
}

func TestKillsReloadsAndAFullDiskWithEverythingInPlay(t *testing.T) {
	t.Parallel()
	if !harness.Isolated(t) {
		return
	}
	e, random, filler := startEverything(t), rand.New(rand.NewPCG(5011, 19)), ""
	for step := range scale(20, 300) {
		e.publish()
		fault := []string{"kill", "reload", "reload with log", "failed reload", "disk"}[random.IntN(5)]
		e.flood(fault == "kill", func() {
			time.Sleep(time.Duration(random.IntN(100_000)) * time.Microsecond) // the random moment
			switch {
			case fault == "kill":
				e.Restart()
			case fault != "disk":
				e.reload(map[string]string{"reload with log": "log . {type}", "failed reload": "mistake"}[fault])
			case filler != "":
				harness.Must(t, os.Remove(filler))
				filler = ""
			default:
				filler = e.Dir + "/state/filler"
				if os.WriteFile(filler, make([]byte, 8<<20), 0o600) == nil {
					t.Fatal("the disk did not fill")
				}
			}
		})
		e.check(fmt.Sprintf("step %d, %s", step, fault))
	}

	if filler != "" {
		harness.Must(t, os.Remove(filler))
	}
	harness.WaitSerial(t, e.Addr, "own", e.published)
	harness.Eventually(t, "the second root key to be stored as valid", func() bool {
		state, _ := os.ReadFile(e.Dir + "/state/keys")
		return strings.Contains(string(state), `"valid"`)
	})
	e.primary.Kill()
	e.Restart()
	e.served = e.published
	e.check("the last kill, with the primary down")
	if strings.Contains(e.Log(), "set aside") {
		t.Error("a database was damaged")
	}
}
