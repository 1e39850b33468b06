package validate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func startStock(t *testing.T, upstream, extra string) *harness.Server {
	return harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		fmt.Sprintf(".:{port} {\n{bind}\n%s\nforward . %s\n}", extra, upstream))
}

func errorRcodes(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		q := query.Question[0]
		label, _, _ := strings.Cut(strings.ToUpper(q.Name), ".")
		rcode, named := dns.StringToRcode[label]
		switch {
		case named:
			return new(dns.Msg).SetRcode(query, rcode).SetEdns0(1232, true)
		case label == "FICKLE" && query.CheckingDisabled:
			return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
		case label == "FICKLE", q.Name == "alg8.test." && q.Qtype == dns.TypeDNSKEY:
			return new(dns.Msg).SetRcode(query, dns.RcodeRefused)
		}
		return reply
	})
	stock := startStock(t, relay.Addr, "")
	for _, mode := range []string{"enforce", "audit"} {
		s := start(t, h.Anchor, relay.Addr, "mode "+mode, "cache")
		for _, label := range strings.Fields("refused notimp formerr notauth yxdomain fickle") {
			for i, zone := range []string{"nsec.test", "nsec.test", "plain.test", "nsec3.test"} {
				query := harness.Question(label+"."+zone, dns.TypeA)
				query.CheckingDisabled = i == 3 && label != "fickle"
				got, want := harness.Exchange(t, "udp", s.Addr, query), harness.Exchange(t, "udp", stock.Addr, query)
				if visible(got) != visible(want) || got.AuthenticatedData {
					t.Errorf("%s, with validate:\n%v\nwithout:\n%v", mode, got, want)
				}
			}
		}
		if m := harness.Ask(t, s.Addr, "badcookie.nsec.test", dns.TypeA); m.Rcode != dns.RcodeServerFailure {
			t.Errorf("an rcode that is about one hop:\n%v", m)
		}
		if m := harness.Ask(t, s.Addr, "www.alg8.test", dns.TypeA); mode == "enforce" && status(m) != "bogus" {
			t.Errorf("the keys are refused, and not the question:\n%v", m)
		}
	}
	beside := start(t, h.Anchor, relay.Addr+" "+upstream.Addr+" {\npolicy sequential\n}", "", "")
	if m := harness.Ask(t, beside.Addr, "refused.nsec.test", dns.TypeA); status(m) != "secure" {
		t.Errorf("beside a good upstream:\n%v", m)
	}
}

func withoutRD(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	ask := func(addr, name string) *dns.Msg {
		query := harness.Question(name, dns.TypeA)
		query.RecursionDesired = false
		return harness.Exchange(t, "tcp", addr, query)
	}
	isAddress := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeA }
	unbound := harness.Unbound(t, upstream.Port(), fmt.Sprintf("  trust-anchor-file: %q\n", h.Anchor))
	parent := harness.ServeZone(t, "nsec.test", h.File("nsec.test."))
	harness.Eventually(t, "NSD to serve", func() bool { _, ok := harness.Serial(parent, "nsec.test"); return ok })
	// Unbound refuses, BIND gives what it has cached or refers, and NSD refers or stops at an alias.
	for peer, addr := range map[string]string{"Unbound": unbound.Addr, "BIND": upstream.Addr, "NSD": parent} {
		for _, cache := range []string{"", "cache"} {
			relay := harness.NewRelay(t, addr)
			lines := relay.Addr
			if peer == "NSD" {
				lines = upstream.Addr + " {\nexcept nsec.test\n}\nforward nsec.test " + relay.Addr
			}
			with, without := start(t, h.Anchor, lines, "aggressive_nsec off", cache), startStock(t, lines, cache)
			harness.Ask(t, with.Addr, "www.nsec.test", dns.TypeA)
			harness.Ask(t, without.Addr, "www.nsec.test", dns.TypeA)
			relay.Queries()
			for _, label := range []string{"www", "rd.signed", "rd.sub", "tosigned"} {
				got, want := ask(with.Addr, label+".nsec.test"), ask(without.Addr, label+".nsec.test")
				stopped := want.Rcode == dns.RcodeSuccess && !slices.ContainsFunc(want.Answer, isAddress) &&
					!hasType(want, dns.TypeSOA)
				// Only a referral to the unsigned child says nothing of a signed name.
				if stopped && (len(want.Ns) == 0 || want.Ns[0].Header().Name != "sub.nsec.test.") {
					want.Rcode, want.Answer, want.Ns, want.Extra = dns.RcodeRefused, nil, nil, nil
				}
				if visible(got) != visible(want) || got.RecursionDesired || stopped && (got.AuthenticatedData ||
					hasType(got, dns.TypeNS) != hasType(want, dns.TypeNS) ||
					hasType(got, dns.TypeA) != hasType(want, dns.TypeA)) {
					t.Errorf("%s, %q, with validate:\n%v\nwithout:\n%v", peer, cache, got, want)
				}
			}
			for _, query := range relay.Queries() {
				if query.RecursionDesired != (query.Question[0].Qtype != dns.TypeA) {
					t.Errorf("%s: the wrong RD on %v", peer, query.Question)
				}
			}
			if strings.Contains(with.Log(), "is bogus") {
				t.Errorf("%s: %s", peer, with.Log())
			}
		}
	}
	forged := withHabit(t, upstream.Addr, func(query, reply *dns.Msg, _ bool) *dns.Msg {
		name := query.Question[0].Name
		if !query.RecursionDesired {
			reply = new(dns.Msg).SetReply(query)
			reply.Ns = []dns.RR{test.NS(name[strings.Index(name, ".")+1:] + " NS www.nsec.test.")}
			reply.Extra = []dns.RR{test.A("www.nsec.test. A 192.0.2.66")}
		}
		return reply
	})
	behindForger := start(t, h.Anchor, forged, "", "")
	for name, want := range map[string]int{"www.nsec.test": dns.RcodeRefused, "rd.sub.nsec.test": dns.RcodeSuccess} {
		if m := ask(behindForger.Addr, name); m.Rcode != want || hasType(m, dns.TypeA) ||
			(harness.EDE(m, dns.ExtendedErrorCodeNotAuthoritative) != nil) != (want == dns.RcodeRefused) {
			t.Errorf("a forged referral:\n%v", m)
		}
	}
	if m := ask(start(t, h.Anchor, forged, "mode audit", "").Addr, "www.nsec.test"); !hasType(m, dns.TypeNS) {
		t.Errorf("audit enforces:\n%v", m)
	}
	s := start(t, h.Anchor, upstream.Addr, "", "")
	harness.Ask(t, upstream.Addr, "www.altered.test", dns.TypeA)
	if m := ask(s.Addr, "www.altered.test"); status(m) != "bogus" {
		t.Errorf("data is validated all the same:\n%v", m)
	}
}

func maxConcurrent(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	denying := answering(t, func(_, reply *dns.Msg) { reply.Rcode = dns.RcodeNameError })
	const limited, passing = "{slow} {\nmax_concurrent 10\n}", " {\nnext NXDOMAIN\n}\nforward . "
	for what, c := range map[string]struct {
		lines          string
		names, refused int
	}{
		"one line":                 {limited, 1, 20},
		"a later line, one name":   {denying + passing + limited, 1, 20},
		"a later line, many names": {denying + passing + limited, 30, 20},
		"a line that none reaches": {"{slow}" + passing + upstream.Addr + " {\nmax_concurrent 1\n}", 30, 0},
	} {
		release, metrics := make(chan struct{}), harness.Port(t)
		var asked atomic.Int32
		slow := withHabit(t, upstream.Addr, func(query, reply *dns.Msg, _ bool) *dns.Msg {
			if query.Question[0].Qtype == dns.TypeA {
				asked.Add(1)
				select {
				case <-release:
				case <-t.Context().Done():
				}
			}
			return reply
		})
		s := start(t, h.Anchor, strings.Replace(c.lines, "{slow}", slow, 1), "", "prometheus "+harness.Addr(metrics))
		rcodes := make(chan int, 30)
		name := func(i int) string { return fmt.Sprintf("%d.wild.nsec.test", i%c.names) }
		for i := range 30 {
			go func() {
				client := dns.Client{Timeout: harness.Patience}
				m, _, _ := client.Exchange(harness.Question(name(i), dns.TypeA), s.Addr)
				rcodes <- cmp.Or(m, &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: -1}}).Rcode
			}()
		}
		for i := range 30 {
			if i == c.refused {
				harness.Eventually(t, "the others to be sent", func() bool {
					return int(asked.Load()) >= min(c.names, 30-c.refused)
				})
				close(release)
			}
			if got := <-rcodes; got != map[bool]int{true: dns.RcodeRefused}[i < c.refused] {
				t.Fatalf("%s: reply %d has rcode %d", what, i, got)
			}
		}
		if got := harness.Metric(t, metrics, "coredns_forward_max_concurrent_rejects_total"); int(got) != c.refused {
			t.Errorf("%s: forward counts %v", what, got)
		}
		for i := range 30 {
			if m := harness.Ask(t, s.Addr, name(i), dns.TypeA); status(m) != "secure" {
				t.Errorf("%s: a refusal has lasted:\n%v", what, m)
			}
		}
	}
}

func specialNames(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	zones := strings.Fields("internal local localhost invalid onion alt home.arpa resolver.arpa ipv4only.arpa")
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		switch q := query.Question[0]; {
		case q.Name == "ipv4only.arpa." && !query.CheckingDisabled:
			reply = new(dns.Msg).SetReply(query)
			reply.Answer = []dns.RR{mustRR("ipv4only.arpa. 60 AAAA 64:ff9b::c000:aa")}
		case slices.ContainsFunc(zones, func(zone string) bool { return dns.IsSubDomain(zone+".", q.Name) }):
			reply = new(dns.Msg).SetRcode(query, dns.RcodeNameError)
		}
		return reply
	})
	s := start(t, h.Anchor, relay.Addr, "", "")
	for _, zone := range zones {
		if m := harness.Ask(t, s.Addr, "x."+zone, dns.TypeA); m.Rcode != dns.RcodeNameError || m.AuthenticatedData {
			t.Error(m)
		}
	}
	if m := harness.Ask(t, s.Addr, "ipv4only.arpa", dns.TypeAAAA); len(m.Answer) != 1 {
		t.Errorf("behind DNS64:\n%v", m)
	}
	anchor := harness.WriteFile(t, harness.Dir(t), "anchor", "internal. DS 1 13 2 "+strings.Repeat("ab", 32))
	anchored := start(t, h.Anchor+" "+anchor, relay.Addr, "", "")
	if m := harness.Ask(t, anchored.Addr, "x.internal", dns.TypeA); status(m) != "bogus" {
		t.Errorf("under a trust anchor:\n%v", m)
	}
}

func maxTTLCapsKeys(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	s, fetched := start(t, h.Anchor, relay.Addr, "max_ttl 1s", ""), 0
	harness.Eventually(t, "the keys to be fetched again", func() bool {
		harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA)
		for _, query := range relay.Queries() {
			if q := query.Question[0]; q.Name == "nsec.test." && q.Qtype == dns.TypeDNSKEY {
				fetched++
			}
		}
		return fetched > 1
	})
}

// With a cold cache, the answer and each of its keys would otherwise wait for that upstream.
func aSilentUpstreamCostsOneTimeout(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	var keyLookups atomic.Int32
	// It passes forward's health checks, which have no EDNS.
	dropsEDNS := withHabit(t, upstream.Addr, func(query, reply *dns.Msg, _ bool) *dns.Msg {
		if qtype := query.Question[0].Qtype; qtype == dns.TypeDS ||
			qtype == dns.TypeDNSKEY && query.Question[0].Name != "." {
			keyLookups.Add(1)
		}
		if query.IsEdns0() != nil {
			return nil
		}
		return reply
	})
	s := start(t, h.Anchor, dropsEDNS+" "+upstream.Addr+" {\npolicy sequential\n}", "", "")
	if m := harness.Ask(t, s.Addr, "www.nsec.test", dns.TypeA); status(m) != "secure" || keyLookups.Load() > 0 {
		t.Errorf("after %d key lookups at the silent upstream:\n%v", keyLookups.Load(), m)
	}
}
