package ixfrsec

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/ixfrsec/internal/answer"
)

func TestAnswers(t *testing.T) {
	long := strings.Repeat(strings.Repeat("x", 58)+".", 4)
	lines := []string{
		"a.b.ent TXT deep", "*.wild A 192.0.2.1", "a.*.empty TXT x", "x.wild TXT own", "*.alias CNAME host1",
		"mixed 50 A 192.0.2.1", "mixed 10 A 192.0.2.2", "mixed TXT x",
		"sub NS ns.sub", "sub NS ns.sibling", "sub DS 1 13 2 " + strings.Repeat("ab", 32), "sub TXT occluded",
		"ns.sub A 192.0.2.3", "deep.sub NS host1",
		"sibling NS ns.sibling", "ns.sibling AAAA 2001:db8::1",
		"mail MX 1 host1", "mail MX 2 ns.sub", "mail MX 3 host1",
		"old DNAME ent", "hidden.old TXT occluded", "grow DNAME " + long,
		"loop1 CNAME loop2", "loop2 CNAME loop1", "dangling CNAME nowhere", "out CNAME elsewhere.test.",
		"into CNAME www.sub",
		`a\.b TXT dot`, `\000.bin TXT zero`,
	}
	for i := range 2 * answer.MaxChain {
		lines = append(lines, fmt.Sprintf("c%d CNAME c%d", i, i+1))
	}
	p := startPrimary(t, Config{}, zoneText(1, lines...))
	const negative, referral = "| @ 60 SOA |", "| sub 300 NS sub 300 NS | ns.sibling 300 AAAA ns.sub 300 A"
	for question, wanted := range map[string]string{
		"HoSt1 A":        "NOERROR aa HoSt1 300 A | |",
		`\104ost1 A`:     `NOERROR aa \104ost1 300 A | |`,
		"host1 MX":       "NOERROR aa " + negative,
		"b.ent A":        "NOERROR aa " + negative,
		"c.ent A":        "NXDOMAIN aa " + negative,
		"en A":           "NXDOMAIN aa " + negative,
		"a.b.wild A":     "NOERROR aa a.b.wild 300 A | |",
		"x.wild A":       "NOERROR aa " + negative,
		"y.x.wild A":     "NXDOMAIN aa " + negative,
		"z.empty A":      "NOERROR aa " + negative,
		"z.alias A":      "NOERROR aa z.alias 300 CNAME host1 300 A | |",
		"mixed ANY":      "NOERROR aa mixed 10 A mixed 10 A | |",
		"sub TXT":        "NOERROR " + referral,
		"ns.sub A":       "NOERROR " + referral,
		"deep.sub DS":    "NOERROR " + referral,
		"sub DS":         "NOERROR aa sub 300 DS | |",
		"into A":         "NOERROR aa into 300 CNAME " + referral,
		"mail MX":        "NOERROR aa mail 300 MX mail 300 MX mail 300 MX | | host1 300 A",
		"a.b.old TXT":    "NOERROR aa old 300 DNAME a.b.old 300 CNAME a.b.ent 300 TXT | |",
		"hidden.old TXT": "NXDOMAIN aa old 300 DNAME hidden.old 300 CNAME " + negative,
		"old A":          "NOERROR aa " + negative,
		"loop1 A":        "NOERROR aa loop1 300 CNAME loop2 300 CNAME | |",
		"dangling A":     "NXDOMAIN aa dangling 300 CNAME " + negative,
		"dangling CNAME": "NOERROR aa dangling 300 CNAME | |",
		"out A":          "NOERROR aa out 300 CNAME | | elsewhere.test.",
		`a\.b TXT`:       `NOERROR aa a\.b 300 TXT | |`,
		"a.b TXT":        "NXDOMAIN aa " + negative,
		"bin TXT":        "NOERROR aa " + negative,

		strings.Repeat("y", 30) + ".grow A": "YXDOMAIN aa grow 300 DNAME | |",
	} {
		name, qtype, _ := strings.Cut(question, " ")
		reply, outside := p.Answer(new(dns.Msg).SetQuestion(name+"."+origin, dns.StringToType[qtype]))
		got := dns.RcodeToString[reply.Rcode]
		if reply.Authoritative {
			got += " aa"
		}
		var sections []string
		for _, section := range [][]dns.RR{reply.Answer, reply.Ns, reply.Extra} {
			text := ""
			for _, rr := range section {
				h := rr.Header()
				text += fmt.Sprintf(" %s %d %s",
					strings.Replace(strings.TrimSuffix(h.Name, "."+origin), origin, "@", 1), h.Ttl, dns.Type(h.Rrtype))
			}
			sections = append(sections, text)
		}
		if got = strings.TrimSpace(got + strings.Join(sections, " |") + " " + outside); strings.Replace(got,
			"ns.sub 300 A ns.sibling 300 AAAA", "ns.sibling 300 AAAA ns.sub 300 A", 1) != wanted {
			t.Errorf("%s: got %s, want %s", question, got, wanted)
		}
	}
	reply, _ := p.Answer(new(dns.Msg).SetQuestion("c0."+origin, dns.TypeA))
	want(t, "a long chain", len(reply.Answer), answer.MaxChain)
}

func TestReadersNeverSeeHalfAVersion(t *testing.T) {
	text := func(serial uint32) string {
		return zoneText(serial, fmt.Sprintf("a CNAME z%d", serial), fmt.Sprintf("z%d A 192.0.2.1", serial))
	}
	p := startPrimary(t, Config{}, text(1))
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for p.history.held.Load().Version.Serial() < 50 {
				if reply, _ := p.Answer(new(dns.Msg).SetQuestion("a."+origin, dns.TypeA)); len(reply.Answer) != 2 {
					t.Errorf("got %v", reply)
					return
				}
			}
		})
	}
	for serial := uint32(2); serial <= 50; serial++ {
		p.set(text(serial))
	}
	readers.Wait()
}

func TestABrokenChainIsNotSearchedForEver(t *testing.T) {
	p := startPrimary(t, Config{}, zoneText(1, "@ NSEC @ SOA NS NSEC", "$GENERATE 1000-3000 n$ TXT unsigned"))
	for name, records := range map[string]int{"n1500x.n1500.": 2, "n2999x.n2999.": 1} {
		reply, _ := p.Answer(new(dns.Msg).SetQuestion(name+origin, dns.TypeA).SetEdns0(1232, true))
		want(t, name, len(reply.Ns), records)
	}
}

func TestABrokenNSEC3ChainIsNotSearchedForEver(t *testing.T) {
	// The only link of the chain comes first, and those of another chain lie between it and any hash.
	for others, wanted := range map[int]bool{999: true, 1000: false} {
		lines := []string{"@ NSEC3PARAM 1 0 0 -", fmt.Sprintf("%032d NSEC3 1 0 0 - %032[1]d A", 0)}
		for i := range others {
			lines = append(lines, fmt.Sprintf("%032d NSEC3 1 0 0 ab %032[1]d A", i+1))
		}
		p := startPrimary(t, Config{}, zoneText(1, lines...))
		reply, _ := p.Answer(new(dns.Msg).SetQuestion("none."+origin, dns.TypeA).SetEdns0(1232, true))
		want(t, fmt.Sprint("a proof behind ", others), len(reply.Ns) > 1, wanted)
	}
}
