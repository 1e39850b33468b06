package rrsetguard

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/message"
)

// reply builds a message from "QNAME QTYPE [FLAGS] | answer | authority |
// additional", with commas between records. "N*" repeats one, with # counting.
func reply(t testing.TB, text string) *dns.Msg {
	t.Helper()
	parts := strings.Split(text, "|")
	head := strings.Fields(parts[0])
	m := new(dns.Msg).SetQuestion(head[0], dns.StringToType[head[1]])
	m.Id, m.Response = 1, true
	m.Authoritative, m.Truncated = strings.Contains(parts[0], " aa"), strings.Contains(parts[0], " tc")
	if strings.Contains(parts[0], " nx") {
		m.Rcode = dns.RcodeNameError
	}
	var s message.Sections
	for i, section := range parts[1:] {
		for line := range strings.SplitSeq(section, ",") {
			count := 1
			if n, rest, ok := strings.Cut(line, "*"); ok {
				_, _ = fmt.Sscan(n, &count)
				line = rest
			}
			for n := range count {
				rr, err := dns.NewRR(strings.ReplaceAll(strings.TrimSpace(line), "#", fmt.Sprint(n)))
				if err != nil {
					t.Fatal(err)
				}
				if rr != nil {
					s[i] = append(s[i], rr)
				}
			}
		}
	}
	return message.With(m, s)
}

const soa = "x. 9 SOA ns.x. h.x. 1 2 3 4 5"

func sig(owner string, ttl int, covers, signer string, size int) string {
	return fmt.Sprintf("%s %d RRSIG %s 13 1 9 20300101000000 20200101000000 %d %s %s",
		owner, ttl, covers, ttl, signer, strings.Repeat("AAAA", size/3))
}

func ruleNames(found []Finding) string {
	var names []string
	for _, f := range found {
		names = append(names, f.Rule.String())
	}
	return strings.Join(names, " ")
}

type ruleCase struct{ name, in, want, rules string }

// run applies each case; an empty want means that the reply passes as it is.
func run(t *testing.T, g Guard, c Client, cases []ruleCase) {
	t.Helper()
	for _, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			in := reply(t, tc.in)
			before, want := in.String(), in
			if tc.want != "" {
				want = reply(t, tc.want)
			}
			got, found := g.Apply(in, c)
			if got.String() != want.String() || ruleNames(found) != tc.rules || tc.want == "" && got != in {
				t.Errorf("found %q, want %q\ngot:\n%v\nwant:\n%v", ruleNames(found), tc.rules, got, want)
			}
			audited, reported := Guard{Mode: Audit, MaxTTL: g.MaxTTL}.Apply(in, c)
			if audited != in || ruleNames(reported) != tc.rules || in.String() != before {
				t.Errorf("audit found %q, or the input was changed:\n%v", ruleNames(reported), in)
			}
		})
	}
}

var tcp = Client{Size: dns.MaxMsgSize}

func TestDuplicates(t *testing.T) {
	run(t, Guard{}, tcp, []ruleCase{
		{"owner case", "x. A | x. 9 A 192.0.2.1, X. 9 A 192.0.2.1", "x. A | x. 9 A 192.0.2.1", "duplicate"},
		{"escaped owner", `x. A | x. 9 A 192.0.2.1, \120. 9 A 192.0.2.1`, "x. A | x. 9 A 192.0.2.1", "duplicate"},
		{"name in data", `x. MX | x. 9 MX 1 m.x., x. 9 MX 1 \077.X.`, "x. MX | x. 9 MX 1 m.x.", "duplicate"},
		{"hex case", "x. DS | x. 9 DS 1 8 2 AB, x. 9 DS 1 8 2 ab", "x. DS | x. 9 DS 1 8 2 AB", "duplicate"},
		{"text case", "x. TXT | x. 9 TXT a, x. 9 TXT A", "", ""},
		{"non-ASCII case", "x. PTR | x. 9 PTR é.x., x. 9 PTR É.x.", "", ""},
		{"new type", "x. HTTPS | x. 9 HTTPS 1 a.x., x. 9 HTTPS 1 A.x.", "x. HTTPS | x. 9 HTTPS 1 a.x.", "duplicate"},
		{
			"new type, signed", "x. HTTPS | x. 9 HTTPS 1 a.x., x. 9 HTTPS 1 A.x.," + sig("x.", 9, "HTTPS", "x.", 3), "",
			"",
		},
		{
			"two sections", "x. NS | x. 9 NS a.x. | x. 5 NS b.x.," + sig("x.", 5, "NS", "x.", 3),
			"x. NS | x. 9 NS a.x.", "repeated_rrset",
		},
		{"several PTRs, odd labels", `x. PTR | x. 9 PTR a\.b.x., x. 9 PTR a.b.x., x. 9 PTR \000\255\ .x.`, "", ""},
	})
}

func TestTTLs(t *testing.T) {
	run(t, Guard{}, tcp, []ruleCase{
		{
			"lowest", "x. A | x. 9 A 192.0.2.1, y. 1 TXT a, x. 5 A 192.0.2.2",
			"x. A | x. 5 A 192.0.2.1, y. 1 TXT a, x. 5 A 192.0.2.2", "unequal_ttl",
		},
		{"of a duplicate", "x. TXT | x. 9 TXT a, x. 5 TXT a", "x. TXT | x. 5 TXT a", "unequal_ttl duplicate"},
		{
			"top bit", "x. TXT | x. 2147483648 TXT a, x. 5 TXT b", "x. TXT | x. 0 TXT a, x. 0 TXT b",
			"ttl_top_bit unequal_ttl",
		},
		{"highest", "x. TXT | x. 2147483647 TXT a", "", ""},
		{"signatures by type", "x. RRSIG |" + sig("x.", 9, "A", "x.", 3) + "," + sig("x.", 5, "MX", "x.", 3), "", ""},
		{
			"two NSECs at a cut", "c.x. A nx | | c.x. 9 NSEC d.x. NS, c.x. 5 NSEC a.c.x. NS SOA," + sig("c.x.", 9,
				"NSEC", "x.", 3) + "," + sig("c.x.", 5, "NSEC", "c.x.", 3), "", "",
		},
	})
	run(t, Guard{MaxTTL: 7}, tcp,
		[]ruleCase{{"cap", "x. TXT | x. 9 TXT a | x. 5 NS a.", "x. TXT | x. 7 TXT a | x. 5 NS a.", "max_ttl"}})

	m := reply(t, "x. TXT | x. 1 TXT a").SetEdns0(1232, true)
	m.IsEdns0().Hdr.Ttl |= 1 << 31
	if got, found := (Guard{MaxTTL: 7}).Apply(m, tcp); got != m || found != nil {
		t.Errorf("the flags of OPT were taken for a TTL: %v", found)
	}
}

func TestAuthority(t *testing.T) {
	run(t, Guard{}, tcp, []ruleCase{
		{"referral", "a.c.x. A aa | | c.x. 9 NS n.", "a.c.x. A | | c.x. 9 NS n.", "referral_aa"},
		{"alias into a referral", "a.x. A aa | a.x. 9 CNAME c.x. | c.x. 9 NS n.", "", ""},
		{"no data, with NS", "a.x. A aa | | x. 9 NS n.," + soa, "", ""},
		{"no name, with NS", "a.x. A aa nx | | x. 9 NS n.", "", ""},
		{"SOA in additional", "a.x. A aa | | x. 9 NS n. |" + soa, "a.x. A aa | | x. 9 NS n.," + soa, "misplaced_soa"},
		{
			"SOA in answer", "a.x. SOA nx |" + soa + "," + sig("x.", 9, "SOA", "x.", 3),
			"a.x. SOA nx | |" + soa + "," + sig("x.", 9, "SOA", "x.", 3), "misplaced_soa",
		},
		{"SOA in both", "a.x. A |" + soa + "|" + soa, "a.x. A | |" + soa, "misplaced_soa"},
		{"SOA asked for", "a.y. SOA | a.y. 9 CNAME x.," + soa, "", ""},
		{"SOA of a policy zone", "a.y. A nx | | |" + soa, "", ""},
	})
}

func TestAliases(t *testing.T) {
	cases := []ruleCase{
		{"two CNAMEs", "x. A aa | x. 9 CNAME a., X. 9 CNAME b.", "", "multiple_cname"},
		{"CNAME and data", "x. A | x. 9 CNAME a., x. 9 A 192.0.2.1", "", "cname_and_data"},
		{"MX to an alias", "x. MX | x. 9 MX 1 M.x. | | m.x. 9 CNAME a.", "", "alias_target"},
		{"NS to an alias", "x. NS | x. 9 NS m.x. | | m.x. 9 CNAME a.", "", "alias_target"},
		{"signed CNAME", "x. A | x. 9 CNAME a.," + sig("x.", 9, "CNAME", "x.", 3) + "| x. 9 NSEC y. CNAME", "", ""},
		{"one CNAME twice", "x. A | x. 9 CNAME a., x. 9 CNAME A.", "x. A | x. 9 CNAME a.", "duplicate"},
	}
	run(t, Guard{}, tcp, cases)
	run(t, Guard{Mode: Strict}, tcp, cases[2:])
	for _, tc := range cases[:2] {
		in := reply(t, tc.in).SetEdns0(1232, false).SetTsig("k.", dns.HmacSHA256, 300, 1)
		got, found := Guard{Mode: Strict}.Apply(in, tcp)
		if got.Rcode != dns.RcodeServerFailure || got.Authoritative || len(got.Answer) > 0 || got.IsTsig() == nil ||
			!strings.Contains(got.IsEdns0().String(), "section 10.1") || found[0].Action != Refused ||
			len(in.IsEdns0().Option) > 0 {
			t.Errorf("%s: %v\n%v", tc.name, found, got)
		}
	}
}

func TestFit(t *testing.T) {
	const many = "40*%s 9 A 192.0.2.#"
	big := func(name string) string { return fmt.Sprintf(many, name) }
	hugeSig := func(owner, covers string) string { return sig(owner, 9, covers, "x.", 480) }
	const mx, cut, nsec = "x. MX | x. 9 MX 1 m.x.", "a.c.x. A | | c.x. 9 NS n.c.x., c.x. 9 NS n.d.x.",
		"a.x. 9 NSEC z.x. A"
	run(t, Guard{}, Client{DO: true}, []ruleCase{
		{"only compressed", "long-name.example. A | 28*long-name.example. 9 A 192.0.2.#", "", ""},
		{"additional", mx + "| |" + big("m.x.") + ", m.x. 9 AAAA ::1", mx + "| | m.x. 9 AAAA ::1", "optional_data"},
		{"additional's signature", mx + "| | m.x. 9 AAAA ::1," + hugeSig("m.x.", "AAAA"), mx, "optional_data"},
		{"apex NS", mx + "| 40*x. 9 NS n#.x.", mx, "optional_data"},
		{
			"apex NS behind an alias", "a.x. A | a.x. 9 CNAME b.x. | 40*x. 9 NS n#.x.",
			"a.x. A | a.x. 9 CNAME b.x.", "optional_data",
		},
		{"answer", "a. A | a. 9 CNAME x.," + big("x."), "a. A tc | a. 9 CNAME x.", "required_data"},
		{"answer's signature", mx + "," + hugeSig("x.", "MX"), "x. MX tc", "required_data"},
		{
			"wildcard proof", mx + "|" + nsec + "," + hugeSig("a.x.", "NSEC"), "x. MX tc | x. 9 MX 1 m.x.",
			"required_data",
		},
		{
			"denial", "b.x. A nx | |" + soa + "," + nsec + "," + hugeSig("a.x.", "NSEC"), "b.x. A nx tc | |" + soa,
			"required_data",
		},
		{"referral", "a.c.x. A | | 40*c.x. 9 NS n#.x.", "a.c.x. A tc", "required_data"},
		{
			"DS", cut + ", c.x. 9 DS 1 8 2 AB," + hugeSig("c.x.", "DS"), strings.Replace(cut, "A", "A tc", 1),
			"required_data",
		},
		{"in-domain glue", cut + "|" + big("n.c.x."), strings.Replace(cut, "A", "A tc", 1), "required_data"},
		{
			"sibling glue", cut + "|" + big("n.d.x.") + ", n.c.x. 9 AAAA ::1", cut + "| n.c.x. 9 AAAA ::1",
			"optional_data",
		},
		{"arrived truncated", "x. A tc | x. 9 A 192.0.2.1", "", ""},
	})
	run(t, Guard{}, Client{}, []ruleCase{
		{"signature without DO", mx + "," + hugeSig("x.", "MX"), mx, "optional_data"},
		{"signature asked for", "x. RRSIG |" + hugeSig("x.", "MX"), "x. RRSIG tc", "required_data"},
	})
}

func TestOversizeOptionsAreDropped(t *testing.T) {
	m := reply(t, "x. A | x. 9 A 192.0.2.1").SetEdns0(512, false)
	m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{ExtraText: strings.Repeat("x", 600)}}
	if got, _ := (Guard{}).Apply(m, Client{}); got.Len() > 512 || got.Truncated || len(got.Answer) != 1 ||
		got.IsEdns0() == nil {
		t.Error(got)
	}
}

func TestTransfersAndOtherOpcodesPass(t *testing.T) {
	notify, update := reply(t, "x. SOA |"+soa+","+soa), reply(t, "x. SOA |"+soa+","+soa)
	notify.Opcode, update.Opcode = dns.OpcodeNotify, dns.OpcodeUpdate
	for _, m := range []*dns.Msg{reply(t, "x. AXFR |"+soa+","+soa), reply(t, "x. IXFR |"+soa+","+soa), notify, update} {
		if got, found := (Guard{MaxTTL: 1}).Apply(m, Client{}); got != m || found != nil {
			t.Error(got, found)
		}
	}
}

var usual = map[string]string{
	"address": "www.example. A aa | www.example. 9 A 192.0.2.1",
	"chain":   "w.x. A | w.x. 9 CNAME c.y., 4*c.y. 9 A 192.0.2.# | 2*y. 9 NS n#.y. | 2*n#.y. 9 A 192.0.2.#",
	"signed": "b.x. A nx aa | |" + soa + "," + sig("x.", 9, "SOA", "x.", 66) + ", a.x. 9 NSEC z.x. A," + sig("a.x.",
		9, "NSEC", "x.", 66),
	"referral": "a.com. A | | 13*com. 9 NS n#.gtld-servers.net. | 10*n#.gtld-servers.net. 9 A 192.0.2.#",
}

func TestCleanReplyCostsNoAllocation(t *testing.T) {
	for name, text := range usual {
		m := reply(t, text).SetEdns0(512, true)
		m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Cookie: "0123456789abcdef"}}
		if n := testing.AllocsPerRun(10, func() { Guard{MaxTTL: 60}.Apply(m, Client{Size: 512, DO: true}) }); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func BenchmarkClean(b *testing.B) {
	for name, text := range usual {
		m := reply(b, text).SetEdns0(1232, true)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				Guard{}.Apply(m, Client{Size: 1232})
			}
		})
	}
}

// BenchmarkLarge shows that the time for each record stays about the same.
func BenchmarkLarge(b *testing.B) {
	for _, n := range []int{100, 400, 1600, 3200} {
		m := reply(b, fmt.Sprintf("x. AAAA | %d*x. 9 AAAA ::#, x. 5 AAAA ::1 | | %[1]d*n#.x. 9 AAAA ::#", n/2))
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				Guard{}.Apply(m, Client{Size: 20 * n})
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/record")
		})
	}
}
