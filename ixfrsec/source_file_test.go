package ixfrsec

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestRecordsThatPeersRefuse(t *testing.T) {
	zoneWith := func(serial, more string) string {
		return "$TTL 60\n@ SOA ns h " + serial + " 1 1 1 1\n@ NS ns\nns A 192.0.2.1\n" + more + "\n"
	}
	expect := func(z *Zone, serial Serial, problem string) {
		t.Helper()
		if s := z.Status(); s.Loaded != (serial > 0) || s.Serial != serial ||
			(s.LastError == "") != (problem == "") || !strings.Contains(s.LastError, problem) {
			t.Errorf("want serial %d and %q: %+v", serial, problem, s)
		}
	}
	for _, bad := range []string{
		"@ SSHFP 4 2 0123", "@ HTTPS 1 . mandatory=port alpn=h2", `@ HINFO "Intel PC"`, "@ DS 1 8 9 ab", "@ NSEC b",
	} {
		path := filepath.Join(t.TempDir(), "zone")
		writeFile(t, path, zoneWith("1", bad))
		z := start(t, Config{Origin: "example.", File: path})
		expect(z, 1, "zone:5: ")
		qtype := dns.StringToType[strings.Fields(bad)[1]]
		if reply, _ := z.Answer(new(dns.Msg).SetQuestion("example.", qtype)); len(reply.Answer) > 0 {
			t.Errorf("%s is served", bad)
		}

		writeFile(t, path, zoneWith("2", ""))
		must(t, z.Refresh(t.Context()))
		expect(z, 2, "")
		writeFile(t, path, zoneWith("3", bad))
		_ = z.Refresh(t.Context())
		expect(z, 2, "zone:5: ")
	}

	// No release has served this file, so there is nothing to keep up.
	path := filepath.Join(t.TempDir(), "zone")
	writeFile(t, path, zoneWith("1", "@ MX x y"))
	expect(start(t, Config{Origin: "example.", File: path}), 0, "zone:5: ")
}
