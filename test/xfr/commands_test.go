package xfr

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestADumpLoadsInBINDToTheSameRecords(t *testing.T) {
	t.Parallel()
	dir := h.Dir(t)
	h.WriteFile(t, dir, "plain", "$ORIGIN "+origin+"\n"+zoneOf(1, manyHosts, append(oddities,
		`\$dollar TXT "é;"`, `\@\(\;\"\032 PTR \$\@.`, `mapped AAAA ::ffff:127.0.0.1`,
		`loc LOC 52 22 32.3 N 4 53 8.03 E 0m`,
		`doh SVCB 1 . alpn=h2 key7="/q{?dns}" key65000="a\000b"`, `bare HTTPS 1 . no-default-alpn alpn="a\\,b"`,
		`uri URI 1 2 "a\\b"`,
		`hinfo HINFO "a b" ""`, `wks WKS 127.0.0.1 6 25`, `apl APL`, `null NULL \# 1 0a`, `nothing CAA 0 issue ""`,
	)...))
	h.RunTool(t, dir, "dnssec-keygen", "-a", "13", "-f", "KSK", origin)
	h.RunTool(t, dir, "dnssec-signzone", "-S", "-z", "-3", "-", "-o", origin, "-f", "zone", "plain")
	bind := func(dir string) *h.Process {
		p := h.BIND(t, dir, h.Port(t), "recursion no;",
			`zone "example.test" { type primary; file "zone"; check-names ignore; allow-transfer { any; }; };`)
		h.WaitSerial(t, p.Addr, origin, 1)
		return p
	}
	first := bind(dir)
	s := serve(t, "transfer from "+first.Addr)
	h.WaitSerial(t, s.Addr, origin, 1)

	dump, again := xfr(t, s, "dump", origin), h.Dir(t)
	if !strings.HasPrefix(dump, origin+"\t300\tIN\tSOA\t") || !strings.Contains(dump, "\tHTTPS\t1 . alpn=") {
		t.Errorf("the dump starts with %.300s", dump)
	}
	path := h.WriteFile(t, again, "zone", dump)
	compiled := func(dir string) string {
		return h.RunTool(t, dir, "named-compilezone", "-q", "-k", "ignore", "-i", "none", "-o", "-", origin, "zone")
	}
	if compiled(again) != compiled(dir) {
		t.Errorf("BIND reads other records from the dump")
	}
	wantSame(t, transfer(t, bind(again).Addr, axfr()), transfer(t, first.Addr, axfr()))
	if ours := xfr(t, serve(t, "file "+path), "dump", origin); ours != dump {
		t.Error("we read other records from the dump")
	}
	var lines []string
	h.Must(t, json.Unmarshal([]byte(xfr(t, s, "dump", origin, "--json")), &lines))
	if strings.Join(lines, "\n")+"\n" != dump {
		t.Error("the JSON has other lines")
	}
}

func wantExit(t *testing.T, s *h.Server, status int, text string, args ...string) {
	t.Helper()
	if r := h.Dnskeel(t, s.Dir, append([]string{"xfr"}, args...)...); r.Status != status ||
		!strings.Contains(r.Stdout+r.Stderr, text) {
		t.Errorf("xfr %v: got %+v, want exit %d and %q", args, r, status, text)
	}
}

func TestDumpSaysWhichCopy(t *testing.T) {
	t.Parallel()
	dir, first, second := h.Dir(t), h.Port(t), h.Port(t)
	h.WriteFile(t, dir, "zone", marked(1, "first"))
	s := h.CoreDNS(t, dir, first, block(first, origin, "file zone")+block(second, origin, "file missing"))
	wantExit(t, s, 2, "--block", "dump", origin)
	wantExit(t, s, 0, `"first"`, "dump", origin, "--block", fmt.Sprint(".:", first))
	wantExit(t, s, 1, "is not loaded", "dump", origin, "--block", fmt.Sprint(".:", second))
	wantExit(t, s, 1, "has no zone", "dump", "other.test")
}

func TestNotifyOnRequest(t *testing.T) {
	t.Parallel()
	port := h.Port(t)
	p := primary(t, zoneText(1), keyLine+"\nsecondaries "+h.Addr(port)+" key xfr")
	knot := secondaries["Knot"](t, port, p.Port())
	h.WaitSerial(t, knot.Addr, origin, 1)
	wantExit(t, p, 0, h.Addr(port)+": acknowledged", "notify", origin)
	knot.WaitLog("notify, incoming")
	knot.Kill()
	wantExit(t, p, 1, "connection refused", "notify", origin)
	wantExit(t, primary(t, zoneText(1), ""), 1, "no secondary to notify", "notify", origin)
	wantExit(t, primary(t, zoneText(1), "notify off"), 1, "turned off", "notify", origin)
}
