package xfr

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
	"github.com/dnskeel/dnskeel/test/harness/stock"
)

const tsigLine = "tsig {\nsecret xfr. " + secret + "\n}"

// aheadOfUs has every plugin that comes before ixfrsec in the chain, but for control, which every block has.
var aheadOfUs = stock.NewMatrix(origin, stock.Matrix{
	"bufsize": stock.Line("bufsize 1100"), "tsig": stock.Line(tsigLine), "cache": stock.Line("cache"),
	"rewrite":  stock.Line("rewrite continue edns0 local set 0xffee 0x01\nrewrite continue ttl regex .* 5"),
	"autopath": stock.Autopath("example.test other.test"), "header": stock.Line("header {\nresponse set ra\n}"),
	"dnssec": stock.DNSSEC(origin), "template": stock.Line("template IN SRV {\nrcode NXDOMAIN\n}"),
	"rrsetguard": stock.Line("rrsetguard"), "nta": stock.Line("nta"), "caa": stock.Line("caa"),
})

func TestTheMatrixHasEveryPlugin(t *testing.T) { stock.RequireAllBefore(t, "transfer", aheadOfUs) }

func TestTransfersAndSignedRepliesAreWholeBesideEveryPlugin(t *testing.T) {
	t.Parallel()
	for name := range aheadOfUs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := h.Dir(t)
			if use := aheadOfUs.Use(t, name, dir); use.Scheme != "" {
				checkTSIGOver(t, use.Scheme, dir, stock.Text(use))
			} else {
				s := serveBeside(t, dir, use)
				checkWhole(t, s, use.Addr(s))
			}
		})
	}
	t.Run("all", func(t *testing.T) {
		t.Parallel()
		dir := h.Dir(t)
		var uses []stock.Use
		for name := range aheadOfUs {
			if use := aheadOfUs.Use(t, name, dir); use.Scheme == "" {
				uses = append(uses, use)
			}
		}
		s := serveBeside(t, dir, uses...)
		checkWhole(t, s, s.Addr)
	})
}

func largeVersion(serial uint32) string {
	return zoneOf(serial, manyHosts,
		fmt.Sprintf("$GENERATE 1-%d00 new 300 A 127.9.%[1]d.$\n$GENERATE 1-900 t$ 300 TXT v%[1]d", serial))
}

// serveBeside starts a primary with two versions, and checks that the plugins' own answers are signed.
func serveBeside(t *testing.T, dir string, uses ...stock.Use) *h.Server {
	h.WriteFile(t, dir, "zone", largeVersion(1))
	const options = "file zone reload 0\nallow 127.0.0.1\nallow " + stock.ProxiedClient + "\nnotify off\n" + keyLine
	s := h.CoreDNS(t, dir, h.Port(t), corefile(options, stock.Text(uses...)))
	publish(t, s, largeVersion(2))
	for _, use := range uses {
		use.Await(t, s)
		if use.Probe == nil {
			continue
		}
		reply, err := exchangeFrom("tcp", "127.0.0.1", use.Addr(s), sign(use.Probe.Copy()))
		if err != nil || reply.IsTsig() == nil || len(reply.Answer) == 0 {
			t.Errorf("%v: %v\n%v", use.Probe.Question, err, reply)
		}
	}
	return s
}

// checkWhole asks s for transfers and signed replies. TCP clients connect to tcp.
func checkWhole(t *testing.T, s *h.Server, tcp string) {
	for _, prepare := range []func(*dns.Msg) *dns.Msg{
		func(m *dns.Msg) *dns.Msg { return m }, sign, func(m *dns.Msg) *dns.Msg { return sign(withNSID(m)) },
	} {
		whole := transfer(t, tcp, prepare(axfr()))
		wantSame(t, whole, parseZone(t, largeVersion(2)))
		if len(whole) != len(parseZone(t, largeVersion(2)))+1 {
			t.Errorf("AXFR has %d records", len(whole))
		}
		// Four SOAs, the addresses of both versions, and the TXT records of both.
		if delta := transfer(t, tcp, prepare(ixfr(1))); !isDelta(delta) || len(delta) != 4+300+1800 {
			t.Errorf("IXFR has %d records", len(delta))
		}
	}
	for network, addr := range map[string]string{"udp": s.Addr, "tcp": tcp} {
		for _, question := range []string{
			"host1 A", "host1 AAAA", "host1 MX", "host1 ANY", "host1 SRV", "none A", "new A",
		} {
			label, qtype, _ := strings.Cut(question, " ")
			m := new(dns.Msg).SetQuestion(label+"."+origin, dns.StringToType[qtype])
			for _, query := range []*dns.Msg{sign(m.Copy()), sign(withNSID(m.Copy()))} {
				edns := query.IsEdns0() != nil
				reply, err := exchangeFrom(network, "127.0.0.1", addr, query)
				if err != nil || reply.IsTsig() == nil || (reply.IsEdns0() != nil) != edns ||
					question == "host1 A" && len(reply.Answer) == 0 ||
					reply.Truncated != (question == "new A" && network == "udp") {
					t.Errorf("%s over %s: %v\n%v", question, network, err, reply)
				}
			}
		}
		reply, err := exchangeFrom(network, "127.0.0.1", addr, sign(new(dns.Msg).SetNotify(origin)))
		if err != nil || reply.IsTsig() == nil {
			t.Errorf("NOTIFY over %s: %v\n%v", network, err, reply)
		}
	}
	soa := h.Exchange(t, "udp", s.Addr,
		withOptions(h.Question(origin, dns.TypeSOA), &dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}))
	wantText(t, soa.String(), "EXPIRE: 86400")
}

func withNSID(m *dns.Msg) *dns.Msg {
	return withOptions(m.SetEdns0(1232, true), &dns.EDNS0_NSID{Code: dns.EDNS0NSID})
}

func withOptions(m *dns.Msg, options ...dns.EDNS0) *dns.Msg {
	m.IsEdns0().Option = options
	return m
}

func TestARewrittenTransferIsWholeBesideMinimal(t *testing.T) {
	t.Parallel()
	dir, port, text := h.Dir(t), h.Port(t), zoneOf(1, manyHosts)
	h.WriteFile(t, dir, "zone", text)
	s := h.CoreDNS(t, dir, port, block(port, origin, "file zone\nallow 127.0.0.1", "minimal",
		"rewrite type IXFR AXFR", "rewrite name suffix alias.test. "+origin+" answer auto"))
	for _, query := range []*dns.Msg{ixfr(0), new(dns.Msg).SetAxfr("alias.test.")} {
		if got := len(transfer(t, s.Addr, query)); got != len(parseZone(t, text))+1 {
			t.Errorf("%v: %d records", query.Question, got)
		}
	}
}
