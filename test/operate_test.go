package test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/version"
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

func TestCheckOfAddresses(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "token", "token")
	harness.WriteFile(t, dir, "imported", "log\nready :99999\n")
	check := func(body string) harness.Result {
		harness.WriteFile(t, dir, "next", ".:1053 {\n"+body+"\n}\n")
		return harness.Run(t, dir, harness.Binary(t, "coredns"), "-check", "-conf", "next")
	}
	const and, token = "\n}\n", " {\ntoken_file token\n}"
	for body, places := range map[string]string{
		"health :80x": "next:2", "health :http": "next:2", "log\nready :65536": "next:3", "pprof :-1": "next:2",
		"prometheus 300.1.1.1:9153": "next:2", "health *:8080": "next:2", "import imported": "imported:2",
		"dnstap listen tcp://127.0.0.1": "next:2", "prometheus {\ntls none\n}": "next:3",
		"nta {\ndisclose a..b:80\n}": "next:3", "log" + and + "a:99999 {\nlog": "next:4", "control token": "next:2",

		"health\nready :8080":                              "next:2 next:3",
		"prometheus" + and + "a:54 {\npprof [::]:9153":     "next:2 next:5",
		"health 127.0.0.1:1053":                            "next:1 next:2",
		"log" + and + "grpc://a:1053 {\nlog":               "next:1 next:4",
		"pprof\ncontrol 127.0.0.1:6053" + token:            "next:2 next:3",
		"ready\nnta {\ndisclose :8181\n}":                  "next:2 next:4",
		"health\ndnstap listen tcp://127.0.0.1:8080":       "next:2 next:3",
		"nta {\ndisclose :81\n}\ncontrol [::1]:81" + token: "next:3 next:5",
	} {
		wantOutput(t, check(body), 1, strings.Fields(places)...)
	}
	const all = "health\nready\nprometheus\npprof"
	for _, body := range []string{
		all + and + "a:1053 {\n" + all, "health 127.0.0.1:80\nready 127.0.0.2:80", "health :0\nready :0",
		"bind 127.0.0.2\nhealth 127.0.0.1:1053", "multisocket 2\nready :http", "health :8181\nhealth :81\nready",
	} {
		wantOutput(t, check(body), 0, "is good")
		s := harness.CoreDNS(t, dir, 1053, harness.ReadFile(t, dir+"/next"))
		wantOutput(t, check(body), 0, "is good")
		s.Kill()
	}
	wantOutput(t, check("health elsewhere.example:8080"), 0, "is good")
}

func TestAReloadMovesThePageToAllAddresses(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	corefile := func(page string) string { return ".:1053 {\ncontrol\nnta {\ndisclose " + page + "\n}\n}" }
	s := harness.CoreDNS(t, harness.Dir(t), 1053, corefile("127.0.0.1:8053"))
	harness.WriteFile(t, s.Dir, "Corefile", corefile(":8053"))
	s.Must(t, "reload")
	harness.Eventually(t, "the page on another address", func() bool {
		resp, err := http.Get("http://127.0.0.2:8053/")
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
	})
}

func TestAReloadPicksUpARotatedCertificate(t *testing.T) {
	t.Parallel()
	dir, address := harness.Dir(t), harness.Addr(harness.Port(t))
	rotate := func(name string) {
		public, private, _ := ed25519.GenerateKey(nil)
		template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
		der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		harness.Must(t, err)
		key, _ := x509.MarshalPKCS8PrivateKey(private)
		harness.WriteFile(t, dir, "key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
		for _, file := range []string{"cert", name} {
			harness.WriteFile(t, dir, file, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
		}
	}
	trusting := func(ca, command string) harness.Result {
		return harness.Dnskeel(t, dir, command, "--control", address, "--token-file", "token", "--ca-file", ca)
	}
	harness.WriteFile(t, dir, "token", "token")
	rotate("old")
	harness.CoreDNS(t, dir, harness.Port(t),
		".:{port} {\n{bind}\ncontrol "+address+" {\ntoken_file token\ntls cert key\n}\nwhoami\n}")
	rotate("new")
	wantOutput(t, trusting("new", "status"), 3, "not trusted", "--ca-file")
	wantOutput(t, trusting("old", "reload"), 0, "Reloaded")
	wantOutput(t, trusting("new", "status"), 0, version.Dnskeel)
	wantOutput(t, trusting("old", "status"), 3, "not trusted")
}

func TestASocketThatIsNotOurs(t *testing.T) {
	dir := harness.Dir(t)
	harness.CoreDNS(t, dir, harness.Port(t), ".:{port} {\n{bind}\ncontrol\nwhoami\n}")
	harness.Must(t, os.Chmod(dir+"/dnskeel.sock", 0))
	command := exec.Command(harness.Binary(t, "dnskeel"), "status")
	if os.Geteuid() == 0 { // No mode keeps root out, and others may be unable to reach the binary.
		harness.Must(t, os.Chmod(dir, 0o755))
		harness.Must(t, os.WriteFile(dir+"/dnskeel", []byte(harness.ReadFile(t, command.Path)), 0o755))
		command.Path = "./dnskeel"
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	command.Dir = dir
	out, err := command.CombinedOutput()
	if command.ProcessState.ExitCode() != 3 || !strings.Contains(string(out), "as the user that the server runs as") {
		t.Errorf("%v: %s", err, out)
	}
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
	wantOutput(t, s.Must(t, "nta", "add", "a.test", "--probe", "ns.a.test/A", "--by", "lee"), 0, "was forced")
	s.WaitLog(`added by "lee"`)
	if second := s.Anchors(t, "list")[0]; first.AddedBy != "kim" || second.Reason != "ticket 7" ||
		!second.Expires.Equal(first.Expires) || second.Probe == "" || second.AddedBy != "lee" {
		t.Errorf("%+v, and then %+v", first, second)
	}
	wantOutput(t, s.Must(t, "nta", "add", "typo.test"), 0, "does not exist")
	harness.Ask(t, s.Addr, "a.test", dns.TypeSOA)
	wantOutput(t, s.Must(t, "flush", "*.test"), 0, "Flushed test and", "dropped: 1")
}

func TestStatusShowsAKeyRoll(t *testing.T) {
	t.Parallel()
	dir, port := harness.Dir(t), harness.Port(t)
	keygen := func() string {
		return strings.TrimSpace(harness.RunTool(t, dir, "dnssec-keygen", "-q", "-a", "13", "-f", "KSK", "."))
	}
	old, next := keygen(), keygen()
	harness.WriteFile(t, dir, "in", fmt.Sprintf(
		"$TTL 300\n. SOA ns. h. 1 1 1 1 60\n. NS ns.\nns. A 127.0.0.1\n$INCLUDE %s.key\n$INCLUDE %s.key\n", old, next))
	harness.RunTool(t, dir, "dnssec-signzone", "-q", "-P", "-z", "-o", ".", "-f", "signed", "in", old)
	root := harness.NSD(t, harness.Dir(t), port, fmt.Sprintf("zone:\n  name: .\n  zonefile: %q\n", dir+"/signed"))
	harness.WaitSerial(t, root.Addr, ".", 1)
	s := harness.CoreDNS(t, dir, harness.Port(t), fmt.Sprintf(
		".:{port} {\n{bind}\ncontrol\nvalidate {\ntrust_anchor %s.key\nhold_down 20s\n}\nforward . %s\n}",
		old, root.Addr))
	s.WaitLog("is new")
	wantOutput(t, s.Must(t, "status"), 0, "key roll: 1 in hold-down", "Needs attention:", `without "key_state"`)
}

func TestSystemdIsToldOnceWeListen(t *testing.T) {
	if !strings.Contains(harness.ReadFile(t, harness.Root()+"/deploy/dnskeel.service"), "\nType=notify\n") {
		t.Error("the unit does not wait to be told")
	}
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
