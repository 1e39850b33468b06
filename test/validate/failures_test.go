package validate

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/test/harness"
)

func auditAndFailures(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	began := time.Now().Truncate(time.Second)
	for _, mode := range []string{"audit", "enforce"} {
		relay, metrics := harness.NewRelay(t, upstream.Addr), harness.Port(t)
		relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
			if query.Question[0].Name == "www.nsec.test." {
				return strips(query, reply, true)
			}
			return reply
		})
		s := start(t, h.Anchor, relay.Addr, "mode "+mode, "nta\nprometheus "+harness.Addr(metrics))
		list := func() (rows []string) {
			var failures []controlapi.Failure
			harness.Must(t, json.Unmarshal([]byte(harness.Dnskeel(t, s.Dir, "failures", "--json").Stdout), &failures))
			for _, f := range failures {
				if f.First.Before(began) || f.Last.Before(f.First) || f.Last.After(time.Now()) {
					t.Errorf("%s failed from %v to %v", f.Zone, f.First, f.Last)
				}
				rows = append(rows, fmt.Sprintf("%s %d %s %s %v", f.Zone, f.Count, f.Reason, f.Sample, f.Covered))
			}
			return rows
		}
		for _, name := range []string{
			"www.child.expired.test", "tobroken.nsec.test", "www.expired.test", "www.altered.test", "www.altered.test",
			"www.nsec.test",
		} {
			m := harness.Ask(t, s.Addr, name, dns.TypeA)
			if m.AuthenticatedData || (len(m.Answer) > 0) != (mode == "audit") || !strings.Contains(m.String(), "EDE") {
				t.Errorf("%s:\n%v", mode, m)
			}
		}
		s.WaitLog("www.altered.test. A is bogus")
		if got := harness.Metric(t, metrics, "coredns_validate_responses_total", `result="bogus"`); got != 6 {
			t.Errorf("%s: %v are counted as bogus", mode, got)
		}
		want := []string{
			"expired.test. 3 signature_expired www.expired.test. false",
			"altered.test. 2 signature_invalid www.altered.test. false",
			"nsec.test. 1 signature_missing www.nsec.test. false",
		}
		if got := list(); !slices.Equal(got, want) {
			t.Errorf("%s: %q", mode, got)
		}

		relay.Edit(nil)
		harness.Dnskeel(t, s.Dir, "nta", "add", "expired.test", "--reason", "test")
		s.Reload(harness.ReadFile(t, s.Dir+"/Corefile"))
		harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA)
		want[0] = strings.Replace(want[0], "false", "true", 1)
		if got := list(); !slices.Equal(got, want[:2]) {
			t.Errorf("%s, after an anchor, a reload and a repair: %q", mode, got)
		}
		if r := harness.Dnskeel(t, s.Dir, "failures"); r.Status != 0 ||
			!strings.Contains(r.Stdout, "altered.test.  2") {
			t.Errorf("%+v", r)
		}
	}
}

func randomNames(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	names := 2000
	if harness.Long() {
		names = 100_000
	}
	relay := harness.NewRelay(t, upstream.Addr)
	for _, c := range []struct {
		zone, option string
		names        int
		denies       bool
	}{
		{"nsec.test", "", names, true}, {"nsec3.test", "", names, true}, {"optout.test", "", 200, false},
		{"wild.nsec.test", "", 200, false}, {"sub.nsec.test", "", 200, false}, {"dname.nsec.test", "", 200, false},
		{"nsec.test", "aggressive_nsec off", 200, false}, {"nsec.test", "mode audit", 200, false},
	} {
		s := start(t, h.Anchor, relay.Addr, c.option, "")
		// These spans reach to the names that exist, and to the delegation and the DNAME.
		for _, near := range []string{"sua", "subz", "dnamez", "wildz"} {
			harness.Ask(t, s.Addr, near+".nsec.test", dns.TypeA)
		}
		relay.Queries()
		for range c.names {
			m := harness.Ask(t, s.Addr, fmt.Sprintf("%x.%s", rand.Uint64(), c.zone), dns.TypeA)
			if c.denies && (m.Rcode != dns.RcodeNameError || status(m) != "secure" || !hasType(m, dns.TypeSOA) ||
				!hasType(m, dns.TypeRRSIG) || !hasType(m, dns.TypeNSEC, dns.TypeNSEC3)) {
				t.Fatal(m)
			}
		}
		if sent := len(relay.Queries()); c.denies && sent > 100 || !c.denies && sent < c.names {
			t.Errorf("%+v: %d queries", c, sent)
		}
		s.Kill()
	}
}

func validatingUpstream(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	var failed atomic.Bool
	once := start(t, h.Anchor, withHabit(t, upstream.Addr, func(query, reply *dns.Msg, _ bool) *dns.Msg {
		if !failed.Swap(true) {
			return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
		}
		return reply
	}), "", "")
	if m := harness.Ask(t, once.Addr, "www.alg5.test", dns.TypeA); status(m) != "insecure" {
		t.Errorf("after one SERVFAIL:\n%v", m)
	}
	unbound := harness.Unbound(t, upstream.Port(), fmt.Sprintf("  trust-anchor-file: %q\n", h.Anchor))
	for _, s := range []*harness.Server{
		start(t, h.Anchor, unbound.Addr, "mode audit", ""),
		start(t, h.Dir+"/dsset-nsec.test.", unbound.Addr, "root_anchor off", ""),
	} {
		for name, want := range map[string]string{"www.altered.test": "bogus", "www.nsec.test": "secure"} {
			if m := harness.Ask(t, s.Addr, name, dns.TypeA); status(m) != want {
				t.Errorf("want %s:\n%v", want, m)
			}
		}
	}
}
