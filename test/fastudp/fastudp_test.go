//go:build linux

package fastudp

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

type server struct {
	*h.Server
	metrics int
}

const (
	ownZone  = "ixfrsec own.test {\nfile zone\n}\n"
	zoneText = "@ 60 SOA ns hostmaster %d 3600 600 86400 60\n@ NS ns\nns A 192.0.2.%[1]d\n"
)

// start serves some lines in a block with prometheus. They may use ownZone.
func start(t *testing.T, lines string) server {
	s, dir := server{metrics: h.Port(t)}, h.Dir(t)
	h.WriteFile(t, dir, "zone", fmt.Sprintf(zoneText, 1))
	s.Server = h.CoreDNS(t, dir, h.Port(t), s.corefile(lines))
	return s
}

func (s server) corefile(lines string) string {
	return strings.ReplaceAll(".:{port} {\n{bind}\n{metrics}\n"+lines+"\n}", "{metrics}",
		"prometheus "+h.Addr(s.metrics))
}

func (s server) count(t *testing.T, path string) float64 {
	return h.Metric(t, s.metrics, "coredns_fastudp_queries_total", fmt.Sprintf("path=%q", path))
}

// wantPath asks for a name some times, and returns the last reply.
func (s server) wantPath(t *testing.T, path, name string) (reply *dns.Msg) {
	t.Helper()
	before := s.count(t, path)
	for range 3 {
		reply = h.Ask(t, s.Addr, name, dns.TypeA)
	}
	h.Eventually(t, name+" by "+path, func() bool { return s.count(t, path) >= before+3 })
	return reply
}

func TestWhichPluginsSeeEveryQuery(t *testing.T) {
	t.Parallel()
	signed := h.Sign(t, h.Zone{Name: "."}, h.Zone{Name: "test.", Records: "a A 192.0.2.1"})
	base := fmt.Sprintf("fastudp\n%svalidate {\ntrust_anchor %s\n}\nforward . %s\n", ownZone, signed.Anchor,
		signed.Serve(t).Addr)
	kubernetes := "kubernetes cluster.local {\nendpoint " + h.StandInAPI(t, nil) + "\n}"
	for lines, path := range map[string]string{
		"errors\nrrsetguard\nnta\ncache\ncaa\nloop\n" + kubernetes: "wire", "multisocket 2": "wire",
		"log": "chain", "acl {\nblock net 192.0.2.0/24\n}": "chain", "view all {\nexpr true\n}": "chain",
		"rewrite name a.b c.d": "chain", "dnstap tap": "chain", "metadata": "chain", "loadbalance": "chain",
		"nsid x": "chain", "bufsize 512": "chain", "shed": "chain",
	} {
		t.Run(strings.Fields(lines)[0], func(t *testing.T) {
			t.Parallel()
			s := start(t, base+lines)
			h.Ask(t, s.Addr, "a.test", dns.TypeA)
			for _, name := range []string{"a.test", "ns.own.test"} {
				if reply := s.wantPath(t, path, name); len(reply.Answer) == 0 {
					t.Errorf("got %v", reply)
				}
			}
			if path == "chain" && s.count(t, "wire") > 0 {
				t.Error("a query went past the plugin")
			}
		})
	}
}

func TestChangesHoldOnTheNextQuery(t *testing.T) {
	t.Parallel()
	signed := h.Sign(t, h.Zone{Name: "."}, h.Zone{Name: "test.", Records: "a A 192.0.2.1"},
		h.Zone{Name: "bad.test.", Sign: h.Expired})
	relay := h.NewRelay(t, signed.Serve(t).Addr)
	s := start(t, fmt.Sprintf("fastudp\ncontrol\nnta\n%svalidate {\ntrust_anchor %s\n}\nforward . %s", ownZone,
		signed.Anchor, relay.Addr))

	first := h.Ask(t, s.Addr, "a.test", dns.TypeA).Answer[0].Header().Ttl
	h.Eventually(t, "the TTL to count down", func() bool {
		return s.wantPath(t, "wire", "a.test").Answer[0].Header().Ttl < first
	})
	s.Must(t, "flush", "a.test")
	asked := len(relay.Queries())
	h.Ask(t, s.Addr, "a.test", dns.TypeA)
	if len(relay.Queries()) == asked {
		t.Error("the flush did not hold")
	}

	for _, step := range []struct {
		command []string
		rcode   int
	}{
		{[]string{"nta", "add", "bad.test", "--reason", "test"}, dns.RcodeSuccess},
		{[]string{"nta", "remove", "bad.test"}, dns.RcodeServerFailure},
	} {
		h.Ask(t, s.Addr, "ns.bad.test", dns.TypeA)
		s.Must(t, step.command...)
		if reply := h.Ask(t, s.Addr, "ns.bad.test", dns.TypeA); reply.Rcode != step.rcode {
			t.Errorf("after %v: %v", step.command, reply)
		}
		if reply := s.wantPath(t, "wire", "ns.bad.test"); reply.Rcode != step.rcode {
			t.Errorf("from the cache after %v: %v", step.command, reply)
		}
	}

	s.wantPath(t, "wire", "ns.own.test")
	h.WriteFile(t, s.Dir, "zone", fmt.Sprintf(zoneText, 2))
	s.Must(t, "xfr", "refresh", "own.test")
	if reply := h.Ask(t, s.Addr, "ns.own.test", dns.TypeA); !strings.HasSuffix(reply.Answer[0].String(), "192.0.2.2") {
		t.Errorf("got %v", reply)
	}
}

func TestAWildcardSocketRepliesFromTheAddressThatWasAsked(t *testing.T) {
	if !h.Isolated(t) {
		return
	}
	for _, address := range []string{"2001:db8::1/64", "2001:db8::2/64", "fe80::1/64"} {
		h.RunTool(t, "", "ip", "address", "add", address, "dev", "lo", "nodad")
	}
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", fmt.Sprintf(zoneText, 1))
	const echoClient = "}\nchain:53 {\ntemplate ANY ANY {\nanswer \"chain. TXT {{ .Remote }}\"\n}\n"
	corefile := func(loop string) string { return ".:53 {\n" + loop + "\n" + ownZone + echoClient + "}" }
	s := h.CoreDNS(t, dir, 53, corefile("fastudp"))
	check := func() {
		for from, to := range map[string]string{
			"127.0.0.1": "127.0.0.9", "2001:db8::1": "2001:db8::2", "fe80::1%lo": "fe80::1%lo",
		} {
			local, err := net.ResolveUDPAddr("udp", net.JoinHostPort(from, "0"))
			h.Must(t, err)
			// The client's socket is connected, so it takes a reply from no other address.
			client := dns.Client{Dialer: &net.Dialer{LocalAddr: local}, Timeout: h.Patience}
			for name, want := range map[string]string{"ns.own.test.": "192.0.2.1", "chain.": `"` + from + `"`} {
				reply, _, err := client.Exchange(h.Question(name, dns.TypeA), net.JoinHostPort(to, "53"))
				if err != nil || !strings.Contains(reply.String(), want) {
					t.Errorf("%s from %s to %s: %v, %v", name, from, to, reply, err)
				}
			}
		}
	}
	check()
	// The stock loop leaves its own options on the socket.
	if !s.Reload(corefile("")) || !s.Reload(corefile("fastudp")) {
		t.Fatal("a reload failed")
	}
	check()
}

// slowUpstream answers after a while.
func slowUpstream(t *testing.T) string {
	return h.Mock(t, func(w dns.ResponseWriter, r *dns.Msg) {
		time.Sleep(50 * time.Millisecond)
		_ = w.WriteMsg(new(dns.Msg).SetReply(r))
	})
}

// whileAsking runs f while clients ask without ever retrying.
func whileAsking(t *testing.T, addr string, f func()) {
	var done atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer done.Store(true)
	for _, name := range []string{"ns.own.test.", "ns.own.test.", "slow.", "slow."} {
		clients.Go(func() {
			for !done.Load() {
				reply, _, err := (&dns.Client{Timeout: h.Patience}).Exchange(h.Question(name, dns.TypeA), addr)
				if err != nil || reply.Rcode != dns.RcodeSuccess {
					t.Errorf("%s: %v, %v", name, reply, err)
					return
				}
			}
		})
	}
	f()
}

func TestReloadsLoseNoQuery(t *testing.T) {
	t.Parallel()
	lines := ownZone + "forward . " + slowUpstream(t) + "\n"
	s := start(t, lines+"fastudp")
	whileAsking(t, s.Addr, func() {
		for _, more := range slices.Repeat([]string{"fastudp", "", "fastudp\nlog", "fastudp\nmistake", "fastudp"}, 4) {
			if s.Reload(s.corefile(lines+more)) == strings.Contains(more, "mistake") {
				t.Errorf("the reload with %q", more)
			}
		}
	})
	s.wantPath(t, "wire", "ns.own.test")
	for line := range strings.Lines(s.Log()) {
		if strings.Contains(line, "udp") && !strings.Contains(line, "[INFO]") {
			t.Errorf("the log has %q", line)
		}
	}
}

func TestLameduckIsServed(t *testing.T) {
	t.Parallel()
	s := start(t, fmt.Sprintf("fastudp\n%shealth %s {\nlameduck 1h\n}\nforward . %s", ownZone, h.Addr(h.Port(t)),
		slowUpstream(t)))
	s.wantPath(t, "wire", "ns.own.test")
	s.Signal(syscall.SIGTERM)
	s.WaitLog("lameduck")
	for _, name := range []string{"ns.own.test", "slow"} {
		if reply := h.Ask(t, s.Addr, name, dns.TypeA); reply.Rcode != dns.RcodeSuccess {
			t.Errorf("got %v", reply)
		}
	}
	s.Kill()
}

func TestWithProxyprotoTheStockLoopServes(t *testing.T) {
	t.Parallel()
	s := start(t, "fastudp\nmultisocket 2\nproxyproto {\nallow 192.0.2.0/24\ndefault ignore\n}\n"+ownZone)
	if reply := h.Ask(t, s.Addr, "ns.own.test", dns.TypeA); len(reply.Answer) != 1 {
		t.Errorf("got %v", reply)
	}
	s.WaitLog("The stock loop serves UDP, because proxyproto")
	if lines := strings.Count(s.Log(), "plugin/fastudp"); lines != 1 {
		t.Errorf("%d lines in the log", lines)
	}
}

func TestOnlyTheBlocksListenersAreTaken(t *testing.T) {
	t.Parallel()
	other := h.Port(t)
	s := start(t, fmt.Sprintf("fastudp\n%s}\nshed.test:{port} .:%d {\n{bind}\nshed\nwhoami", ownZone, other))
	h.Ask(t, h.Addr(other), "a.test", dns.TypeA)
	s.wantPath(t, "chain", "a.shed.test")
	s.wantPath(t, "chain", "ns.own.test")
	if page := h.Metrics(t, s.metrics); strings.Contains(page,
		fmt.Sprintf(`path="chain",server="dns://%s"`, h.Addr(other))) {
		t.Error("the other port was taken too")
	}
}

func TestLimitAFloodThatWaits(t *testing.T) {
	t.Parallel()
	s := start(t, "fastudp\n"+ownZone+"hosts {\n192.0.2.9 local.test\nfallthrough\n}\nerratic {\ndrop 0\ndelay 1 1h\n}")
	conn := dial(t, s.Addr)
	query, err := h.Question("a.", dns.TypeA).Pack()
	h.Must(t, err)
	h.Eventually(t, "queries to be dropped", func() bool {
		for range 10 {
			for range 100 {
				_, _ = conn.Write(query) // What the kernel drops is sent again.
			}
			h.Serial(s.Addr, "own.test")
		}
		return s.count(t, "dropped") > 3000
	})
	s.wantPath(t, "wire", "ns.own.test")
	s.WaitLog("are waiting in the plugin chain")
	if waiting, goroutines := s.count(t, "chain"), h.Metric(t, s.metrics, "go_goroutines"); waiting != 12_000 ||
		goroutines > 12_400 { // Some are idle.
		t.Errorf("%v queries wait, on %v goroutines", waiting, goroutines)
	}
	if reply := h.Ask(t, s.Addr, "local.test", dns.TypeA); reply.Rcode != dns.RcodeSuccess {
		t.Errorf("another domain: %v", reply)
	}
	s.Kill()
}
