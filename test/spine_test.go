// Package test runs the built binaries. This directory has the tests of the
// whole; those below it each take one part to its depth.
package test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// rootZone returns the root zone of 2017, or a made-up one of its size.
func rootZone(t *testing.T) string {
	if path, ok := harness.SharedData("root-2017082100-signed.zone"); ok {
		return harness.ReadFile(t, path)
	}
	t.Log("the public test data is absent: using a generated zone")
	var zone strings.Builder
	zone.WriteString(". 86400 SOA ns.root.test. host.test. 2017082100 1800 900 604800 86400\n" +
		". 86400 NS ns.root.test.\nns.root.test. 86400 A 127.0.0.1\naaa. 86400 NS ns.root.test.\n" +
		"aaa. 86400 DS 1 8 2 " + strings.Repeat("ab", 32) + "\n")
	for i := range 11350 {
		fmt.Fprintf(&zone, "tld%d. 86400 NS ns.tld%[1]d.\nns.tld%[1]d. 86400 A 127.0.0.1\n", i)
	}
	return zone.String()
}

// transfer returns a zone's records in a fixed order.
func transfer(t *testing.T, addr string) (records []string) {
	envelopes, err := new(dns.Transfer).In(new(dns.Msg).SetAxfr("."), addr)
	harness.Must(t, err)
	for e := range envelopes {
		harness.Must(t, e.Error)
		for _, rr := range e.RR {
			records = append(records, strings.ToLower(rr.String()))
		}
	}
	slices.Sort(records)
	return records
}

// TestSpine is the main job, in one process with one Corefile.
func TestSpine(t *testing.T) {
	t.Parallel()
	const www, serial = "www A 192.0.2.1", 2017082100
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test."},
		harness.Zone{Name: "good.test.", Records: www}, harness.Zone{
			Name: "broken.test.", Records: www, Sign: harness.Expired,
		})
	dir, primaryDir := harness.Dir(t), harness.Dir(t)
	zonePort, nsdPort, metrics := harness.Port(t), harness.Port(t), harness.Port(t)

	harness.WriteFile(t, primaryDir, "root.zone", rootZone(t))
	primary := harness.Knot(t, primaryDir, harness.Port(t), fmt.Sprintf(`
remote:
  - id: dnskeel
    address: 127.0.0.1@%d
acl:
  - id: loopback
    address: 127.0.0.1
    action: transfer
zone:
  - domain: .
    storage: %q
    file: root.zone
    notify: dnskeel
    acl: loopback
`, zonePort, primaryDir))
	harness.WaitSerial(t, primary.Addr, ".", serial)

	messy := "$ORIGIN messy.test.\n@ 300 SOA ns host 1 1 1 1 1\nwww 300 A 192.0.2.1\nwww 60 A 192.0.2.2\n" +
		"www 300 A 192.0.2.1\n@ 300 MX 10 mail\n"
	for i := range 40 {
		messy += fmt.Sprintf("mail 300 AAAA 2001:db8::%x\n", i)
	}
	harness.WriteFile(t, dir, "messy.zone", messy)

	s := harness.CoreDNS(t, dir, harness.Port(t), fmt.Sprintf(`
.:{port} {
	{bind}
	control
	prometheus %s
	rrsetguard
	nta
	cache
	file messy.zone messy.test
	validate {
		trust_anchor %s
	}
	forward . %s
}
.:%d {
	{bind}
	ixfrsec {
		transfer from %s
		secondaries %s
		directory zones
	}
}`, harness.Addr(metrics), h.Anchor, h.Resolver(t).Addr, zonePort, primary.Addr, harness.Addr(nsdPort)))

	t.Run("validation", func(t *testing.T) {
		harness.ExpectStatus(t, s.Addr, "www.good.test", "secure", "www.broken.test", "bogus")
		if m := harness.Ask(t, s.Addr, "www.broken.test", dns.TypeA); harness.EDE(m,
			dns.ExtendedErrorCodeSignatureExpired) == nil {
			t.Error(m)
		}
	})

	t.Run("negative trust anchor", func(t *testing.T) {
		s.Must(t, "nta", "add", "broken.test")
		harness.ExpectStatus(t, s.Addr, "www.broken.test", "covered", "www.good.test", "secure")
		s.Must(t, "nta", "add", "broken.test", "--lifetime", "1s")
		harness.Status(t, s.Addr, "www.broken.test") // into the cache
		history := s.Anchors(t, "history")
		harness.Eventually(t, "the anchor's end time", func() bool { return !time.Now().Before(history[1].Expires) })
		harness.ExpectStatus(t, s.Addr, "www.broken.test", "bogus", "www.good.test", "secure")
	})

	t.Run("RRSets", func(t *testing.T) {
		m := harness.Ask(t, s.Addr, "www.messy.test", dns.TypeA)
		if len(m.Answer) != 2 || m.Answer[0].Header().Ttl > 60 || m.Answer[0].Header().Ttl != m.Answer[1].Header().Ttl {
			t.Error(m)
		}
		query := new(dns.Msg).SetQuestion("messy.test.", dns.TypeMX)
		if whole := harness.Exchange(t, "tcp", s.Addr, query); len(whole.Extra) != 40 {
			t.Errorf("the additional section would fit:\n%v", whole)
		}
		if m := harness.Exchange(t, "udp", s.Addr, query); m.Truncated || len(m.Answer) != 1 || len(m.Extra) != 0 {
			t.Error(m)
		}
	})

	ours := harness.Addr(zonePort)
	harness.WaitSerial(t, ours, ".", serial)
	nsd := harness.NSD(t, harness.Dir(t), nsdPort, fmt.Sprintf(`
zone:
  name: .
  request-xfr: 127.0.0.1@%d NOKEY
  allow-notify: 127.0.0.1 NOKEY
  provide-xfr: 127.0.0.1 NOKEY
`, zonePort))
	harness.WaitSerial(t, nsd.Addr, ".", serial)
	for _, command := range []string{
		"zone-begin .", "zone-set . added. 300 TXT new", "zone-unset . aaa. DS", "zone-commit .",
	} {
		harness.RunTool(t, primaryDir, "knotc",
			append([]string{"-s", filepath.Join(primaryDir, "knot.sock")}, strings.Fields(command)...)...)
	}
	harness.WaitSerial(t, nsd.Addr, ".", serial+1)
	primary.WaitLog("IXFR, outgoing")
	for _, direction := range []string{`direction="in"`, `direction="out"`} {
		for _, form := range []string{`type="axfr"`, `type="ixfr"`} {
			harness.Eventually(t, "one transfer with "+direction+" and "+form, func() bool {
				return harness.Metric(t, metrics, "coredns_ixfrsec_transfers_total", direction, form) == 1
			})
		}
	}
	want := transfer(t, primary.Addr)
	if len(want) < 22000 || !slices.Contains(want, "added.\t300\tin\ttxt\t\"new\"") ||
		!slices.Equal(transfer(t, nsd.Addr), want) {
		t.Error("NSD's copy differs from the primary's")
	}

	primary.Kill()
	s.Restart()
	harness.WaitSerial(t, ours, ".", serial+1)
	if !slices.Equal(transfer(t, ours), want) {
		t.Error("after kill -9 our copy differs from the primary's")
	}
	var status []struct{ Serial, Records int }
	harness.Must(t, json.Unmarshal([]byte(s.Must(t, "xfr", "status", "--json").Stdout), &status))
	if len(status) != 1 || status[0].Records != len(want)-1 {
		t.Errorf("%+v", status)
	}
}
