package nta

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/test/harness"
)

func waitCheck(t *testing.T, s *harness.Server, domain, detail string) {
	t.Helper()
	harness.Eventually(t, "a recheck of "+domain+" that says "+detail, func() bool {
		return slices.ContainsFunc(s.Anchors(t, "list"), func(a controlapi.Anchor) bool {
			return a.Domain == domain && a.LastCheck != nil && strings.Contains(a.LastCheck.Detail, detail)
		})
	})
}

func waitEnding(t *testing.T, s *harness.Server, domain string, cause nta.Cause) {
	t.Helper()
	harness.Eventually(t, domain+" to end as "+string(cause), func() bool {
		return slices.ContainsFunc(s.Anchors(t, "history"), func(a controlapi.Anchor) bool {
			return a.Domain == domain && a.Cause == string(cause)
		})
	})
}

func TestRFC7646Section4Recheck(t *testing.T) {
	t.Parallel()
	h := hierarchy(t)
	relay := harness.NewRelay(t, h.Resolver(t).Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if q := query.Question[0]; q.Name == "good.test." && q.Qtype == dns.TypeDNSKEY {
			reply.Answer = nil
		} else if q.Name == "plain.test." {
			reply.Rcode = dns.RcodeServerFailure
		}
		return reply
	})
	s := start(t, corefile(h, relay.Addr, "recheck 100ms", ""))
	harness.ExpectStatus(t, s.Addr, "www.good.test", "bogus")
	for _, args := range []string{
		"good.test", "plain.test", "partly.test --probe www.partly.test/A", "lower.broken.test --force",
	} {
		s.Must(t, strings.Fields("nta add "+args)...)
	}
	waitCheck(t, s, "good.test.", "matches no key")
	waitCheck(t, s, "plain.test.", "answered SERVFAIL")
	expectOutput(t, s.Must(t, "nta", "list"), 0, "broken: good.test: DS", "(forced)")

	relay.Edit(nil)
	waitEnding(t, s, "good.test.", nta.Validated)
	waitEnding(t, s, "plain.test.", nta.Validated)
	waitCheck(t, s, "partly.test.", "has no signature")
	waitCheck(t, s, "lower.broken.test.", "validates")
	harness.ExpectStatus(t, s.Addr, "www.good.test", "secure", "www.partly.test", "covered", "www.lower.broken.test",
		"covered")
	expectOutput(t, s.Must(t, "nta", "history"), 0, "validated again")
}

// Real servers on other ports stand in for the name servers' addresses.
func TestRFC7646Section4EveryNameServer(t *testing.T) {
	t.Parallel()
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "cdn.", Records: www, Unsigned: true},
		harness.Zone{Name: "test.", Records: "@ NS second\nsecond A 127.0.0.2\nwww CNAME www.cdn.\n"})
	good, dir := h.Serve(t), harness.Dir(t)
	unsigned := harness.WriteFile(t, dir, "zone",
		harness.Without(`\S+ \d+ IN RRSIG (SOA|CNAME)`)(harness.ReadFile(t, h.File("test."))))
	behind := harness.NSD(t, dir, harness.Port(t), fmt.Sprintf("zone:\n  name: test\n  zonefile: %q\n", unsigned))
	anchors, err := dnssec.ReadAnchors(h.Anchor)
	harness.Must(t, err)
	upstream := func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		return dnsclient.Exchange(ctx, netip.MustParseAddrPort(good.Addr), query)
	}
	validator, err := dnssec.New(dnssec.Config{Anchors: anchors, Exchange: upstream})
	harness.Must(t, err)

	dead := harness.Addr(harness.Port(t))
	for _, c := range []struct {
		first, second, probe string
		want                 nta.Outcome
	}{
		{good.Addr, good.Addr, "", nta.Validates},
		{good.Addr, behind.Addr, "", nta.Broken},
		{good.Addr, behind.Addr, "www.test/A", nta.Broken},
		{good.Addr, dead, "", nta.Validates},
		{dead, dead, "", nta.Unknown},
	} {
		p := nta.Prober{Upstream: upstream, Validator: validator,
			Authority: func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error) {
				return dnsclient.Exchange(ctx,
					netip.MustParseAddrPort(map[string]string{
						"127.0.0.1": c.first, "127.0.0.2": c.second,
					}[server.String()]), query)
			}}
		if got := p.Check(t.Context(), nta.Anchor{Domain: "test.", Probe: c.probe}); got.Outcome != c.want {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestLimitNameServers(t *testing.T) {
	t.Parallel()
	if !harness.Isolated(t) { // were the limit to fail, port 53 would be asked
		return
	}
	var records strings.Builder
	for i := range 16 {
		fmt.Fprintf(&records, "@ NS ns%d\nns%[1]d A 127.0.0.1\n", i)
	}
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test.", Records: records.String()})
	s := start(t, fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nnta {\nrecheck 50ms authoritative\n}\nvalidate {\n"+
		"trust_anchor %s\n}\nforward . %s\n}", h.Anchor, h.Serve(t).Addr))
	s.Must(t, "nta", "add", "test")
	waitCheck(t, s, "test.", "over the limit of 16 name servers")
}

func TestAuthoritativeRecheckOnPort53(t *testing.T) {
	t.Parallel()
	if !harness.Isolated(t) {
		return
	}
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test."})
	s := start(t, fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nnta {\nrecheck 50ms authoritative\n}\nvalidate {\n"+
		"trust_anchor %s\n}\nforward . %s\n}", h.Anchor, h.Serve(t).Addr))
	s.Must(t, "nta", "add", "test")
	waitCheck(t, s, "test.", "no name server of test answered")
	harness.NSD(t, harness.Dir(t), 53, fmt.Sprintf("zone:\n  name: test\n  zonefile: %q\n", h.File("test.")))
	waitEnding(t, s, "test.", nta.Validated)
}
