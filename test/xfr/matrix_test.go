package xfr

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// aheadOfUs has a use of every stock plugin that comes before ixfrsec in the chain.
// Those without one add no handler, but for tls with ACME, which needs a CA.
var aheadOfUs = map[string]string{
	"root": "root .", "metadata": "metadata", "cancel": "cancel", "timeouts": "timeouts {\nread 10s\n}",
	"multisocket": "multisocket 2", "reload": "reload", "nsid": "nsid replica-1", "bufsize": "bufsize 1100",
	"debug": "debug", "shed": "shed", "prometheus": "prometheus {free}", "errors": "errors", "log": "log",
	"trace": "trace zipkin {free}", "dnstap": "dnstap tcp://{free} full", "local": "local",
	"dns64": "dns64 {\nallow_ipv4\n}", "siit": "siit {\nipv6_prefix 64:ff9b::/96\n}", "any": "any", "chaos": "chaos",
	"loadbalance": "loadbalance", "tsig": "tsig {\nsecret xfr. " + secret + "\n}",
	"rewrite":  "rewrite continue edns0 local set 0xffee 0x01\nrewrite continue ttl regex .* 5",
	"autopath": "autopath . resolv.conf", "acl": "acl {\nblock type MX\n}", "cache": "cache",
	"header": "header {\nresponse set ra\n}", "dnssec": "dnssec {\nkey file {key}\n}", "minimal": "minimal",
	"template": "template IN SRV {\nrcode NXDOMAIN\n}", "rrsetguard": "rrsetguard", "nta": "nta", "caa": "caa",
	"geoip":      "geoip {coredns}/plugin/geoip/testdata/GeoLite2-City.mmdb",
	"proxyproto": "proxyproto {\nallow 127.0.0.9/32\ntlv_metadata\n}",

	"quic": "", "grpc_server": "", "https": "", "https3": "", "bind": "",
	"ready": "", "health": "", "pprof": "", "tls": "", "control": "",
}

func TestTheMatrixHasEveryPlugin(t *testing.T) {
	for _, name := range h.StockPluginsBefore(t, "transfer") {
		if _, ok := aheadOfUs[name]; !ok {
			t.Errorf("%s is missing", name)
		}
	}
}

func TestTransfersAndSignedRepliesAreWholeBesideEveryPlugin(t *testing.T) {
	t.Parallel()
	uses := maps.Clone(aheadOfUs)
	maps.DeleteFunc(uses, func(_, use string) bool { return use == "" })
	uses["all"] = strings.Join(slices.Collect(maps.Values(uses)), "\n")
	module := strings.TrimSpace(h.RunTool(t, h.Root(), "go", "list", "-m", "-f", "{{.Dir}}",
		"github.com/coredns/coredns"))
	version := func(serial uint32) string {
		return zoneOf(serial, manyHosts,
			fmt.Sprintf("$GENERATE 1-%d00 new 300 A 127.9.%[1]d.$\n$GENERATE 1-900 t$ 300 TXT v%[1]d", serial))
	}
	for name, use := range uses {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := h.Dir(t)
			use = strings.ReplaceAll(use, "{coredns}", module)
			for strings.Contains(use, "{free}") {
				use = strings.Replace(use, "{free}", h.Addr(h.Port(t)), 1)
			}
			if name == "dnssec" || name == "all" {
				use = strings.Replace(use, "{key}",
					strings.TrimSpace(h.RunTool(t, dir, "dnssec-keygen", "-a", "13", origin)), 1)
			}
			h.WriteFile(t, dir, "resolv.conf", "search example.test other.test\nnameserver 127.0.0.1\n")
			h.WriteFile(t, dir, "zone", version(1))
			s := h.CoreDNS(t, dir, h.Port(t),
				corefile("file zone reload 0\nallow 127.0.0.1\nnotify off\n"+keyLine, use))
			publish(t, s, version(2))

			for _, prepare := range []func(*dns.Msg) *dns.Msg{
				func(m *dns.Msg) *dns.Msg { return m }, sign, func(m *dns.Msg) *dns.Msg { return sign(withNSID(m)) },
			} {
				whole := transfer(t, s.Addr, prepare(axfr()))
				wantSame(t, whole, parseZone(t, version(2)))
				if len(whole) != len(parseZone(t, version(2)))+1 {
					t.Errorf("AXFR has %d records", len(whole))
				}
				// Four SOAs, the addresses of both versions, and the TXT records of both.
				if delta := transfer(t, s.Addr, prepare(ixfr(1))); !isDelta(delta) || len(delta) != 4+300+1800 {
					t.Errorf("IXFR has %d records", len(delta))
				}
			}
			for _, network := range []string{"udp", "tcp"} {
				for _, question := range []string{
					"host1 A", "host1 AAAA", "host1 MX", "host1 ANY", "host1 SRV", "none A", "new A",
				} {
					label, qtype, _ := strings.Cut(question, " ")
					m := new(dns.Msg).SetQuestion(label+"."+origin, dns.StringToType[qtype])
					for _, query := range []*dns.Msg{sign(m.Copy()), sign(withNSID(m.Copy()))} {
						edns := query.IsEdns0() != nil
						reply, err := exchangeFrom(network, "127.0.0.1", s.Addr, query)
						if err != nil || reply.IsTsig() == nil || (reply.IsEdns0() != nil) != edns ||
							question == "host1 A" && len(reply.Answer) == 0 ||
							reply.Truncated != (question == "new A" && network == "udp") {
							t.Errorf("%s over %s: %v\n%v", question, network, err, reply)
						}
					}
				}
				reply, err := exchangeFrom(network, "127.0.0.1", s.Addr, sign(new(dns.Msg).SetNotify(origin)))
				if err != nil || reply.IsTsig() == nil {
					t.Errorf("NOTIFY over %s: %v\n%v", network, err, reply)
				}
			}
			soa := h.Exchange(t, "udp", s.Addr,
				withOptions(h.Question(origin, dns.TypeSOA), &dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}))
			wantText(t, soa.String(), "EXPIRE: 86400")
		})
	}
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
