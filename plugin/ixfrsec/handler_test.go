package ixfrsec

import (
	"fmt"
	"testing"
	"time"

	_ "github.com/coredns/coredns/plugin/whoami"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	_ "github.com/dnskeel/dnskeel/plugin/control"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

// serve starts a primary of a.test from text.
func serve(t *testing.T, text, options string, directives ...string) *pt.Server {
	t.Helper()
	s := pt.New(t)
	s.Write("zone", text)
	harness.Must(t, s.Load(primaryBlock(options, directives...)))
	return s
}

func primaryBlock(options string, directives ...string) string {
	return pt.Block(append(directives, "control", "ixfrsec a.test {\nfile zone\nnotify off\n"+options+"\n}")...)
}

func TestQueries(t *testing.T) {
	s := serve(t, zoneText(1, "a", "out CNAME b.test."), "fallthrough through.a.test", "whoami")
	for name, want := range map[string]string{
		"host1.a.test":     "127.0.0.1",
		"missing.a.test":   "NXDOMAIN",
		"out.a.test":       "CNAME\tb.test.",
		"x.through.a.test": "_udp.x.through.a.test.",
		"b.test":           "_udp.b.test.",
	} {
		pt.WantText(t, s.Ask(name, dns.TypeA).String(), want)
	}
}

func TestTransfersNeedTheKey(t *testing.T) {
	s := serve(t, zoneText(1, "a"), "key k hmac-sha256 "+secret+"\nallow 127.0.0.1 key k")
	for given, want := range map[string]int{secret: dns.RcodeSuccess, "AAAA": dns.RcodeNotAuth, "": dns.RcodeRefused} {
		m := new(dns.Msg).SetAxfr("a.test.")
		if given != "" {
			m.SetTsig("k.", dns.HmacSHA256, 300, time.Now().Unix())
		}
		reply, _, err := (&dns.Client{Net: "tcp", TsigSecret: map[string]string{"k.": given}}).Exchange(m, s.Addr)
		pt.Want(t, "rcode", reply.Rcode, want)
		pt.Want(t, "it has the zone, signed", err == nil && len(reply.Answer) == 25, given == secret)
	}
}

func TestASecondaryFollowsAcrossReloads(t *testing.T) {
	s, primaryPort := pt.New(t), harness.Port(t)
	s.Write("zone", zoneText(1, "a"))
	corefile := pt.BlockFor(fmt.Sprint(".:", primaryPort),
		"control", "ixfrsec a.test {\nfile zone\nsecondaries "+s.Addr+"\nnotify_interval 0\n}",
	) + pt.Block("ixfrsec a.test {\ntransfer from "+harness.Addr(primaryPort)+"\ndirectory db\nnotify_interval 0\n}")
	harness.Must(t, s.Load(corefile))
	harness.WaitSerial(t, s.Addr, "a.test", 1)

	pt.Concurrently(t, s.Expect("host1.a.test", dns.TypeA, dns.RcodeSuccess), func() {
		for serial := 2; serial <= 4; serial++ {
			s.Write("zone", zoneText(serial, fmt.Sprint(serial)))
			harness.Must(t, s.Load(corefile))
			harness.WaitSerial(t, s.Addr, "a.test", uint32(serial))
			_, err := prometheus.DefaultGatherer.Gather()
			harness.Must(t, err)
		}
	})
	_, status := s.Call("GET", "/v1/xfr/status", "")
	pt.WantText(t, status, `"role":"secondary"`, `"serial":4`, `"versions":3`)
}

func TestLimitZonesOfAnAlias(t *testing.T) {
	s := pt.New(t)
	var zones []string
	for i := range 12 {
		s.Write(fmt.Sprint(i), fmt.Sprintf("@ 60 SOA ns h 1 9 9 99 9\n@ NS ns.test.\nwww CNAME www.z%d.test.\n", i+1))
		zones = append(zones, fmt.Sprintf("ixfrsec z%d.test {\nfile %[1]d\nnotify off\n}", i))
	}
	harness.Must(t, s.Load(pt.Block(zones...)))
	for i := range zones {
		harness.WaitSerial(t, s.Addr, fmt.Sprintf("z%d.test.", i), 1)
	}
	pt.Want(t, "aliases", len(s.Ask("www.z0.test", dns.TypeA).Answer), 9)
}
