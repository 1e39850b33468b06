package xfr

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestWrongCorefiles(t *testing.T) {
	t.Parallel()
	const from = "transfer from 127.0.0.1:1\n"
	for options, problem := range map[string]string{
		"":                                   `Corefile:4: ixfrsec: the zone has no source`,
		"transfer to *":                      `Corefile:5: transfer: got "to", expected "from"`,
		"transfer from primary.test":         `got "primary.test", expected an IP address or tls://HOST`,
		"transfer from 127.0.0.1:1 key nope": `got "nope", expected the name of a key`,
		from + "file zone":                   `Corefile:6: file: "transfer" is also set`,
		"file zone\ncatalog":                 `Corefile:6: catalog: this is for a secondary`,
		"file zone every 1s":                 `got "every", expected "reload DURATION"`,
		"source whoami": `Corefile:5: source: got "whoami", ` +
			`expected a plugin in this server block`,
		from + "allow 10.0.0.0/33":        `got "10.0.0.0/33", expected an IP address, or a prefix`,
		from + "secondaries 10.0.0.0/8":   `got "10.0.0.0/8", expected an IP address`,
		from + "history 100001":           `got "100001", expected a whole number from 0 to 100000`,
		from + "notify yes":               `got "yes", expected off or ns`,
		from + "tls_servername a":         `no primary uses TLS`,
		from + "directory Corefile":       `Corefile:6: directory: "Corefile": `,
		from + "key_file none":            `Corefile:6: key_file: open none`,
		from + "key a hmac-md5 " + secret: `algorithm "hmac-md5", expected hmac-sha256`,
		from + "key a b c " + secret:      `expected "key NAME ALGORITHM SECRET"`,
		from + "}\nixfrsec {\n" + from:    `example.test is also at Corefile:4`,
	} {
		out := h.StartError(t, h.Dir(t), corefile(options))
		wantText(t, out, problem)
		if strings.Contains(out, secret) {
			t.Errorf("the secret is in %q", out)
		}
	}
}

func TestInPlaceOfTheSecondaryPlugin(t *testing.T) {
	t.Parallel()
	below, port := h.Port(t), h.Port(t)
	text := func(serial uint32) string {
		return zoneText(serial, "out CNAME www.other.test.", "ring CNAME ring.other.test.")
	}
	p := primary(t, text(1), "secondaries "+h.Addr(port))
	dir := h.Dir(t)
	h.WriteFile(t, dir, "other", zoneText(1, "www A 127.0.0.9", "ring CNAME ring.example.test."))
	s := h.CoreDNS(t, dir, port,
		corefile(fmt.Sprintf("transfer from %s\nfallthrough fall.example.test\nnotify_port %d", p.Addr, h.Port(t)),
			"cache", "transfer {\nto "+h.Addr(below)+"\n}", "hosts {\n127.0.0.7 a.fall.example.test b.example.test\n}")+
			"other.test:{port} {\n{bind}\nixfrsec {\nfile other\n}\n}")
	s.WaitLog(`without "directory" the zones are kept in memory only`)
	h.WaitSerial(t, s.Addr, origin, 1)
	last := h.CoreDNS(t, h.Dir(t), below, corefile("transfer from "+s.Addr))
	h.WaitSerial(t, last.Addr, origin, 1)

	wantText(t, h.Ask(t, s.Addr, "a.fall."+origin, dns.TypeA).String(), "127.0.0.7")
	wantRcode(t, h.Ask(t, s.Addr, "b."+origin, dns.TypeA), dns.RcodeNameError)
	wantText(t, h.Ask(t, s.Addr, "out."+origin, dns.TypeA).String(), "127.0.0.9")
	if ring := h.Ask(t, s.Addr, "ring."+origin, dns.TypeA); len(ring.Answer) != 2 {
		t.Errorf("a loop across zones: %v", ring)
	}
	refused, err := exchangeFrom("tcp", "127.0.0.2", s.Addr, axfr())
	h.Must(t, err)
	wantRcode(t, refused, dns.RcodeRefused)

	publish(t, p, text(2)+"b A 127.0.0.8\n")
	last.WaitLog("IXFR from " + s.Addr + ": serial 2")
	wantText(t, h.Ask(t, s.Addr, "b."+origin, dns.TypeA).String(), "127.0.0.8") // not from the cache
}

func TestTruncation(t *testing.T) {
	t.Parallel()
	s := primary(t, zoneText(1,
		"$GENERATE 1-40 big A 127.0.1.$", "mail MX 1 host1", "mail MX 2 big",
		"sub NS ns.sub", "$GENERATE 1-40 ns.sub A 127.0.1.$", "sibling NS ns.sub"), keyLine)
	for _, signed := range []bool{false, true} {
		for name, want := range map[string]string{
			"big A": "true 0 0", "mail MX": "false 2 1", "sub A": "true 0 0", "sibling A": "false 0 0",
		} {
			label, qtype, _ := strings.Cut(name, " ")
			m, extra := new(dns.Msg).SetQuestion(label+"."+origin, dns.StringToType[qtype]), 0
			if signed {
				m, extra = sign(m), 1
			} else if label == "big" {
				want = "true 29 0" // Without EDNS or TSIG, a client gets what fits.
			}
			reply, err := exchangeFrom("udp", "127.0.0.1", s.Addr, m)
			h.Must(t, err)
			if got := fmt.Sprint(reply.Truncated, len(reply.Answer), len(reply.Extra)-extra); got != want {
				t.Errorf("%s, signed %v: TC, answers and additionals are %s, want %s", name, signed, got, want)
			}
		}
	}
}

func TestTheChainSeesEveryQuery(t *testing.T) {
	t.Parallel()
	metrics := h.Port(t)
	s := primary(t, zoneText(1), "allow 127.0.0.1\nnotify off", "prometheus "+h.Addr(metrics),
		`log . "{type} {name} {rcode} {rsize}"`, "acl {\nblock type MX\n}")
	for _, q := range []*dns.Msg{
		h.Question("host1."+origin, dns.TypeA), h.Question("none."+origin, dns.TypeA), h.Question(origin, dns.TypeMX),
		axfr(),
	} {
		conn, err := dns.Dial("tcp", s.Addr)
		h.Must(t, err)
		defer conn.Close()
		h.Must(t, conn.WriteMsg(q))
		raw, err := conn.ReadMsgHeader(nil)
		h.Must(t, err)
		prefix := fmt.Sprintf("%s %s %s ", dns.Type(q.Question[0].Qtype), q.Question[0].Name,
			dns.RcodeToString[int(raw[3]&15)])
		s.WaitLog(prefix)
		wantText(t, s.Log(), fmt.Sprintln(prefix+fmt.Sprint(len(raw))))
	}
	for rcode, want := range map[string]float64{"NOERROR": 2, "NXDOMAIN": 1, "REFUSED": 1} {
		h.Eventually(t, rcode, func() bool {
			return h.Metric(t, metrics, "coredns_dns_responses_total", `rcode="`+rcode+`"`) == want
		})
	}
}

func TestOperation(t *testing.T) {
	t.Parallel()
	p, metrics, absent := script(t, zoneText(1, `gone TYPE10 \# 2 1b07`)), h.Port(t), h.Addr(h.Port(t))
	s := serve(t, "transfer from "+p.addr+"\ndirectory db\nsecondaries "+absent, "prometheus "+h.Addr(metrics))
	h.WaitSerial(t, s.Addr, origin, 1)
	p.set(parseZone(t, zoneText(2)), nil)
	wantText(t, xfr(t, s, "refresh", "Example.Test"), "example.test.  secondary  ok     2       23       1")
	transfer(t, s.Addr, ixfr(2))
	p.set(parseZone(t, zoneText(3, "new TXT x")), nil)
	xfr(t, s, "refresh", origin)
	p.set(parseZone(t, zoneText(4, `new TYPE10 \# 2 1b07`)), nil)
	xfr(t, s, "refresh", origin)
	p.set(parseZone(t, zoneText(5)), nil)
	xfr(t, s, "refresh", origin)

	var zombies []controlapi.Zombie
	h.Must(t, json.Unmarshal([]byte(xfr(t, s, "zombies", origin, "--json")), &zombies))
	if len(zombies) != 2 || fmt.Sprint(zombies[0].Record, zombies[0].Added, zombies[0].Deleted,
		zombies[0].HeldBy) != `new.example.test. 300 IN TXT "x"3 4 [`+absent+"]" {
		t.Errorf("got %+v", zombies)
	}
	if out := xfr(t, s, "zombies", origin); regexp.MustCompile(`[^\n -~]`).MatchString(out) {
		t.Errorf("control characters in %q", out)
	}
	wantText(t, xfr(t, s, "status"), absent+"  listed  2       3 behind, for ")
	metric := func(name string, labels ...string) float64 {
		return h.Metric(t, metrics, "coredns_ixfrsec_"+name, append(labels, `zone="example.test."`)...)
	}
	left := metric("zone_expiry_timestamp_seconds") - float64(time.Now().Unix())
	if got := fmt.Sprint(metric("zone_up"), metric("zone_serial"), metric("zone_zombies"),
		metric("secondary_lag_versions", absent),
		metric("transfers_total", `direction="in"`), metric("secondary_lag_seconds") > 0, left > 86000 &&
			left <= 86400); got != "1 5 2 3 5 true true" {
		t.Errorf("metrics: %s", got)
	}

	p.set(parseZone(t, zoneText(2)), nil)
	for args, want := range map[string]int{
		"refresh example.test": 1, "status other.test": 1, "zombies other.test": 1, "refresh": 2, "refresh a..b": 2,
		"bogus": 2, "status --control none.sock": 3,
	} {
		if r := h.Dnskeel(t, s.Dir, strings.Fields("xfr "+args)...); r.Status != want || r.Stderr == "" {
			t.Errorf("xfr %s: %+v, want exit %d", args, r, want)
		}
	}
	wantText(t, xfr(t, s, "status"), "failing", "its serial 2 is lower than our 5")
	if metric("zone_failing") != 1 {
		t.Error("the failure is not in the metrics")
	}
	xfr(t, s, "retransfer", origin)
	h.WaitSerial(t, s.Addr, origin, 2)
}

func TestReadyWaitsForEveryBlock(t *testing.T) {
	t.Parallel()
	p, ready, release := script(t, zoneText(1)), h.Addr(h.Port(t)), make(chan struct{})
	p.set(parseZone(t, zoneText(1)), func(w dns.ResponseWriter, _ *dns.Msg) { <-release; _ = w.Close() })
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	s := h.CoreDNS(t, dir, h.Port(t), corefile("transfer from "+p.addr+"\ntimeout 1m", "ready "+ready)+
		"other.test:{port} {\n{bind}\nready "+ready+"\nixfrsec {\nfile zone\n}\n}")
	isReady := func() bool {
		resp, err := http.Get("http://" + ready + "/ready")
		h.Must(t, err)
		defer resp.Body.Close()
		return resp.StatusCode == http.StatusOK
	}
	if reply := h.Ask(t, s.Addr, origin, dns.TypeSOA); isReady() || reply.Rcode != dns.RcodeServerFailure ||
		h.EDE(reply, dns.ExtendedErrorCodeNotReady) == nil {
		t.Errorf("while the first attempt runs: ready %v, %v", isReady(), reply)
	}
	close(release)
	h.Eventually(t, "ready", isReady)
}

func TestReload(t *testing.T) {
	t.Parallel()
	p := script(t, zoneText(1))
	from := "transfer from " + p.addr + "\nnotify off\n"
	s := serve(t, from)
	h.WaitSerial(t, s.Addr, origin, 1)
	p.set(parseZone(t, zoneText(2)), nil)
	xfr(t, s, "refresh", origin)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-stop:
				return
			default:
			}
			// CoreDNS itself may lose a datagram as it swaps servers, but none is answered wrongly.
			reply, _, err := (&dns.Client{Timeout: time.Second}).Exchange(h.Question("host1."+origin, dns.TypeA),
				s.Addr)
			if err == nil && len(reply.Answer) != 1 {
				t.Errorf("during a reload: %v", reply)
			}
		}
	}()
	for i, c := range []struct {
		options string
		ok      bool
	}{{"allow 127.0.0.1", true}, {"directory a\nallow 127.0.0.1", true}, {"directory Corefile", false}, {
		"directory b\nallow 127.0.0.1", true,
	}, {"bogus", false}} {
		if s.Reload(corefile(from+c.options)) != c.ok {
			t.Fatalf("reload %d", i)
		}
		if !isDelta(transfer(t, s.Addr, ixfr(1))) {
			t.Errorf("reload %d lost the history", i)
		}
	}
	close(stop)
	<-stopped
	if got := p.count(dns.TypeAXFR) + p.count(dns.TypeIXFR); got != 2 {
		t.Errorf("%d transfers, want 2", got)
	}
	h.Eventually(t, "the new database", func() bool {
		_, err := os.Stat(filepath.Join(s.Dir, "b", "example.test.db"))
		return err == nil
	})

	// A zone that asks every second goes quiet, while its neighbour goes on asking.
	busy := strings.Replace(zoneText(3), "3600 600", "1 1", 1)
	p.set(parseZone(t, busy), nil)
	xfr(t, s, "refresh", origin)
	clock := script(t, "$ORIGIN clock.test.\n"+busy)
	if !s.Reload(strings.Replace(corefile("transfer from "+clock.addr+"\ndirectory b"), origin, "clock.test", 1)) {
		t.Fatal("the last reload")
	}
	h.Eventually(t, "a second", func() bool { return clock.count(dns.TypeSOA) >= 1 })
	asked := p.count(dns.TypeSOA)
	h.Eventually(t, "two more", func() bool { return clock.count(dns.TypeSOA) >= 3 })
	if all := statuses(t, s); p.count(dns.TypeSOA) != asked || len(all) != 1 || all[0].Zone != "clock.test." {
		t.Errorf("the removed zone goes on: %+v", all)
	}
}

func TestBlocksShareADirectory(t *testing.T) {
	t.Parallel()
	dir, other := h.Dir(t), h.Port(t)
	h.WriteFile(t, dir, "inside", zoneText(1))
	h.WriteFile(t, dir, "outside", zoneText(7))
	h.WriteFile(t, dir, "child", zoneText(1))
	inside := corefile("file inside\ndirectory db\n}\nixfrsec sub.example.test {\nfile child\ndirectory db",
		"multisocket 2")
	outside := strings.Replace(corefile("file outside\ndirectory ./db/"), "{port}", fmt.Sprint(other), 1)
	s := h.CoreDNS(t, dir, h.Port(t), inside+outside)
	if ds := h.Ask(t, s.Addr, "sub."+origin, dns.TypeDS); ds.Ns[0].Header().Name != origin {
		t.Errorf("the parent must answer for DS: %v", ds)
	}
	wantText(t, h.StartError(t, dir, strings.Replace(outside, "control", "", 1)), "is in use by another server")
	s.Kill()
	h.Must(t, os.Remove(filepath.Join(dir, "inside")))
	h.Must(t, os.Remove(filepath.Join(dir, "outside")))
	s = h.CoreDNS(t, dir, s.Port(), outside+inside)
	h.WaitSerial(t, s.Addr, origin, 1)
	h.WaitSerial(t, h.Addr(other), origin, 7)
}

func TestZombieListIsBounded(t *testing.T) {
	t.Parallel()
	p := primary(t, zoneOf(1, controlapi.MaxZombies+1), "")
	publish(t, p, zoneOf(2, 0))
	r := h.Dnskeel(t, p.Dir, "xfr", "zombies", origin)
	if lines := strings.Count(r.Stdout, "\n"); lines != 1+controlapi.MaxZombies ||
		!strings.Contains(r.Stderr, "the oldest 100000 only") {
		t.Errorf("%d lines, and %q", lines, r.Stderr)
	}
}
