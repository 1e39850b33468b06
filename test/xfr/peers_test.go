package xfr

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

const (
	bindKey = `key "xfr" { algorithm hmac-sha256; secret "` + secret + `"; };`
	knotKey = "key:\n  - id: xfr\n    algorithm: hmac-sha256\n    secret: " + secret + "\n"
	nsdKey  = "key:\n  name: xfr\n  algorithm: hmac-sha256\n  secret: \"" + secret + "\"\n"
	// manyHosts makes a transfer span several messages.
	manyHosts = 4000
)

// oddities are records that a careless copy would change.
var oddities = []string{
	`caa CAA 0 issue "ca.test; a=b"`,
	`caa TYPE257 \# 12 0005697373756561 5c 62 00 ff`,
	`opaque TYPE65280 \# 3 c00c00`,
	`empty TYPE65281 \# 0`,
	`txt TXT "" "a\000\255\\" "\"q\""`,
	`Mixed\.Case\000 MX 10 Mail.Example.TEST.`,
	`_sip._udp SRV 1 2 5060 host1`,
	`naptr NAPTR 1 2 "u" "E2U+sip" "!^(.*)$!sip:\\1@x!" .`,
	`svc HTTPS 1 . alpn=h2 ipv4hint=127.0.0.9`,
	`sub NS ns.sub`, `ns.sub A 127.0.0.1`, `hidden.sub TXT occluded`,
}

func versionText(serial uint32) string {
	return zoneOf(serial, manyHosts, append(oddities, fmt.Sprintf("v%d TXT here", serial))...)
}

// Each starts with the file "zone" in dir, notifies port, and reloads on SIGHUP.
var primaries = map[string]func(t *testing.T, dir string, port int) *h.Process{
	"BIND": func(t *testing.T, dir string, port int) *h.Process {
		return h.BIND(t, dir, h.Port(t), "recursion no;", bindKey+fmt.Sprintf(`
zone "example.test" { type primary; file "zone"; ixfr-from-differences yes; check-names ignore;
	allow-transfer { key xfr; }; also-notify { 127.0.0.1 port %d key xfr; }; };`, port))
	},
	"Knot": func(t *testing.T, dir string, port int) *h.Process {
		return h.Knot(t, dir, h.Port(t), knotKey+fmt.Sprintf(`
remote:
  - id: us
    address: 127.0.0.1@%d
    key: xfr
acl:
  - id: us
    key: xfr
    action: transfer
zone:
  - domain: example.test
    file: %s/zone
    zonefile-load: difference
    notify: us
    acl: us`, port, dir))
	},
	"NSD": func(t *testing.T, dir string, port int) *h.Process {
		return h.NSD(t, dir, h.Port(t), nsdKey+fmt.Sprintf(`
zone:
  name: example.test
  zonefile: zone
  store-ixfr: yes
  create-ixfr: yes
  notify: 127.0.0.1@%d xfr
  provide-xfr: 127.0.0.1 xfr`, port))
	},
}

var secondaries = map[string]func(t *testing.T, port, from int) *h.Process{
	"BIND": func(t *testing.T, port, from int) *h.Process {
		return h.BIND(t, h.Dir(t), port, "recursion no;", bindKey+fmt.Sprintf(`
zone "example.test" { type secondary; file "zone"; check-names ignore; primaries { 127.0.0.1 port %d key xfr; };
	allow-transfer { key xfr; }; };`, from))
	},
	"Knot": func(t *testing.T, port, from int) *h.Process {
		dir := h.Dir(t)
		return h.Knot(t, dir, port, knotKey+fmt.Sprintf(`
remote:
  - id: us
    address: 127.0.0.1@%d
    key: xfr
acl:
  - id: us
    key: xfr
    action: [transfer, notify]
zone:
  - domain: example.test
    storage: %s
    master: us
    acl: us`, from, dir))
	},
	"NSD": func(t *testing.T, port, from int) *h.Process {
		return h.NSD(t, h.Dir(t), port, nsdKey+fmt.Sprintf(`
zone:
  name: example.test
  zonefile: zone
  allow-notify: 127.0.0.1 xfr
  request-xfr: 127.0.0.1@%d xfr
  provide-xfr: 127.0.0.1 xfr`, from))
	},
}

// dump returns the zone as dig prints it in the generic form, byte for byte.
func dump(t *testing.T, p *h.Process) []dns.RR {
	t.Helper()
	out := h.RunTool(t, p.Dir, "dig", "@127.0.0.1", "-p", fmt.Sprint(p.Port()), "-y", "hmac-sha256:xfr:"+secret,
		"+unknownformat", "+noall", "+answer", origin, "AXFR")
	var rrs []dns.RR
	for line := range strings.Lines(out) {
		f := strings.Fields(line)
		if len(f) < 6 || line[0] == ';' {
			t.Fatalf("dig said %q", line)
		}
		if f[3] != "TYPE15" && f[3] != "TYPE250" { // peers differ in the case of an MX target
			rrs = append(rrs, &dns.TXT{Hdr: dns.RR_Header{Name: f[0]}, Txt: f[1:]})
		}
	}
	if len(rrs) < manyHosts {
		t.Fatalf("dig got %d records", len(rrs))
	}
	return rrs
}

func TestBehindRealPrimaries(t *testing.T) {
	t.Parallel()
	for peer, start := range primaries {
		t.Run(peer, func(t *testing.T) {
			t.Parallel()
			dir, port := h.Dir(t), h.Port(t)
			h.WriteFile(t, dir, "zone", versionText(1))
			p := start(t, dir, port)
			h.WaitSerial(t, p.Addr, origin, 1)
			s := h.CoreDNS(t, h.Dir(t), port, corefile(fmt.Sprintf(
				"transfer from %s key xfr\n%s\ndirectory db\nallow 127.0.0.1 key xfr\nnotify off\nnotify_interval 0",
				p.Addr, keyLine)))
			h.WaitSerial(t, s.Addr, origin, 1)
			wantSame(t, dump(t, s.Process), dump(t, p))

			laterFile(t, h.WriteFile(t, dir, "zone", versionText(2)))
			p.Signal(syscall.SIGHUP)
			h.WaitSerial(t, s.Addr, origin, 2)
			s.WaitLog("IXFR from " + p.Addr + ": serial 2")
			wantText(t, s.Log(), "(1 deleted and 1 added since serial 1)")
			if strings.Contains(s.Log(), "falling back") {
				t.Error("the delta was not taken")
			}
			want := dump(t, p)
			p.Kill()
			s.Restart()
			wantSame(t, dump(t, s.Process), want)
			if got := transfer(t, s.Addr, sign(ixfr(1))); len(got) != 6 {
				t.Errorf("after the restart the delta is %v", got)
			}
		})
	}
}

// laterFile dates a file ahead, since peers compare whole seconds.
func laterFile(t *testing.T, path string) {
	t.Helper()
	later := time.Now().Add(2 * time.Second)
	h.Must(t, os.Chtimes(path, later, later))
}

func TestAheadOfRealSecondaries(t *testing.T) {
	t.Parallel()
	for peer, start := range secondaries {
		t.Run(peer, func(t *testing.T) {
			t.Parallel()
			port := h.Port(t)
			p := primary(t, versionText(1),
				fmt.Sprintf("%s\nsecondaries %s key xfr\ndirectory db\nnotify_interval 0",
					keyLine, h.Addr(port)), "rrsetguard", "cache")
			s := start(t, port, p.Port())
			h.WaitSerial(t, s.Addr, origin, 1)
			for serial := uint32(2); serial <= 3; serial++ {
				publish(t, p, versionText(serial))
				h.WaitSerial(t, s.Addr, origin, serial)
				p.WaitLog(fmt.Sprintf("IXFR to 127.0.0.1: the changes from serial %d to %d", serial-1, serial))
			}
			// It has shown serial 2, which releases the first zombie only.
			if got := status(t, p); got.Zombies != 1 || got.Secondaries[0].LagVersions != 0 ||
				*got.Secondaries[0].Serial != 3 {
				t.Errorf("got %+v", got)
			}
			wantSame(t, dump(t, s), dump(t, p.Process))
		})
	}
}
