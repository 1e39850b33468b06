package ixfrsec

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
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
		"* NS ns",
	} {
		path := filepath.Join(t.TempDir(), "zone")
		writeFile(t, path, zoneWith("1", bad))
		z := start(t, Config{Origin: "example.", File: path})
		expect(z, 1, "zone:5: ")
		want(t, "records served beside "+bad, len(slices.Collect(z.Records())), 3)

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

func TestAStoredVersionWithSuchARecordIsNotGood(t *testing.T) {
	const text = "example. 60 SOA ns.example. h.example. 1 1 1 1 1\nexample. 60 NS ns.other.\n" +
		"a.example. 60 SSHFP 4 2 0123\nexample. 60 ZONEMD 1 1 1 "
	path := filepath.Join(t.TempDir(), "zone")
	whole := text + strings.Repeat("00", 48)
	writeFile(t, path, whole)
	c := Config{Origin: "example.", File: path, Digest: DigestOff}
	z := start(t, c)

	// This stands for what release 0.1.0 stored.
	stored := newCollector(z.scheduler.config.Load(), z.origin)
	for _, rr := range parse(strings.Split(whole, "\n")...) {
		_, err := stored.add(rr)
		must(t, err)
	}
	held := *z.history.held.Load()
	var err error
	held.Version, err = stored.version()
	must(t, err)
	z.history.held.Store(&held)

	if err := z.Refresh(t.Context()); err == nil || !strings.Contains(err.Error(), "left out: 1") {
		t.Error(err)
	}
	want(t, "records without the SSHFP and the ZONEMD", len(slices.Collect(z.Records())), 2)

	// A file that is mended needs no higher serial either.
	again := *z.history.held.Load()
	again.Version = held.Version
	z.history.held.Store(&again)
	writeFile(t, path, strings.Replace(whole, "4 2 0123", "4 9 0123", 1))
	must(t, z.Refresh(t.Context()))
}
