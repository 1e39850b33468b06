package validate

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// aheadOfUs has a use of every stock plugin that comes before validate in the chain.
// Those without one add no handler, or need what a test cannot have.
var aheadOfUs = map[string]string{
	"root": "root .", "metadata": "metadata", "cancel": "cancel", "timeouts": "timeouts {\nread 10s\n}",
	"multisocket": "multisocket 2", "reload": "reload", "nsid": "nsid replica-1", "bufsize": "bufsize 600",
	"debug": "debug", "shed": "shed", "prometheus": "prometheus {free}", "errors": "errors", "log": "log",
	"trace": "trace zipkin {free}", "dnstap": "dnstap tcp://{free} full", "local": "local", "any": "any",
	"dns64": "dns64 {\nallow_ipv4\n}", "siit": "siit {\nipv6_prefix 64:ff9b::/96\n}", "chaos": "chaos",
	"loadbalance": "loadbalance", "tsig": "tsig {\nsecret key. c2VjcmV0\n}", "acl": "acl {\nblock type MX\n}",
	"rewrite": "rewrite name suffix .other.test. .nsec.test. answer auto", "autopath": "autopath . resolv.conf",
	"cache": "cache 30", "header": "header {\nresponse set aa\n}", "minimal": "minimal",
	"dnssec": "dnssec own.test {\nkey file {key}\n}\nfile zone own.test", "transfer": "transfer {\nto 127.0.0.1\n}",
	"template": "template IN TXT nsec.test {\nanswer \"{{ .Name }} 60 TXT made\"\nfallthrough\n}",
	"hosts":    "hosts {\n192.0.2.9 www.nsec3.test\nfallthrough\n}", "file": "file zone own.test",
	"auto": "auto own.test {\ndirectory auto\n}", "loop": "loop",
	"dynupdate": "dynupdate own.test {\nfile zone\nallow key. * *\n}",
	"secondary": "secondary own.test {\ntransfer from {free}\n}",

	"geoip": "", "proxyproto": "", "quic": "", "grpc_server": "", "https": "", "https3": "", "bind": "", "ready": "",
	"health": "", "pprof": "", "tls": "", "route53": "", "azure": "", "clouddns": "", "k8s_external": "",
	"kubernetes": "", "etcd": "",
}

const ownZone = "$TTL 300\n@ SOA ns h 1 3600 600 86400 60\n@ NS ns\nns A 127.0.0.1\nwww CNAME www.nsec.test.\n" +
	"broken CNAME www.altered.test.\n"

// visible is what adding validate must leave as it is.
func visible(m *dns.Msg) string {
	var lines []string
	for _, rr := range m.Answer {
		if rr = dns.Copy(rr); rr.Header().Rrtype != dns.TypeRRSIG { // The dnssec plugin's differ each time.
			rr.Header().Ttl = 0
			lines = append(lines, rr.String())
		}
	}
	slices.Sort(lines)
	hasSOA := len(m.Answer) == 0 && hasType(m, dns.TypeSOA)
	return fmt.Sprintf("%v %s ra=%v soa=%v signed=%v\n%s", m.Question, dns.RcodeToString[m.Rcode], m.RecursionAvailable,
		hasSOA, hasType(&dns.Msg{Answer: m.Answer}, dns.TypeRRSIG), strings.Join(lines, "\n"))
}

func besideEveryPlugin(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	for _, name := range harness.StockPluginsBefore(t, "forward") {
		use, listed := aheadOfUs[name]
		if !listed {
			t.Errorf("%s is missing", name)
		}
		if use == "" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			run := func(validate string) *harness.Server {
				dir := harness.Dir(t)
				harness.Must(t, os.Mkdir(dir+"/auto", 0o700))
				harness.WriteFile(t, dir, "zone", ownZone)
				harness.WriteFile(t, dir, "auto/db.own.test", ownZone)
				harness.WriteFile(t, dir, "resolv.conf", "search nsec.test plain.test\nnameserver 127.0.0.1\n")
				own := strings.ReplaceAll(use, "{free}", harness.Addr(harness.Port(t)))
				if name == "dnssec" {
					key := harness.RunTool(t, dir, "dnssec-keygen", "-a", "13", "own.test")
					own = strings.Replace(own, "{key}", strings.TrimSpace(key), 1)
				}
				return harness.CoreDNS(t, dir, harness.Port(t),
					fmt.Sprintf(".:{port} {\n{bind}\n%s\n%s\nforward . %s\n}", own, validate, upstream.Addr))
			}
			without, with := run(""), run("validate {\ntrust_anchor "+h.Anchor+"\n}")
			for _, qname := range strings.Fields(`www.nsec.test www.nsec3.test nope.nsec3.test x.wild.nsec.test
				toplain.nsec.test www.dname.nsec.test mixed.nsec.test www.plain.test many.plain.test nope.plain.test
				www.other.test www.own.test www.plain.test.nsec.test localhost`) {
				for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeMX, dns.TypeTXT} {
					for _, do := range []bool{false, true} {
						query := new(dns.Msg).SetQuestion(qname+".", qtype).SetEdns0(1232, do)
						want := harness.Exchange(t, "tcp", without.Addr, query)
						got := harness.Exchange(t, "tcp", with.Addr, query)
						isOwn := qname == "www.own.test"
						if visible(got) != visible(want) || got.AuthenticatedData && !do ||
							status(got) == "bogus" && !isOwn {
							t.Fatalf("with validate:\n%v\nwithout:\n%v", got, want)
						}
					}
				}
			}
			if m := harness.Ask(t, with.Addr, "www.alg15.test", dns.TypeA); status(m) != "secure" {
				t.Errorf("an untouched answer has lost AD:\n%v", m)
			}
		})
	}
}

func pluginsEarnNoTrust(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if q := query.Question[0]; q.Name == "www.alg8.test." && q.Qtype == dns.TypeAAAA {
			reply.Ns = nil
		} else if q.Name == "www.alg10.test." && q.Qtype == dns.TypeAAAA {
			reply.Answer, reply.Ns = []dns.RR{mustRR(q.Name + " 60 AAAA 2001:db8::66")}, nil
		}
		return reply
	})
	zone := harness.WriteFile(t, harness.Dir(t), "zone", ownZone)
	for _, c := range [][4]string{
		{"rewrite cname exact www.nsec.test. www.plain.test.", "alias.nsec.test", "A", "insecure"},
		{"rewrite name exact mine.test www.nsec.test", "mine.test", "A", "insecure"},
		{"rewrite name suffix .mine.test. .nsec.test. answer auto", "nope.mine.test", "A", "insecure"},
		{"rewrite ttl exact www.nsec.test 9999", "www.nsec.test", "A", "insecure"},
		{"rewrite ttl exact www.nsec.test 5", "www.nsec.test", "A", "secure"},
		{"rewrite rcode exact nope.nsec.test NXDOMAIN NOERROR", "nope.nsec.test", "A", "insecure"},
		{"rewrite rcode exact www.altered.test SERVFAIL NOERROR", "www.altered.test", "A", "bogus"},
		{"dns64 {\nallow_ipv4\n}", "www.nsec.test", "AAAA", "insecure"},
		{"dns64 {\nallow_ipv4\n}", "www.alg8.test", "AAAA", "bogus"},
		{"dns64 {\nallow_ipv4\n}", "www.alg10.test", "AAAA", "bogus"},
		{"dns64 {\nallow_ipv4\n}", "www.altered.test", "AAAA", "bogus"},
		{"file " + zone + " own.test", "www.own.test", "A", "insecure"},
		{"file " + zone + " own.test", "broken.own.test", "A", "bogus"},
		{"ixfrsec own.test {\nfile " + zone + "\nnotify off\n}", "broken.own.test", "A", "bogus"},
	} {
		for _, more := range []string{"", "\nrrsetguard\ncache"} {
			s := start(t, h.Anchor, relay.Addr, "", c[0]+more)
			for range 2 {
				m := harness.Ask(t, s.Addr, c[1], dns.StringToType[c[2]])
				if status(m) != c[3] || c[3] == "bogus" && len(m.Answer) > 0 {
					t.Errorf("%q: want %s, got\n%v", c[0]+more, c[3], m)
				}
			}
			s.Kill()
		}
	}
}

func stockCache(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	relay := harness.NewRelay(t, upstream.Addr)
	hosts := harness.WriteFile(t, harness.Dir(t), "hosts", "192.0.2.9 own.test\n")
	s := start(t, h.Anchor, relay.Addr, "",
		"cache 2 {\nserve_stale\nkeepttl\ndisable denial\n}\nhosts "+hosts+" {\nreload 100ms\nfallthrough\n}")
	s.WaitLog("cache: keepttl does not apply to forward's signed replies")
	for _, name := range []string{"own.test", "www.nsec.test"} {
		if m := harness.Ask(t, s.Addr, name, dns.TypeA); m.Answer[0].Header().Ttl > 2 {
			t.Errorf("the TTL is not capped:\n%v", m)
		}
	}
	harness.WriteFile(t, filepath.Dir(hosts), "hosts", "")
	harness.Eventually(t, "a deleted name to go", func() bool {
		return harness.Ask(t, s.Addr, "own.test", dns.TypeA).Rcode == dns.RcodeNameError
	})
	relay.Edit(func(query, _ *dns.Msg) *dns.Msg { return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure) })
	harness.Eventually(t, "a stale answer", func() bool {
		m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA)
		return len(m.Answer) > 0 && harness.EDE(m, dns.ExtendedErrorCodeStaleAnswer) != nil
	})
	harness.Dnskeel(t, s.Dir, "flush", "test")
	if m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA); len(m.Answer) > 0 {
		t.Errorf("the stock cache has kept it:\n%v", m)
	}
}
