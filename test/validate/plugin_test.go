package validate

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func extendedErrors(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	s := start(t, h.Anchor, upstream.Addr, "", "cache")
	for _, c := range []struct {
		name, status string
		code         uint16
		text         string
	}{
		{"www.expired.test", "bogus", 7, "signature expired 3 days ago"},
		{"tobroken.nsec.test", "bogus", 7, "expired.test/DNSKEY"},
		{"www.future.test", "bogus", 8, "not valid for another 10 days"},
		{"www.wrongds.test", "bogus", 9, "DS 12345 matches no key"},
		{"www.unsigned.test", "bogus", 9, "the zone has none"},
		{"www.idlekey.test", "bogus", 10, "signs nothing"},
		{"www.nosig.test", "bogus", 10, "has no signature"},
		{"www.altered.test", "bogus", 6, "does not match the data"},
		{"nope.noproof.test", "bogus", 12, "proves"},
		{"x.wild.noproof.test", "bogus", 12, "wildcard"},
		{"www.alg5.test", "insecure", 1, "algorithm 5"},
		{"www.alg7.test", "insecure", 1, "algorithm 7"},
		{"www.unknowndigest.test", "insecure", 2, "digest type 99"},
		{"nope.iter51.test", "insecure", 27, "50 NSEC3 iterations"},
	} {
		for _, pass := range []string{"fresh", "cached"} {
			m := harness.Ask(t, s.Addr, c.name, dns.TypeA)
			if ede := harness.EDE(m, c.code); status(m) != c.status || ede == nil ||
				!strings.Contains(ede.ExtraText, c.text) {
				t.Errorf("%s (%s): want %s with EDE %d %q, got\n%v", c.name, pass, c.status, c.code, c.text, m)
			}
		}
	}
	for line, want := range map[string]int{"www.expired.test. A is bogus": 1, "cache plugin steps aside": 1} {
		if got := strings.Count(s.Log(), line); got != want {
			t.Errorf("%q was logged %d times", line, got)
		}
	}
}

func hasType(m *dns.Msg, types ...uint16) bool {
	return slices.ContainsFunc(slices.Concat(m.Answer, m.Ns, m.Extra), func(rr dns.RR) bool {
		return slices.Contains(types, rr.Header().Rrtype)
	})
}

func clientFlags(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(_, reply *dns.Msg) *dns.Msg {
		stray, _ := dns.NewRR("www.alg8.test. 300 A 192.0.2.66")
		reply.AuthenticatedData = true
		reply.Answer, reply.Ns, reply.Extra = append(reply.Answer, stray), append(reply.Ns, stray), append(reply.Extra,
			stray)
		return reply
	})
	s := start(t, h.Anchor, relay.Addr, "", "")
	ask := func(name string, do, ad, cd bool) *dns.Msg {
		q := new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(1232, do)
		q.AuthenticatedData, q.CheckingDisabled = ad, cd
		m := harness.Exchange(t, "udp", s.Addr, q)
		if m.CheckingDisabled != cd ||
			strings.Contains(m.String(), "192.0.2.66") != (name == "www.altered.test." && cd) {
			t.Errorf("stray data or a wrong CD bit:\n%v", m)
		}
		return m
	}
	for _, name := range []string{"www.nsec.test.", "x.wild.nsec3.test.", "nope.nsec.test."} {
		for flags := range 4 {
			do, ad := flags&1 != 0, flags&2 != 0
			if m := ask(name, do, ad, false); m.AuthenticatedData != (do || ad) ||
				hasType(m, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3) != do {
				t.Errorf("DO %v, AD %v:\n%v", do, ad, m)
			}
		}
	}
	if m := ask("www.plain.test.", true, true, false); m.AuthenticatedData || len(m.Answer) != 1 {
		t.Errorf("the upstream's AD was passed on:\n%v", m)
	}
	for _, cd := range []bool{true, false, true, false} {
		if m := ask("www.altered.test.", true, false, cd); m.AuthenticatedData || (m.Rcode == dns.RcodeSuccess) != cd {
			t.Errorf("CD %v:\n%v", cd, m)
		}
	}
	if m := harness.Exchange(t, "udp", s.Addr,
		new(dns.Msg).SetQuestion("www.expired.test.", dns.TypeA)); m.Rcode != dns.RcodeServerFailure ||
		m.IsEdns0() != nil {
		t.Errorf("a client without EDNS got\n%v", m)
	}
	if m := ask("WWW.nSeC.test.", false, false, false); m.Answer[0].Header().Name != "WWW.nSeC.test." {
		t.Errorf("an earlier client's case:\n%v", m)
	}
	anyClass := harness.Question("www.altered.test", dns.TypeA)
	anyClass.Question[0].Qclass = dns.ClassANY
	if m := harness.Exchange(t, "udp", s.Addr, anyClass); m.AuthenticatedData || len(m.Answer) > 0 {
		t.Errorf("class ANY got past validation:\n%v", m)
	}
	if m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeNXNAME); m.Rcode != dns.RcodeFormatError {
		t.Errorf("NXNAME was asked and answered:\n%v", m)
	}
}

func blockBelowAnchor(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	// Key lookups over UDP are truncated, to force them onto TCP.
	relay := harness.NewRelay(t, upstream.Addr)
	var seen sync.Map
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if _, again := seen.LoadOrStore(query.Question[0], true); !again && query.Question[0].Qtype == dns.TypeDNSKEY {
			reply.Truncated, reply.Answer = true, nil
		}
		return reply
	})
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(`
nsec.test:{port} {
	{bind}
	validate {
		trust_anchor %[1]s
	}
	forward . %[2]s
}
nsec3.test:{port} {
	{bind}
	validate {
		trust_anchor %[1]s
	}
	forward nsec3.test %[2]s
}`, h.Anchor, relay.Addr))
	for network, name := range map[string]string{"udp": "tosigned.nsec.test", "tcp": "towild.nsec3.test"} {
		seen.Clear()
		if m := harness.Exchange(t, network, s.Addr, harness.Question(name, dns.TypeA)); status(m) != "secure" {
			t.Errorf("over %s:\n%v", network, m)
		}
	}
}

func forwardToTheChild(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	child := harness.ServeZone(t, "alg15.test", h.File("alg15.test."))
	s := start(t, h.Anchor, upstream.Addr, "", "forward alg15.test "+child)
	validate := "{bind}\nvalidate {\ntrust_anchor " + h.Anchor + "\n}\nforward . "
	blocks := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(
		".:{port} {\n%[1]s%[2]s\n}\nalg15.test:{port} {\n%[1]s%[3]s\n}", validate, upstream.Addr, child))
	for _, s := range []*harness.Server{s, blocks} {
		for name, qtype := range map[string]uint16{"www.alg15.test": dns.TypeA, "alg15.test": dns.TypeDS} {
			if m := harness.Ask(t, s.Addr, name, qtype); status(m) != "secure" || len(m.Answer) == 0 {
				t.Error(m)
			}
		}
	}
}

func fewestLookups(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	s := start(t, h.Anchor, relay.Addr, "", "")
	lookups := func() string {
		var list []string
		for _, query := range relay.Queries() {
			q := query.Question[0]
			if query.CheckingDisabled == (q.Qtype == dns.TypeA) || !query.IsEdns0().Do() {
				t.Errorf("%v lacks DO, or has the wrong CD", q)
			} else if q.Qtype != dns.TypeA {
				list = append(list, q.Name+"/"+dns.Type(q.Qtype).String())
			}
		}
		slices.Sort(list)
		return strings.Join(list, " ")
	}
	var wg sync.WaitGroup
	for i := range 30 {
		wg.Go(func() {
			if m, err := dns.Exchange(harness.Question(fmt.Sprintf("a.b.%d.wild.nsec.test", i), dns.TypeA),
				s.Addr); err != nil || status(m) != "secure" {
				t.Errorf("%v\n%v", err, m)
			}
		})
	}
	wg.Wait()
	if got := lookups(); got != "./DNSKEY nsec.test./DNSKEY nsec.test./DS test./DNSKEY test./DS" {
		t.Errorf("signed data took %s", got)
	}
	harness.Ask(t, s.Addr, "a.b.c.wild.plain.test", dns.TypeA)
	harness.Ask(t, s.Addr, "nope.plain.test", dns.TypeA)
	if got := lookups(); got != "plain.test./DS" {
		t.Errorf("unsigned data took %s", got)
	}
}

func failingUpstream(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	relay := harness.NewRelay(t, upstream.Addr)
	s := start(t, h.Anchor, relay.Addr, "", "")
	for code, spoil := range map[uint16]func(*dns.Msg) *dns.Msg{
		dns.ExtendedErrorCodeNetworkError: func(*dns.Msg) *dns.Msg { return nil },
		dns.ExtendedErrorCodeNoReachableAuthority: func(query *dns.Msg) *dns.Msg {
			return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
		},
	} {
		harness.Dnskeel(t, s.Dir, "flush", ".")
		relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
			if q := query.Question[0]; q.Name == "nsec.test." && q.Qtype == dns.TypeDNSKEY {
				return spoil(query)
			}
			return reply
		})
		if m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA); m.Rcode != dns.RcodeServerFailure ||
			harness.EDE(m, code) == nil {
			t.Errorf("want EDE %d:\n%v", code, m)
		}
		relay.Edit(nil)
		harness.Eventually(t, "the failure to be forgotten", func() bool {
			return status(harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA)) == "secure"
		})
	}
}

func strippingUpstream(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg { return strips(query, reply, true) })
	s := start(t, h.Anchor, relay.Addr, "insecure plain.test", "")
	for name, want := range map[string]string{
		"www.nsec.test": "bogus", "nope.nsec3.test": "bogus", "www.island.test": "bogus", "www.plain.test": "insecure",
		"1.0.96.10.in-addr.arpa": "insecure",
	} {
		if m := harness.Ask(t, s.Addr, name, dns.TypeA); status(m) != want {
			t.Errorf("%s: want %s\n%v", name, want, m)
		}
	}
	if log := s.Log(); strings.Count(log, "strips DNSSEC") != 1 || !strings.Contains(log, "instead of "+relay.Addr) {
		t.Errorf("want one line that names the upstream:\n%s", log)
	}
}

func operations(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay, metrics := harness.NewRelay(t, upstream.Addr), harness.Port(t)
	s := start(t, h.Anchor, relay.Addr, "max_ttl 100s",
		"metadata\nlog . \"{name} is {/validate/status}\"\nprometheus "+harness.Addr(metrics))
	names := []string{"www.nsec3.test", "tosigned.nsec.test", "www.nsec.test", "www.plain.test"}
	for _, name := range append(names, "www.expired.test") {
		if m := harness.Ask(t, s.Addr, name, dns.TypeA); len(m.Answer) > 0 && m.Answer[0].Header().Ttl > 100 {
			t.Errorf("over max_ttl:\n%v", m)
		}
	}
	s.WaitLog("www.nsec.test. is secure")
	s.WaitLog("www.expired.test. is bogus")
	for label, want := range map[string]float64{
		`result="secure"`: 3, `reason="unsigned_delegation",result="insecure"`: 1,
		`reason="signature_expired",result="bogus"`: 1,
	} {
		if got := harness.Metric(t, metrics, "coredns_validate_responses_total", label); got != want {
			t.Errorf("%s: %v, want %v", label, got, want)
		}
	}

	if r := harness.Dnskeel(t, s.Dir, "flush", "NSEC3.test."); r.Status != 0 ||
		!strings.Contains(r.Stdout, "dropped: 2") {
		t.Errorf("%+v", r)
	}
	for i, name := range names {
		relay.Queries()
		harness.Ask(t, s.Addr, name, dns.TypeA)
		if fetched := len(relay.Queries()) > 0; fetched != (i < 2) {
			t.Errorf("%s fetched again after the flush: %v", name, fetched)
		}
	}

	replay := start(t, h.Anchor, upstream.Addr, "override_date 2001-01-01T00:00:00Z", "")
	replay.WaitLog("[WARNING] plugin/validate: override_date")
	if m := harness.Ask(t, replay.Addr, "www.nsec.test", dns.TypeA); harness.EDE(m,
		dns.ExtendedErrorCodeSignatureNotYetValid) == nil {
		t.Errorf("in 2001:\n%v", m)
	}
}

func why(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	run := func(args ...string) harness.Result {
		return harness.Dnskeel(t, h.Dir,
			append([]string{"why", "--resolver", upstream.Addr, "--trust-anchor", h.Anchor}, args...)...)
	}
	for _, c := range []struct {
		args   string
		status int
		want   []string
	}{
		{
			"www.nsec.test", 0, []string{
				". trust anchor", "✓ test. DS", "✓ nsec.test. DNSKEY", "KSK", "signed by key", "✓ www.nsec.test. A",
				"\nsecure",
			},
		},
		{"nope.nsec3.test mx", 0, []string{"nope.nsec3.test. MX: none", "secure (NXDOMAIN)"}},
		{"www.plain.test", 0, []string{"○ plain.test. DS: none", "insecure: plain.test is delegated without a DS"}},
		{
			"tobroken.nsec.test", 1, []string{
				"✗ expired.test. DNSKEY", "BROKEN HERE", "signature expired 3 days ago",
				"dnskeel nta add expired.test ",
			},
		},
		{"www.wrongds.test", 1, []string{"DS 12345 matches no key", "dnskeel nta add wrongds.test "}},
		{"www.idlekey.test", 1, []string{"exists and matches the DS, but signs nothing"}},
		{"www.altered.test", 1, []string{"✗ www.altered.test. A", "dnskeel nta add altered.test "}},
		{"www.nsec.test BOGUSTYPE", 2, nil},
		{"www.nsec.test --resolver " + harness.Addr(harness.Port(t)), 3, []string{"indeterminate"}},
	} {
		r := run(strings.Fields(c.args)...)
		rest := r.Stdout
		for _, want := range c.want {
			var found bool
			if _, rest, found = strings.Cut(rest, want); !found {
				t.Errorf("why %s: no %q in its place in\n%s", c.args, want, r.Stdout)
				break
			}
		}
		if r.Status != c.status {
			t.Errorf("why %s: %+v", c.args, r)
		}
	}
	wrong := harness.WriteFile(t, harness.Dir(t), "anchor", ". DS 1 13 2 "+strings.Repeat("ab", 32))
	r := harness.Dnskeel(t, h.Dir, "why", "--resolver", upstream.Addr, "--trust-anchor", wrong, "www.nsec.test")
	if strings.Contains(r.Stdout, "nta add") || !strings.Contains(r.Stdout, "that the trust anchor is current") {
		t.Errorf("with a wrong root anchor: %+v", r)
	}
	var report struct{ Status, Reason string }
	harness.Must(t, json.Unmarshal([]byte(run("--json", "www.expired.test").Stdout), &report))
	if report.Status != "bogus" || report.Reason != "signature_expired" {
		t.Errorf("%+v", report)
	}
}

// The root zone of 2017 has real RSA keys, NSEC records and delegations.
func TestRealRootZone(t *testing.T) {
	t.Parallel()
	path, ok := harness.SharedData("root-2017082100-signed.zone")
	if !ok {
		t.Skip("SKIPPED: the public test data is absent")
	}
	dir := harness.Dir(t)
	text := harness.ReadFile(t, path)
	root := harness.NSD(t, dir, harness.Port(t),
		fmt.Sprintf("zone:\n  name: .\n  zonefile: %q\n", harness.WriteFile(t, dir, "root.zone", text)))
	harness.WaitSerial(t, root.Addr, ".", 2017082100)
	var keys strings.Builder
	for _, rr := range harness.Ask(t, root.Addr, ".", dns.TypeDNSKEY).Answer {
		fmt.Fprintln(&keys, rr)
	}
	s := start(t, harness.WriteFile(t, dir, "keys", keys.String()), root.Addr, "override_date 2017-08-25T00:00:00Z", "")
	for _, q := range []dns.Question{
		{Name: ".", Qtype: dns.TypeSOA}, {Name: "com", Qtype: dns.TypeDS}, {Name: "ae", Qtype: dns.TypeDS},
		{Name: "no-such-tld", Qtype: dns.TypeA}, {Name: "zzzz", Qtype: dns.TypeA},
	} {
		if m := harness.Ask(t, s.Addr, q.Name, q.Qtype); status(m) != "secure" {
			t.Errorf("%v", m)
		}
	}
}
