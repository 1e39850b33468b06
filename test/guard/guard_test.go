// Package guard tests rrsetguard and "dnskeel zone check" in the built binaries.
package guard

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

const apex = "$ORIGIN example.\n$TTL 300\n@ SOA ns h 1 3600 600 86400 300\n@ NS ns\nns A 127.0.0.1\n"

func repeat(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format+"\n", i)
	}
	return b.String()
}

var faulty = apex + `
ttl 300 A 192.0.2.1
ttl 60 A 192.0.2.2
ttl 60 A 192.0.2.1
top 2147483648 A 192.0.2.1
two CNAME a.example.
two CNAME b.example.
mx MX 1 big
sub NS ns.sub
ptr PTR a
ptr PTR b
\000\.\255 TXT odd
` + repeat(100, "big A 192.0.2.%d") + repeat(40, "ns.sub A 192.0.2.%d")

// serve starts a server for the faulty zone, with more directives.
func serve(t *testing.T, directives string) *harness.Server {
	t.Helper()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "zone", faulty)
	return harness.CoreDNS(t, dir, harness.Port(t), "example:{port} {\n{bind}\nfile zone\n"+directives+"\n}")
}

func plain(name string, qtype uint16) *dns.Msg { return new(dns.Msg).SetQuestion(name, qtype) }

func ttls(m *dns.Msg) string {
	var all []uint32
	for _, rr := range m.Answer {
		all = append(all, rr.Header().Ttl)
	}
	return fmt.Sprint(all)
}

func record(t *testing.T, line string) []dns.RR {
	rr, err := dns.NewRR(line)
	harness.Must(t, err)
	return []dns.RR{rr}
}

func TestRepair(t *testing.T) {
	t.Parallel()
	metrics := harness.Port(t)
	s := serve(t, "rrsetguard\ntransfer {\nto *\n}\nprometheus "+harness.Addr(metrics))
	for name, want := range map[string]string{"ttl.example": "[60 60]", "top.example": "[0]"} {
		for range 2 {
			if got := ttls(harness.Ask(t, s.Addr, name, dns.TypeA)); got != want {
				t.Errorf("%s: TTLs %s, want %s", name, got, want)
			}
		}
	}
	if n := harness.Metric(t, metrics, "coredns_rrsetguard_findings_total",
		`rule="duplicate"`, `action="repaired"`); n != 2 {
		t.Errorf("counted %v duplicates", n)
	}
	const line = "unequal_ttl: ttl.example. A: the TTLs of an RRSet differ (RFC 2181 section 5.2): repaired; " +
		"written by file"
	s.WaitLog(line)
	if strings.Count(s.Log(), line) != 1 {
		t.Error("logged twice")
	}
	if len(harness.Ask(t, s.Addr, "ptr.example", dns.TypePTR).Answer) != 2 ||
		len(harness.Ask(t, s.Addr, `\000\.\255.example`, dns.TypeTXT).Answer) != 1 {
		t.Error("lost a PTR or an odd label")
	}
	// The transfer also shows that the zone's own records were left alone.
	axfr := harness.RunTool(t, s.Dir, "dig", "@127.0.0.1", "-p", fmt.Sprint(s.Port()), "example", "AXFR")
	if strings.Count(axfr, "\tSOA\t") != 2 || !strings.Contains(axfr, "ttl.example.\t\t300\t") {
		t.Errorf("the transfer was changed:\n%s", axfr)
	}
}

func TestTruncation(t *testing.T) {
	t.Parallel()
	const secret = "c2VjcmV0c2VjcmV0c2VjcmV0"
	s := serve(t, "rrsetguard\ntsig {\nsecret key. "+secret+"\n}")
	for _, signed := range []bool{false, true} {
		for _, size := range []uint16{0, 512, 700, 1232} {
			ask := func(network, name string, qtype uint16) *dns.Msg {
				t.Helper()
				q := plain(name, qtype)
				if size > 0 {
					q.SetEdns0(size, false)
				}
				if signed {
					q.SetTsig("key.", dns.HmacSHA512, 300, time.Now().Unix())
				}
				// The client reads no more than it offered, and checks the MAC.
				m, _, err := (&dns.Client{
					Net: network, Timeout: harness.Patience, TsigSecret: map[string]string{"key.": secret},
				}).Exchange(q, s.Addr)
				if err != nil || signed != (m.IsTsig() != nil) {
					t.Fatalf("%s, size %d, TSIG %v: %v\n%v", name, size, signed, err, m)
				}
				return m
			}
			if m := ask("udp", "mx.example.", dns.TypeMX); m.Truncated || len(m.Answer) != 1 || len(m.Extra) > 2 {
				t.Errorf("additional data, size %d:\n%v", size, m)
			}
			if m := ask("udp", "big.example.", dns.TypeA); !m.Truncated ||
				(len(m.Answer) > 0) != (size == 0 && !signed) {
				t.Errorf("answer, size %d:\n%v", size, m)
			}
			if m := ask("udp", "a.sub.example.", dns.TypeA); m.Authoritative || m.Truncated != (len(m.Extra) < 40) ||
				size == 1232 && m.Truncated {
				t.Errorf("glue, size %d:\n%v", size, m)
			}
			if m := ask("tcp", "mx.example.", dns.TypeMX); m.Truncated || len(m.Extra) < 100 {
				t.Errorf("TCP:\n%v", m)
			}
		}
	}
}

// The server adds the OPT record, and nsid its option, after the guard has run.
func TestEverySizeAroundTheEdge(t *testing.T) {
	t.Parallel()
	s := serve(t, "rrsetguard\nnsid a-rather-long-server-identifier")
	whole := 0
	for size := uint16(1640); size < 1780; size++ {
		q := plain("mx.example.", dns.TypeMX).SetEdns0(size, false)
		q.IsEdns0().Option = []dns.EDNS0{
			&dns.EDNS0_NSID{Code: dns.EDNS0NSID}, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"},
		}
		m := harness.Exchange(t, "udp", s.Addr, q)
		if m.Truncated || len(m.Extra) != 1 && len(m.Extra) != 101 || !strings.Contains(m.String(), "NSID: 612d") {
			t.Fatalf("size %d: TC %v, %d additional records, %v", size, m.Truncated, len(m.Extra), m.IsEdns0())
		}
		whole += len(m.Extra) / 101
	}
	if whole == 0 || whole == 140 {
		t.Errorf("the edge is outside the sizes tried: %d fitted", whole)
	}
}

func TestAuditChangesNothing(t *testing.T) {
	t.Parallel()
	metrics := harness.Port(t)
	stock, audit := serve(t, ""), serve(t,
		"rrsetguard {\nmode audit\nmax_ttl 1s\n}\ncache 1 other\nprometheus "+harness.Addr(metrics))
	for name, qtype := range map[string]uint16{
		"ttl": dns.TypeA, "top": dns.TypeA, "two": dns.TypeCNAME, "mx": dns.TypeMX, "big": dns.TypeA,
	} {
		q := harness.Question(name+".example", qtype)
		if want, got := harness.Exchange(t, "udp", stock.Addr, q), harness.Exchange(t, "udp", audit.Addr,
			q); got.String() != want.String() {
			t.Errorf("got\n%v\nwant\n%v", got, want)
		}
	}
	for _, rule := range []string{
		"duplicate", "unequal_ttl", "ttl_top_bit", "multiple_cname", "optional_data", "required_data",
	} {
		if n := harness.Metric(t, metrics, "coredns_rrsetguard_findings_total",
			`rule="`+rule+`"`, `action="audited"`); n != 1 {
			t.Errorf("%s: counted %v", rule, n)
		}
	}
}

func TestStrictAndZones(t *testing.T) {
	t.Parallel()
	s := serve(t, "rrsetguard TWO.example big.example {\nmode strict\nmax_ttl 1m\n}")
	if m := harness.Ask(t, s.Addr, "two.example", dns.TypeCNAME); m.Rcode != dns.RcodeServerFailure ||
		harness.EDE(m, 0) == nil {
		t.Error(m)
	}
	if m := harness.Exchange(t, "udp", s.Addr,
		plain("two.example.", dns.TypeCNAME)); m.Rcode != dns.RcodeServerFailure || m.IsEdns0() != nil {
		t.Error(m)
	}
	if got := harness.Ask(t, s.Addr, "big.example", dns.TypeA).Answer[0].Header().Ttl; got != 60 {
		t.Errorf("max_ttl: %d", got)
	}
	if got := ttls(harness.Ask(t, s.Addr, "top.example", dns.TypeA)); got != "[2147483648]" {
		t.Errorf("outside the zones: %s", got)
	}
}

func TestWithCache(t *testing.T) {
	t.Parallel()
	var partials atomic.Int32
	top, partial, ns := record(t, "top.x. 2147483649 A 192.0.2.1"), record(t, "partial.x. 300 A 192.0.2.1"), record(t,
		"cut.x. 300 NS ns.y.")
	upstream := harness.Mock(t, func(w dns.ResponseWriter, q *dns.Msg) {
		m := new(dns.Msg).SetReply(q)
		switch q.Question[0].Name {
		case "top.x.":
			m.Answer = top
		case "partial.x.":
			partials.Add(1)
			m.Answer, m.Truncated = partial, true
		default:
			m.Ns, m.Authoritative = ns, true
		}
		_ = w.WriteMsg(m)
	})
	corefile := ".:{port} {\n{bind}\nrrsetguard\ncache {\nsuccess 100 3600 0\n}\nforward . " + upstream + "\n}"
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), corefile)
	for round := range int32(4) {
		if round == 2 && (s.Reload(strings.Replace(corefile, "success", "nonsense", 1)) || !s.Reload(corefile)) {
			t.Fatal("reload")
		}
		if got := ttls(harness.Ask(t, s.Addr, "top.x", dns.TypeA)); got != "[0]" {
			t.Errorf("top bit: %s", got)
		}
		if m := harness.Exchange(t, "udp", s.Addr, plain("partial.x.", dns.TypeA)); !m.Truncated ||
			partials.Load() <= round {
			t.Errorf("partial data was cached:\n%v", m)
		}
		if m := harness.Ask(t, s.Addr, "a.cut.x", dns.TypeA); m.Authoritative {
			t.Errorf("referral:\n%v", m)
		}
	}
	s.WaitLog("written by forward")
}

// file looks a CNAME's target up through the server, and ignores TC on that.
func TestTruncatedTargetOfAnAlias(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "zone", faulty)
	harness.WriteFile(t, dir, "other", strings.Replace(apex, "example.", "other.", 1)+"www CNAME big.example.\n")
	s := harness.CoreDNS(t, dir, harness.Port(t),
		".:{port} {\n{bind}\nrrsetguard\ncache\nfile zone example\nfile other other\n}")
	if m := harness.Exchange(t, "udp", s.Addr, plain("www.other.", dns.TypeA)); !m.Truncated {
		t.Error(m)
	}
	if m := harness.Exchange(t, "tcp", s.Addr, plain("www.other.", dns.TypeA)); m.Truncated || len(m.Answer) != 101 {
		t.Error(m)
	}
}

func TestSignedRepliesStillValidate(t *testing.T) {
	t.Parallel()
	h := harness.Sign(t, harness.Zone{Name: "."},
		harness.Zone{
			Name: "example.", Records: "mx MX 1 big\n*.w TXT wild\nc CNAME a.w\n" + repeat(100, "big A 192.0.2.%d"),
		})
	port := harness.Port(t)
	harness.CoreDNS(t, harness.Dir(t), port,
		".:{port} {\n{bind}\nrrsetguard {\nmode strict\nmax_ttl 100s\n}\nforward . "+h.Resolver(t).Addr+"\n}")
	validator := harness.Unbound(t, port, fmt.Sprintf("  trust-anchor-file: %q\n  edns-buffer-size: 512", h.Anchor))
	for name, qtype := range map[string]uint16{
		"mx": dns.TypeMX, "big": dns.TypeA, "a.w": dns.TypeTXT, "c": dns.TypeTXT, "none": dns.TypeA, "ns": dns.TypeMX,
	} {
		if m := harness.Ask(t, validator.Addr, name+".example", qtype); !m.AuthenticatedData {
			t.Error(m)
		}
	}
}

func TestOnlineSignatureCoversTheMendedSet(t *testing.T) {
	t.Parallel()
	keys := harness.Dir(t)
	key := strings.TrimSpace(harness.RunTool(t, keys, "dnssec-keygen", "-q", "-a", "ECDSAP256SHA256", "example"))
	s := serve(t, "rrsetguard\ndnssec {\nkey file "+keys+"/"+key+"\n}")
	dnskey := harness.Ask(t, s.Addr, "example", dns.TypeDNSKEY).Answer[0].(*dns.DNSKEY)
	m := harness.Ask(t, s.Addr, "ttl.example", dns.TypeA)
	if ttls(m) != "[60 60 60]" {
		t.Fatal(m)
	}
	harness.Must(t, m.Answer[2].(*dns.RRSIG).Verify(dnskey, m.Answer[:2]))
}

// RFC 2181 section 4.
func TestReplyLeavesFromTheAddressAsked(t *testing.T) {
	t.Parallel()
	port := harness.Port(t)
	asked := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2), Port: port}
	probe, err := net.ListenUDP("udp", &net.UDPAddr{IP: asked.IP})
	if err != nil {
		t.Skipf("SKIPPED: loopback has no second address: %v", err)
	}
	harness.Must(t, probe.Close())
	harness.CoreDNS(t, harness.Dir(t), port, ".:{port} {\nrrsetguard\nwhoami\n}")
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	harness.Must(t, err)
	defer conn.Close()
	wire, err := plain("example.", dns.TypeA).Pack()
	harness.Must(t, err)
	_, err = conn.WriteToUDP(wire, asked)
	harness.Must(t, err)
	harness.Must(t, conn.SetReadDeadline(time.Now().Add(harness.Patience)))
	if _, from, err := conn.ReadFromUDP(make([]byte, 512)); err != nil || from.String() != asked.String() {
		t.Errorf("asked %v, answered by %v: %v", asked, from, err)
	}
}

func TestWrongCorefile(t *testing.T) {
	t.Parallel()
	for option, want := range map[string]string{
		"mode fix":   `Corefile:4: mode: got "fix", expected repair or strict or audit`,
		"max_ttl 0":  "at least 1s",
		"maxttl 1h":  "one of max_ttl, mode",
		"max_ttl 60": "a duration such as",
	} {
		if got := harness.StartError(t, harness.Dir(t),
			".:{port} {\n{bind}\nrrsetguard {\n"+option+"\n}\n}"); !strings.Contains(got, want) {
			t.Errorf("%s: %s", option, got)
		}
	}
}
