package test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func wantOutput(t *testing.T, r harness.Result, status int, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(r.Stdout+r.Stderr, part) {
			t.Errorf("no %q in %+v", part, r)
		}
	}
	if r.Status != status {
		t.Errorf("want status %d: %+v", status, r)
	}
}

// tree returns the names, sizes and times of all files.
func tree(dir string) (text string) {
	_ = filepath.Walk(dir, func(path string, info os.FileInfo, _ error) error {
		text += fmt.Sprintln(path, info.Size(), info.ModTime())
		return nil
	})
	return text
}

const smallZone = "@ 300 SOA ns host 7 3600 600 86400 300\n@ 300 NS ns.test.\n"

func TestCheck(t *testing.T) {
	t.Parallel()
	dir, other := harness.Dir(t), harness.Dir(t)
	harness.WriteFile(t, dir, "zone", smallZone)
	s := harness.CoreDNS(t, dir, harness.Port(t), fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nhealth %s\n"+
		"nta {\nstore anchors\ndisclose %s\n}\nvalidate {\nkey_state keys\n}\nixfrsec own {\nfile zone\n"+
		"directory db\n}\n}",
		harness.Addr(harness.Port(t)), harness.Addr(harness.Port(t))))
	s.Must(t, "nta", "add", "a.test")
	s.Must(t, "xfr", "refresh", "own")
	harness.WriteFile(t, other, "zone", smallZone)
	harness.WriteFile(t, other, "Corefile", harness.ReadFile(t, dir+"/Corefile"))
	for _, dir := range []string{dir, other} {
		before := tree(dir)
		wantOutput(t, harness.Run(t, dir, harness.Binary(t, "coredns"), "-check"), 0, "Corefile is good")
		if after := tree(dir); after != before {
			t.Errorf("before:\n%safter:\n%s", before, after)
		}
	}

	harness.WriteFile(t, other, "bad", smallZone+"www 300 A 300.1.1.1\n")
	for body, want := range map[string]string{
		"validate {\nmode warn\n}": "next:3", "forward . not-an-address!": "next:2", "log\nunheard_of": "next:3",
		"ixfrsec own {\nfile bad\n}": "bad:3", "ixfrsec own {\nfile none\n}": "next:2", "nta {\nstore bad\n}": "next:3",
		"validate {\nkey_state bad\n}": "next:3", "nta {\nrecheck 1m authoritative\n}": "next:3",
		"ixfrsec own {\nsource file\n}": "next:3", "log\n}\n.:1053 {\nlog": "next:4",
		"file none own": "next:2", "hosts none": "next:2", "control none/socket": "next:2",
	} {
		harness.WriteFile(t, other, "next", ".:1053 {\n"+body+"\n}\n")
		wantOutput(t, harness.Run(t, other, harness.Binary(t, "coredns"), "-check", "-conf", "next"), 1, want)
	}
	wantOutput(t, harness.Run(t, harness.Dir(t), harness.Binary(t, "coredns"), "-check"), 1, "no file")
}

func TestReloadCommand(t *testing.T) {
	t.Parallel()
	dir, port, metrics, page := harness.Dir(t), harness.Port(t), harness.Port(t), harness.Port(t)
	health, control := harness.Addr(harness.Port(t)), harness.Addr(harness.Port(t))
	corefile := func(bind, disclose, health, more string) string {
		return fmt.Sprintf(".:%d {\nbind %s\ncontrol\ncontrol %s {\ntoken_file token\n}\nprometheus %s\nhealth %s\n"+
			"nta {\ndisclose %s:%d\n}\n%s\n}", port, bind, control, harness.Addr(metrics), health, disclose, page, more)
	}
	harness.WriteFile(t, dir, "token", strings.Repeat("a", 32))
	s := harness.CoreDNS(t, dir, port, corefile("127.0.0.1", "127.0.0.1", health, ""))
	s.Must(t, "nta", "add", "a.test")
	reload := func(text string, args ...string) harness.Result {
		harness.WriteFile(t, dir, "Corefile", text)
		return harness.Dnskeel(t, dir, append([]string{"reload"}, args...)...)
	}
	listens := func(address string) bool {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			_ = conn.Close()
		}
		return err == nil
	}

	unused, busy := harness.Addr(harness.Port(t)), harness.Mock(t, nil)
	for more, want := range map[string]string{
		"control " + busy + " {\ntoken_file token\n}": "address already in use", "forward . nowhere!": "Corefile:",
	} {
		wantOutput(t, reload(corefile("127.0.0.1", "127.0.0.1", unused, more)), 1, "still serves", want)
		if listens(unused) || !listens(health) || harness.Metric(t, metrics, "coredns_control_reload_failed") != 1 {
			t.Errorf("after a failed reload with %q", more)
		}
	}
	wantOutput(t, harness.Dnskeel(t, dir, "status"), 0, "Needs attention:\n- The last reload failed")

	// "localhost" stands in for a wildcard address, which would leave loopback.
	harness.WriteFile(t, dir, "token", strings.Repeat("b", 32))
	remote := []string{"--control", control, "--token-file", "token"}
	wantOutput(t, harness.Dnskeel(t, dir, append(remote, "status")...), 1, "token")
	wantOutput(t, reload(corefile("127.0.0.1 127.0.0.2", "localhost", health, "whoami"), remote...), 0, "Reloaded")
	wantOutput(t, harness.Dnskeel(t, dir, append(remote, "status")...), 0, "a.test. (", "Nothing needs attention")
	if harness.Ask(t, s.Addr, "other", dns.TypeA).Rcode != dns.RcodeSuccess || !listens(harness.Addr(page)) ||
		harness.Metric(t, metrics, "coredns_control_reload_failed") != 0 {
		t.Error("the new Corefile does not serve")
	}

	wantOutput(t, harness.Dnskeel(t, harness.Dir(t), "status"), 3, "no such socket")
	wantOutput(t, harness.Dnskeel(t, dir, "status", "--control", "https://"+control), 3, "does not speak TLS")
	wantOutput(t, harness.Dnskeel(t, dir, "status", "--control", unused), 3, "Nothing listens")
}

func TestStatusAndWhatAddSays(t *testing.T) {
	t.Parallel()
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test."},
		harness.Zone{Name: "a.test.", Sign: harness.Expired})
	upstream, dead := h.Serve(t).Addr, harness.Addr(harness.Port(t))
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nnta\n"+
		"validate {\nmode audit\ntrust_anchor %s\n}\nforward . %s %s {\npolicy sequential\n}\n"+
		"ixfrsec own {\ntransfer from %[2]s\n}\n}\nsub.a.test:{port} {\n{bind}\nforward . %[3]s\n}", h.Anchor, dead,
		upstream))
	harness.Ask(t, s.Addr, "a.test", dns.TypeSOA)
	harness.Eventually(t, "the health checks", func() bool {
		return strings.Contains(s.Must(t, "status").Stdout, dead+" down")
	})
	status := s.Must(t, "status")
	t.Log(status.Stdout)
	wantOutput(t, status, 0, "uptime", "validation: audit", "validation: off", upstream+" up", ". (1 trusted",
		"1 of 100000", "a.test. (1, signature_expired)", "fails its health checks", "Zone own is", "fail validation: 1")

	wantOutput(t,
		s.Must(t, "nta", "add", "a.test", "--lifetime", "4h", "--reason", "ticket 7", "--by", "kim", "--force"),
		0, "block sub.a.test.:")
	first := s.Anchors(t, "list")[0]
	wantOutput(t, s.Must(t, "nta", "add", "a.test", "--probe", "ns.a.test/A"), 0, "was forced")
	if second := s.Anchors(t, "list")[0]; first.AddedBy != "kim" || second.Reason != "ticket 7" ||
		!second.Expires.Equal(first.Expires) || second.Probe == "" {
		t.Errorf("%+v, and then %+v", first, second)
	}
	wantOutput(t, s.Must(t, "nta", "add", "typo.test"), 0, "does not exist")
	harness.Ask(t, s.Addr, "a.test", dns.TypeSOA)
	wantOutput(t, s.Must(t, "flush", "*.test"), 0, "Flushed test and", "dropped: 1")
}

func TestSystemdIsToldOnceWeListen(t *testing.T) {
	dir := harness.Dir(t)
	socket, err := net.ListenPacket("unixgram", dir+"/notify")
	harness.Must(t, err)
	defer socket.Close()
	t.Setenv("NOTIFY_SOCKET", dir+"/notify")
	told := func(wait time.Duration) bool {
		message := make([]byte, 100)
		harness.Must(t, socket.SetReadDeadline(time.Now().Add(wait)))
		n, _, _ := socket.ReadFrom(message)
		return string(message[:max(n, 0)]) == "READY=1"
	}
	_, busy, _ := net.SplitHostPort(harness.Mock(t, nil))
	harness.StartError(t, dir, ".:"+busy+" {\n{bind}\nwhoami\n}")
	if told(10 * time.Millisecond) {
		t.Error("it was ready without a listener")
	}
	harness.CoreDNS(t, dir, harness.Port(t), ".:{port} {\n{bind}\nwhoami\n}")
	if !told(harness.Patience) {
		t.Error("it never was ready")
	}
}

func TestReloadsTakeTurns(t *testing.T) {
	t.Parallel()
	dir, port, health := harness.Dir(t), harness.Port(t), harness.Addr(harness.Port(t))
	harness.WriteFile(t, dir, "zone", smallZone+"$GENERATE 1-20000 n$ 300 A 127.0.0.1\n")
	corefile := func(more string) string {
		return fmt.Sprintf(".:%d {\nbind 127.0.0.1\ncontrol\nhealth %s\ndnstap %s/tap\nfile zone own\n%s\n}",
			port, health, dir, more)
	}
	s := harness.CoreDNS(t, dir, port, corefile(""))
	harness.WriteFile(t, dir, "Corefile", corefile("unheard_of"))
	wantOutput(t, harness.Dnskeel(t, dir, "reload"), 1, "unheard_of")
	for i := range 8 {
		version := fmt.Sprint("v", i)
		harness.WriteFile(t, dir, "Corefile", corefile("chaos "+version))
		var signalled sync.WaitGroup
		signalled.Go(func() {
			time.Sleep(time.Duration(i) * 5 * time.Millisecond)
			s.Signal(syscall.SIGUSR1)
		})
		wantOutput(t, harness.Dnskeel(t, dir, "reload"), 0, "Reloaded")
		signalled.Wait()
		query := harness.Question("version.bind", dns.TypeTXT)
		query.Question[0].Qclass = dns.ClassCHAOS
		harness.Eventually(t, version, func() bool {
			m, err := dns.Exchange(query, s.Addr)
			return err == nil && strings.Contains(m.String(), version)
		})
	}
	if strings.Contains(s.Log(), "[PANIC]") {
		t.Error("a reload panicked")
	}
}

func TestAFailedReloadLeavesNoSocket(t *testing.T) {
	t.Parallel()
	dir, port := harness.Dir(t), harness.Port(t)
	block := func(port int) string { return fmt.Sprintf(".:%d {\nbind 127.0.0.1\ncontrol\nwhoami\n}\n", port) }
	harness.CoreDNS(t, dir, port, block(port))
	busy, err := net.Listen("tcp", harness.Addr(harness.Port(t)))
	if err != nil {
		t.Fatal(err)
	}
	defer busy.Close()
	added := []int{harness.Port(t), harness.Port(t), harness.Port(t)}
	harness.WriteFile(t, dir, "Corefile",
		block(port)+block(added[0])+block(added[1])+block(added[2])+block(busy.Addr().(*net.TCPAddr).Port))
	for range 5 { // The ports are opened in a random order.
		wantOutput(t, harness.Dnskeel(t, dir, "reload"), 1, "already in use")
		for _, p := range added {
			conn, err := net.ListenPacket("udp", harness.Addr(p))
			if err != nil {
				t.Fatal(err)
			}
			_ = conn.Close()
		}
	}

	harness.WriteFile(t, dir, "Corefile", "# half written\n")
	wantOutput(t, harness.Dnskeel(t, dir, "reload"), 1, "no server block")
}

func TestSignalsDuringAReload(t *testing.T) {
	t.Parallel()
	dir, port := harness.Dir(t), harness.Port(t)
	harness.WriteFile(t, dir, "zone", smallZone+"$GENERATE 1-60000 n$ 300 A 127.0.0.1\n")
	corefile := func(more string) string {
		return fmt.Sprintf(".:%d {\nbind 127.0.0.1\ncontrol\nreload 1h\n%s\n}", port, more)
	}
	s := harness.CoreDNS(t, dir, port, corefile(""))
	duringAReload := func(act func()) {
		harness.WriteFile(t, dir, "Corefile", corefile("file zone own"))
		before := strings.Count(s.Log(), "Reloading\n")
		var reloading sync.WaitGroup
		reloading.Go(func() { harness.Dnskeel(t, dir, "reload") })
		harness.Eventually(t, "the reload", func() bool { return strings.Count(s.Log(), "Reloading\n") > before })
		act()
		reloading.Wait()
	}

	duringAReload(func() {
		harness.WriteFile(t, dir, "Corefile", corefile("whoami"))
		s.Signal(syscall.SIGUSR1)
	})
	harness.Eventually(t, "the newer Corefile", func() bool {
		return harness.Ask(t, s.Addr, "other", dns.TypeA).Rcode == dns.RcodeSuccess
	})
	s.Reload(corefile(""))
	wantOutput(t, s.Must(t, "status"), 0, "stopped the reload plugin")

	duringAReload(s.Stop)
	if _, err := os.Stat(filepath.Join(dir, "dnskeel.sock")); err == nil || strings.Contains(s.Log(), "panic") {
		t.Errorf("the shutdown was not clean:\n%s", s.Log())
	}
}
