package rrsetguard

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/message"
)

// The checks here work on messages that came off the wire, where a name has one
// spelling, and share no code with the guard.

func overTheWire(t *testing.T, m *dns.Msg) (*dns.Msg, int) {
	t.Helper()
	var wire []byte
	var err error
	if m = m.Copy(); m.IsTsig() != nil {
		wire, _, err = dns.TsigGenerate(m, "c2VjcmV0", "", false)
	} else {
		wire, err = m.Pack()
	}
	out := new(dns.Msg)
	if err == nil {
		err = out.Unpack(wire)
	}
	if err != nil {
		t.Fatalf("%v\n%v", err, m)
	}
	return out, len(wire)
}

func setName(rr dns.RR) string {
	h := rr.Header()
	name := fmt.Sprint(strings.ToLower(h.Name), " ", dns.Type(h.Rrtype))
	if sig, ok := rr.(*dns.RRSIG); ok {
		name += " " + dns.Type(sig.TypeCovered).String()
	}
	return name
}

func setsOf(records []dns.RR) map[string][]dns.RR {
	sets := map[string][]dns.RR{}
	for _, rr := range records {
		if t := rr.Header().Rrtype; t != dns.TypeOPT && t != dns.TypeTSIG {
			sets[setName(rr)] = append(sets[setName(rr)], rr)
		}
	}
	return sets
}

// randomReply returns a faulty reply, and the sets that it must not lose.
func randomReply(t *testing.T, r *rand.Rand, c Client) (*dns.Msg, []string) {
	var s [3][]string
	var required []string
	add := func(section int, owner, rtype, data string, needed bool) {
		for range 1 + r.IntN(1+r.IntN(60)) {
			spelled := []string{
				owner, owner, strings.ToUpper(owner), fmt.Sprintf(`\%03d%s`, owner[0], owner[1:]),
			}[r.IntN(1+r.IntN(4))]
			ttl := []uint32{300, 300, 60, math.MaxInt32, 1 << 31}[r.IntN(1+r.IntN(5))]
			s[section] = append(s[section],
				fmt.Sprint(spelled, " ", ttl, " ", rtype, " ", strings.ReplaceAll(data, "?", fmt.Sprint(r.IntN(30)))))
		}
		if needed {
			required = append(required, owner+" "+rtype)
		}
		if r.IntN(3) == 0 {
			s[section] = append(s[section], sig(owner, 1+r.IntN(2), rtype, "x.", 3+r.IntN(200)))
			if needed && c.DO && section != message.Additional {
				required = append(required, owner+" RRSIG "+rtype)
			}
		}
	}
	head := "q.c.x. TXT aa"
	switch r.IntN(3) {
	case 0:
		add(message.Answer, "q.c.x.", "TXT", "text?", true)
		add(message.Authority, "x.", "NS", "n?.x.", false)
		add(message.Additional, "q.c.x.", "TXT", "text?", false)
	case 1:
		head += " nx"
		add(message.Authority, "x.", "SOA", "n.x. h.x. 1 2 3 4 5", true)
		add(message.Authority, "a.x.", "NSEC", "z.x. A", c.DO)
	case 2:
		add(message.Authority, "c.x.", "NS", "n?.elsewhere.", true)
		s[message.Authority] = append(s[message.Authority], "c.x. 300 NS n.c.x.")
		add(message.Additional, "n.c.x.", "AAAA", "2001:db8::?", true)
	}
	for i := range r.IntN(6) {
		add(message.Additional, fmt.Sprintf("n%d.elsewhere.", i), "A", "192.0.2.?", false)
	}
	for _, records := range s {
		r.Shuffle(len(records), func(i, j int) { records[i], records[j] = records[j], records[i] })
		head += "|" + strings.Join(records, ",")
	}
	m := reply(t, head)
	if c.DO || c.Size > 512 {
		m.SetEdns0(uint16(c.Size), c.DO)
	}
	if r.IntN(4) == 0 {
		m.SetTsig("key.x.", []string{dns.HmacSHA1, dns.HmacSHA256, dns.HmacSHA512}[r.IntN(3)], 300, 1)
	}
	return m, required
}

func TestProperties(t *testing.T) {
	outcomes := map[Rule]int{}
	for seed := range uint64(2000) {
		r := rand.New(rand.NewPCG(seed, 2181))
		c := Client{Size: []int{512, 512 + r.IntN(800), 1232, 65535}[r.IntN(4)], DO: r.IntN(2) == 0}
		m, required := randomReply(t, r, c)
		before := m.String()
		out, found := Guard{}.Apply(m, c)
		for _, f := range found {
			outcomes[f.Rule]++
		}
		fail := func(format string, args ...any) {
			t.Helper()
			t.Fatalf("seed %d, %+v: %s\nin:\n%v\nout:\n%v", seed, c, fmt.Sprintf(format, args...), before, out)
		}
		in, _ := overTheWire(t, m)
		got, size := overTheWire(t, out)
		if size > c.Size || m.String() != before || (got.IsTsig() == nil) != (m.IsTsig() == nil) ||
			(got.IsEdns0() == nil) != (m.IsEdns0() == nil) {
			fail("%d bytes, a changed input, or a lost OPT or TSIG", size)
		}
		sent := map[string]bool{}
		for section, records := range message.SectionsOf(got) {
			inSets := setsOf(message.SectionsOf(in)[section])
			for name, set := range setsOf(records) {
				if sent[name] {
					fail("%s is sent twice", name)
				}
				sent[name] = true
				if problem := compareSets(inSets[name], set); problem != "" {
					fail("%s %s", name, problem)
				}
			}
		}
		missing := slices.ContainsFunc(required, func(name string) bool { return !sent[name] })
		if missing != got.Truncated {
			fail("required data missing: %v, TC: %v", missing, got.Truncated)
		}
		if got.Authoritative == slices.Contains(required, "c.x. NS") {
			fail("AA is wrong")
		}
		scrubbed := out.Copy()
		scrubbed.Truncate(c.Size)
		if scrubbed.String() != out.String() {
			fail("the server would truncate it")
		}
		if again, found := (Guard{}).Apply(out, c); again != out || found != nil {
			fail("a second pass found %v", found)
		}
	}
	for _, rule := range []Rule{
		Duplicate, RepeatedRRSet, UnequalTTL, TTLTopBit, ReferralAA, OptionalData, RequiredData,
	} {
		if outcomes[rule] < 100 {
			t.Errorf("only %d cases of %v", outcomes[rule], rule)
		}
	}
}

// compareSets checks that got is all of in, once, with the lowest TTL.
func compareSets(in, got []dns.RR) string {
	lowest := uint32(math.MaxInt32)
	for _, rr := range in {
		lowest = min(lowest, rr.Header().Ttl)
		if rr.Header().Ttl > math.MaxInt32 {
			lowest = 0
		}
		copies := 0
		for _, other := range got {
			if dns.IsDuplicate(rr, other) {
				copies++
			}
		}
		if copies != 1 {
			return fmt.Sprintf("has %v %d times", rr, copies)
		}
	}
	if slices.ContainsFunc(got, func(rr dns.RR) bool { return rr.Header().Ttl != lowest }) {
		return fmt.Sprint("lacks the TTL ", lowest)
	}
	return ""
}

// FuzzApply also holds the quick path to the verdict of the full one.
func FuzzApply(f *testing.F) {
	seeds := []string{"x. A aa | x. 9 CNAME a., x. 5 CNAME A., x. 9 MX 1 x. | |" + soa, "x. A | 40*x. 9 A 192.0.2.#"}
	for _, text := range usual {
		seeds = append(seeds, text)
	}
	for _, text := range seeds {
		m := reply(f, text).SetEdns0(512, true)
		m.Compress = true
		wire, err := m.Pack()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(wire, uint16(0), true)
	}
	f.Fuzz(func(t *testing.T, wire []byte, size uint16, do bool) {
		m := new(dns.Msg)
		if m.Unpack(wire) != nil || len(m.Question) != 1 || exempt(m) {
			return
		}
		c := Client{Size: 512 + int(size%1024), DO: do}
		var found findings
		judge(mend(m, &found), &found)
		if surelyClean(m) && found != nil {
			t.Fatalf("the quick path missed %v in\n%v", found, m)
		}
		before := m.String()
		Guard{Mode: Strict}.Apply(m, c)
		out, _ := Guard{MaxTTL: 99}.Apply(m, c)
		if m.String() != before {
			t.Fatalf("the input was changed:\n%v", m)
		}
		holdsData := slices.ContainsFunc(slices.Concat(out.Answer, out.Ns, out.Extra), func(rr dns.RR) bool {
			return !message.IsPseudo(rr)
		})
		if packed, err := out.Pack(); err == nil && holdsData && len(packed) > c.Size {
			t.Fatalf("%d bytes:\n%v", len(packed), out)
		}
		if again, found := (Guard{MaxTTL: 99}).Apply(out, c); again.String() != out.String() {
			t.Fatalf("a second pass found %v in\n%v", found, out)
		}
	})
}
