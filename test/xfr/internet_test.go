package xfr

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

const clientCookie = "0102030405060708"

func withCookie(m *dns.Msg, cookie string) *dns.Msg {
	return withOptions(m, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: cookie})
}

func cookieOf(m *dns.Msg) (all string) {
	for _, o := range m.IsEdns0().Option {
		if c, ok := o.(*dns.EDNS0_COOKIE); ok {
			all += c.Cookie
		}
	}
	return all
}

// flood sends n queries from one address, and counts the replies that are whole.
func flood(t *testing.T, network, from, to string, n int, query func(i int) *dns.Msg) (whole int) {
	t.Helper()
	for i := range n {
		reply, err := exchangeFrom(network, from, to, query(i))
		h.Must(t, err)
		if !reply.Truncated {
			whole++
		} else if len(reply.Answer)+len(reply.Ns) > 0 {
			t.Fatalf("a truncated reply has records: %v", reply)
		}
	}
	return whole
}

// With slip 1 every query gets a reply, so no test has to wait for silence.
func TestRateLimit(t *testing.T) {
	t.Parallel()
	dir, port, metrics := h.Dir(t), h.Port(t), h.Port(t)
	h.WriteFile(t, dir, "zone",
		zoneText(1, "*.wild A 127.0.0.1", "sub NS ns", "old DNAME other.test.", "*.alias CNAME host1"))
	h.WriteFile(t, dir, "aliases", zoneText(1, "$GENERATE 0-49 a$ CNAME host2.example.test."))
	s := h.CoreDNS(t, dir, port, block(port, origin, "file zone\nrate_limit 2 slip 1\n"+keyLine,
		"ixfrsec b.test {\nfile aliases\n}", "prometheus "+h.Addr(metrics), "log", "rrsetguard"))
	const queries = 20
	network := 0
	run := func(name string, limited bool, transport string, query func(from string, i int) *dns.Msg) {
		network++
		from, began := fmt.Sprintf("127.1.%d.1", network), time.Now()
		whole := flood(t, transport, from, s.Addr, queries, func(i int) *dns.Msg { return query(from, i) })
		if most := 2 + int(2*time.Since(began).Seconds()); limited && (whole < 2 || whole > most) ||
			!limited && whole != queries {
			t.Errorf("%s: %d of %d replies were whole", name, whole, queries)
		}
	}
	for pattern, limited := range map[string]bool{
		"host1.example.test A": true, "rN.example.test A": true, "rN.wild.example.test A": true,
		"rN.wild.example.test MX": true,
		"rN.sub.example.test A":   true, "rN.old.example.test A": true, "host1.example.test TYPEN": true,
		"rN.alias.example.test TYPEN": true, "rN.elsewhere A": true,
		"hostN.example.test A": false, "host1.b.test A": false,
	} {
		run(pattern, limited, "udp", func(_ string, i int) *dns.Msg {
			name, qtype, _ := strings.Cut(pattern, " ")
			return h.Question(strings.Replace(name, "N", fmt.Sprint(i), 1),
				cmp.Or(dns.StringToType[qtype], uint16(1000+i)))
		})
	}
	same := func() *dns.Msg { return h.Question("host1."+origin, dns.TypeA) }
	run("aliases from another zone", false, "udp", func(_ string, i int) *dns.Msg {
		return h.Question(fmt.Sprintf("a%d.b.test", i), dns.TypeA)
	})
	run("TCP", false, "tcp", func(string, int) *dns.Msg { return same() })
	run("signed", false, "udp", func(string, int) *dns.Msg { return sign(same()) })
	run("a client cookie", true, "udp", func(string, int) *dns.Msg { return withCookie(same(), clientCookie) })
	theirs := cookieOf(h.Exchange(t, "tcp", s.Addr, withCookie(same(), clientCookie)))
	run("another's cookie", true, "udp", func(string, int) *dns.Msg { return withCookie(same(), theirs) })
	run("a valid cookie", false, "udp", func(from string, _ int) *dns.Msg {
		reply, err := exchangeFrom("tcp", from, s.Addr, withCookie(same(), clientCookie))
		h.Must(t, err)
		return withCookie(same(), cookieOf(reply))
	})
	for _, kind := range []string{"answer", "nodata", "nxdomain", "referral", "error"} {
		if h.Metric(t, metrics, "coredns_ixfrsec_rate_limited_total", `kind="`+kind+`"`, `action="truncated"`) == 0 {
			t.Errorf("no %s was counted", kind)
		}
	}
}

func TestRateLimitDrops(t *testing.T) {
	t.Parallel()
	metrics := h.Port(t)
	s := primary(t, zoneText(1), "rate_limit 1", "prometheus "+h.Addr(metrics))
	conn, err := dns.Dial("udp", s.Addr)
	h.Must(t, err)
	defer conn.Close()
	const queries = 41
	for range queries {
		h.Must(t, conn.WriteMsg(h.Question("host1."+origin, dns.TypeA)))
	}
	h.Eventually(t, "all queries", func() bool { return h.Metric(t, metrics, "coredns_dns_requests_total") == queries })
	dropped := h.Metric(t, metrics, "coredns_ixfrsec_rate_limited_total", `action="dropped"`)
	truncated := h.Metric(t, metrics, "coredns_ixfrsec_rate_limited_total", `action="truncated"`)

	h.Must(t, conn.WriteMsg(h.Question("host2."+origin, dns.TypeA)))
	h.Must(t, conn.SetReadDeadline(time.Now().Add(h.Patience)))
	for replies := 0.0; ; replies++ {
		reply, err := conn.ReadMsg()
		h.Must(t, err)
		if reply.Question[0].Name == "host2."+origin {
			if replies != queries-dropped || dropped == 0 || dropped-truncated > 1 || dropped < truncated {
				t.Errorf("%v replies, %v dropped, %v truncated", replies, dropped, truncated)
			}
			return
		}
	}
}

func TestCookiesHoldAcrossReplicasAndBIND(t *testing.T) {
	t.Parallel()
	const current, former = "000102030405060708090a0b0c0d0e0f", "ffffffffffffffffffffffffffffffff"
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	bind := h.BIND(t, dir, h.Port(t),
		`recursion no; require-server-cookie yes; cookie-algorithm siphash24; cookie-secret "`+current+`";`,
		`zone "example.test" { type primary; file "zone"; };`)
	ours := func(secrets string) *h.Server {
		return primary(t, zoneText(1),
			"rate_limit 1 slip 1\ncookie_secret "+h.WriteFile(t, h.Dir(t), "cookie", secrets), "rrsetguard")
	}
	a, b, old := ours(current), ours(former+"\n"+current), ours(former)
	query := func(cookie string) *dns.Msg { return withCookie(h.Question("host1."+origin, dns.TypeA), cookie) }
	from := func(addr string) string { return cookieOf(h.Exchange(t, "tcp", addr, query(clientCookie))) }
	accepts := func(addr, cookie string) bool {
		if addr == bind.Addr {
			return h.Exchange(t, "udp", addr, query(cookie)).Rcode == dns.RcodeSuccess
		}
		return flood(t, "udp", "127.0.0.1", addr, 30, func(int) *dns.Msg { return query(cookie) }) == 30
	}
	h.WaitSerial(t, bind.Addr, origin, 1)
	for name, c := range map[string][2]bool{
		"ours at BIND":           {accepts(bind.Addr, from(a.Addr)), true},
		"another secret at BIND": {accepts(bind.Addr, from(old.Addr)), false},
		"BIND's at ours":         {accepts(a.Addr, from(bind.Addr)), true},
		"by the second secret":   {accepts(b.Addr, from(a.Addr)), true},
		"made by the first":      {accepts(old.Addr, from(b.Addr)), true},
		"another secret at ours": {accepts(a.Addr, from(old.Addr)), false},
	} {
		if c[0] != c[1] {
			t.Errorf("%s: accepted is %v", name, c[0])
		}
	}
	if strings.Contains(a.Log(), current) {
		t.Error("the secret is in the log")
	}
}

func TestUDPSize(t *testing.T) {
	t.Parallel()
	text := zoneText(1, "$GENERATE 1-100 hundred A 127.0.1.$", "$GENERATE 1-25 few A 127.0.1.$",
		`utf8 TXT "`+strings.Repeat("é", 75)+`"`)
	for option, most := range map[string]uint16{"": 1232, "max_udp_size 2000": 2000} {
		for _, guard := range []string{"", "rrsetguard"} {
			s := primary(t, text, option, guard)
			for _, c := range []struct {
				label         string
				qtype, offer  uint16
				records, size int
			}{
				{"hundred", dns.TypeA, 65535, map[uint16]int{2000: 100}[most], int(most)},
				{"hundred", dns.TypeA, 1300, 0, int(most)},
				{"host1", dns.TypeA, 512, 1, int(most)},
				{"utf8", dns.TypeTXT, 512, 1, int(most)},
				{"few", dns.TypeA, 512, 25, 512}, // it fits only compressed; see the departures
			} {
				reply := h.Exchange(t, "udp", s.Addr,
					new(dns.Msg).SetQuestion(c.label+"."+origin, c.qtype).SetEdns0(c.offer, false))
				if len(reply.Answer) != c.records || reply.Truncated != (c.records == 0) ||
					int(reply.IsEdns0().UDPSize()) != c.size {
					t.Errorf("%q %s, %+v: got\n%v", option, guard, c, reply)
				}
			}
			if got := len(h.Ask(t, s.Addr, "hundred."+origin, dns.TypeA).Answer); got != 100 {
				t.Errorf("%d records in the end", got)
			}
		}
	}
}

// The cases are those of RFC 8906 section 8, and malformed OPT records.
func TestEDNSAsBINDAnswers(t *testing.T) {
	t.Parallel()
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	bind := h.BIND(t, dir, h.Port(t), "recursion no; minimal-responses yes;",
		`zone "example.test" { type primary; file "zone"; };`)
	h.WaitSerial(t, bind.Addr, origin, 1)
	ours := []*h.Server{primary(t, zoneText(1), ""), primary(t, zoneText(1), "", "rrsetguard", "minimal")}
	unknown := &dns.EDNS0_LOCAL{Code: 100}
	for name, edit := range map[string]func(m *dns.Msg, opt *dns.OPT){
		"no EDNS":           func(m *dns.Msg, _ *dns.OPT) { m.Extra = nil },
		"an unknown type":   func(m *dns.Msg, _ *dns.OPT) { m.Question[0].Qtype = 1000 },
		"CD":                func(m *dns.Msg, _ *dns.OPT) { m.CheckingDisabled = true },
		"AD":                func(m *dns.Msg, _ *dns.OPT) { m.AuthenticatedData = true },
		"Z":                 func(m *dns.Msg, _ *dns.OPT) { m.Zero = true },
		"RD":                func(m *dns.Msg, _ *dns.OPT) { m.RecursionDesired = true },
		"plain EDNS":        func(*dns.Msg, *dns.OPT) {},
		"version 1":         func(_ *dns.Msg, opt *dns.OPT) { opt.SetVersion(1) },
		"an unknown option": func(m *dns.Msg, _ *dns.OPT) { withOptions(m, unknown) },
		"unknown flags":     func(_ *dns.Msg, opt *dns.OPT) { opt.Hdr.Ttl |= 0x0840 },
		"all three": func(m *dns.Msg, opt *dns.OPT) {
			opt.SetVersion(1)
			opt.Hdr.Ttl |= 0x0840
			withOptions(m, unknown)
		},
		"version 1 and DO":        func(_ *dns.Msg, opt *dns.OPT) { opt.SetVersion(1); opt.SetDo() },
		"version 1 and a flag":    func(_ *dns.Msg, opt *dns.OPT) { opt.SetVersion(1); opt.Hdr.Ttl |= 0x40 },
		"version 1 and an option": func(m *dns.Msg, opt *dns.OPT) { opt.SetVersion(1); withOptions(m, unknown) },
		"an unknown opcode":       func(m *dns.Msg, _ *dns.OPT) { m.Opcode, m.Question, m.Extra = 15, nil, nil },

		"DO":     func(_ *dns.Msg, opt *dns.OPT) { opt.SetDo() },
		"size 0": func(_ *dns.Msg, opt *dns.OPT) { opt.SetUDPSize(0) },
		"several options": func(m *dns.Msg, _ *dns.OPT) {
			withOptions(m, &dns.EDNS0_NSID{Code: dns.EDNS0NSID},
				&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: clientCookie},
				&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}, &dns.EDNS0_PADDING{Padding: make([]byte, 50)})
		},
		"two OPT records":  func(m *dns.Msg, _ *dns.OPT) { m.SetEdns0(1232, false) },
		"OPT with a name":  func(_ *dns.Msg, opt *dns.OPT) { opt.Hdr.Name = "a." },
		"a short cookie":   func(m *dns.Msg, _ *dns.OPT) { withCookie(m, "0102") },
		"a cookie between": func(m *dns.Msg, _ *dns.OPT) { withCookie(m, clientCookie+"01") },
		"a wrong cookie":   func(m *dns.Msg, _ *dns.OPT) { withCookie(m, strings.Repeat(clientCookie, 3)) },
	} {
		outcome := func(network, addr string) string {
			m := new(dns.Msg).SetQuestion(origin, dns.TypeSOA).SetEdns0(1232, false)
			m.RecursionDesired = false
			edit(m, m.IsEdns0())
			reply := h.Exchange(t, network, addr, m)
			reply.Id = 0
			text := fmt.Sprintf("%+v, %d answers", reply.MsgHdr, len(reply.Answer))
			if opt := reply.IsEdns0(); opt != nil && reply.Rcode != dns.RcodeFormatError {
				var codes []uint16
				for _, o := range opt.Option {
					codes = append(codes, o.Option())
				}
				slices.Sort(codes)
				// The server sends BADVERS itself, and without DO; see the departures.
				opt.SetDo(opt.Do() && reply.Rcode != dns.RcodeBadVers)
				text += fmt.Sprintf(", EDNS %08x with %v", opt.Hdr.Ttl, codes)
			}
			return text
		}
		for _, s := range ours {
			for _, network := range []string{"udp", "tcp"} {
				if got, want := outcome(network, s.Addr), outcome(network, bind.Addr); got != want {
					t.Errorf("%s over %s:\n got %s\nwant %s", name, network, got, want)
				}
			}
		}
	}
}

func TestRateLimitBesideOtherPlugins(t *testing.T) {
	t.Parallel()
	dir, port, hosts := h.Dir(t), h.Port(t), ""
	for i := range 20 {
		hosts += fmt.Sprintf("127.0.0.1 listed%d.%s\n", i, origin)
	}
	h.WriteFile(t, dir, "zone", zoneText(1))
	h.WriteFile(t, dir, "hosts", hosts)
	s := h.CoreDNS(t, dir, port, block(port, origin, "source file\nrate_limit 2 slip 1", "file zone "+origin, "chaos",
		"hosts hosts {\nfallthrough\n}", "dns64 {\nallow_ipv4\n}",
		`rewrite name regex (.*)\.alias\.example\.test {1}.example.test answer auto`))
	h.WaitSerial(t, s.Addr, origin, 1)
	xfr(t, s, "refresh", origin)
	for i, c := range []struct {
		pattern string
		class   uint16
		limited bool
	}{
		{"host1.example.test", dns.ClassCHAOS, true}, {"host1.example.test", dns.ClassANY, true},
		{"rN.alias.example.test", dns.ClassINET, true}, {"rN.elsewhere", dns.ClassINET, true},
		{"hostN.alias.example.test", dns.ClassINET, false}, {"listedN.example.test", dns.ClassINET, false},
	} {
		whole := flood(t, "udp", fmt.Sprintf("127.1.%d.1", i), s.Addr, 20, func(i int) *dns.Msg {
			m := h.Question(strings.Replace(c.pattern, "N", fmt.Sprint(i), 1), dns.TypeA)
			m.Question[0].Qclass = c.class
			return m
		})
		if c.limited != (whole < 20) {
			t.Errorf("%+v: %d replies were whole", c, whole)
		}
	}
	// The lookups that dns64 makes for the first two leave room for the last two.
	if whole := flood(t, "udp", "127.2.0.1", s.Addr, 4, func(i int) *dns.Msg {
		return h.Question("host1."+origin, []uint16{dns.TypeAAAA, dns.TypeA}[i/2])
	}); whole != 4 {
		t.Errorf("beside dns64: %d replies were whole", whole)
	}
}

func TestUDPBehindAProxyIsUDP(t *testing.T) {
	t.Parallel()
	s := primary(t, zoneText(1, "$GENERATE 1-100 hundred A 127.0.1.$"),
		"rate_limit 1 slip 1\nallow 127.0.0.0/8", "proxyproto {\nallow 127.0.0.1/32\n}")
	conn, err := dns.Dial("udp", s.Addr)
	h.Must(t, err)
	defer conn.Close()
	conn.UDPSize = dns.MaxMsgSize
	ask := func(m *dns.Msg) *dns.Msg {
		// PROXY protocol version 2, for UDP from 127.0.0.7:1024 to 127.0.0.1:53.
		const header = "\r\n\r\n\x00\r\nQUIT\n\x21\x12\x00\x0c\x7f\x00\x00\x07\x7f\x00\x00\x01\x04\x00\x00\x35"
		packed, err := m.SetEdns0(4096, false).Pack()
		h.Must(t, err)
		_, err = conn.Write(append([]byte(header), packed...))
		h.Must(t, err)
		h.Must(t, conn.SetReadDeadline(time.Now().Add(h.Patience)))
		reply, err := conn.ReadMsg()
		h.Must(t, err)
		return reply
	}
	wantRcode(t, ask(axfr()), dns.RcodeRefused)
	if !ask(new(dns.Msg).SetQuestion("hundred."+origin, dns.TypeA)).Truncated {
		t.Error("max_udp_size does not hold")
	}
	h.Eventually(t, "the limit", func() bool { return ask(new(dns.Msg).SetQuestion(origin, dns.TypeSOA)).Truncated })
}
