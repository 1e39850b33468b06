package recurse

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestAgreesWithUnbound(t *testing.T) {
	t.Parallel()
	if !h.Isolated(t) {
		return
	}
	w := newWorld(t)
	const peer = "  aggressive-nsec: no\n  harden-below-nxdomain: no\n"
	zones := strings.Fields("nsec nsec3 same below.ent.same plain expired half glueless sibling child.beside-strips")
	for _, validates := range []bool{true, false} {
		ours, conf := w.start("", "cache"), peer
		if validates {
			ours, conf = w.start("", w.validate(), "nta"), fmt.Sprintf("%s  trust-anchor-file: %q\n", peer, w.Anchor)
		}
		unbound, seen := h.Unbound(t, 0, conf), map[string]int{}
		for _, zone := range slices.Concat(zones, slices.Sorted(maps.Keys(habits))) {
			for _, question := range []string{
				"www. A", "www. TXT", "www. AAAA", "nope. A", "a.b.ent. A", "x.y.wild. A", "alias. A", "away. A",
				"toplain. A", "tobroken. A", "dangling. A", "www.dname. A", "policy. CAA", " SOA", " NS", " DS",
			} {
				label, qtype, _ := strings.Cut(question, " ")
				query := h.Question(label+zone+".tld", dns.StringToType[qtype])
				got, want := summary(h.Exchange(t, "tcp", ours.Addr, query)), ""
				// Unbound discards a reply that has taken it two seconds.
				h.Eventually(t, "Unbound's reply", func() bool {
					m, _, err := (&dns.Client{Net: "tcp"}).Exchange(query, unbound.Addr)
					if err == nil {
						want = summary(m)
					}
					return err == nil
				})
				// Unbound sometimes gives up before it has tried the server that does not strip.
				if got != want && (!strings.Contains(zone, "strips") || !strings.HasPrefix(want, "SERVFAIL")) {
					t.Errorf("%s%s.tld %s:\n we say %s\nUnbound %s", label, zone, qtype, got, want)
				}
				seen[strings.Join(strings.Fields(got)[:2], " ")]++
			}
		}
		if seen["NOERROR ad=false"] < 50 || seen["NXDOMAIN ad=false"] < 10 ||
			(seen["NOERROR ad=true"] > 100) != validates {
			t.Errorf("compared: %v", seen)
		}
	}

	sources, ids := map[string]bool{}, map[string]bool{}
	for _, query := range w.asked {
		source, id, _ := strings.Cut(query, " ")
		sources[source], ids[id] = true, true
	}
	if min(len(sources), len(ids)) < len(w.asked)*8/10 {
		t.Errorf("%d queries had %d ports and %d ids", len(w.asked), len(sources), len(ids))
	}
}

func TestRecursion(t *testing.T) {
	t.Parallel()
	if !h.Isolated(t) {
		return
	}
	w := newWorld(t)
	for name, test := range map[string]func(*testing.T, *world){
		"BogusIsAskedElsewhere": bogusIsAskedElsewhere, "Failures": failures, "Clients": clients,
		"StubsAndForwarders": stubsAndForwarders, "Commands": commands, "IPv6": ipv6,
		"BogusCopyAtTheParent": bogusCopyAtTheParent, "LargeRepliesAreLost": largeRepliesAreLost,
		"AnchorsFlush": anchorsFlush, "GRPCIsValidated": grpcIsValidated, "DSComesFromTheParent": dsComesFromTheParent,
		"BesideOthersBogusIsAskedElsewhere": bogusIsAskedElsewhereBesideOthers,
		"AForwardedTargetIsAskedAgain":      aForwardedTargetIsAskedAgain,
		"APrivateAliasStaysHere":            aPrivateAliasStaysHere,
		"AForwardedAliasOpensNothing":       aForwardedAliasOpensNothing, "SubnetsShareAnAnswer": subnetsShareAnAnswer,
		"ALocalParentDeniesNoPrivateZone":         aLocalParentDeniesNoPrivateZone,
		"WhatGRPCPassesOnIsForClientsOnly":        whatGRPCPassesOnIsForClientsOnly,
		"AForwardedTargetFallsBackOnAnotherBlock": aForwardedTargetFallsBackOnAnotherBlock,
		"ALoopThroughAForwarderIsSeen":            aLoopThroughAForwarderIsSeen,
	} {
		t.Run(name, func(t *testing.T) {
			test(t, &world{Hierarchy: w.Hierarchy, t: t})
		})
	}
}

// Which server is asked first differs from start to start.
func bogusIsAskedElsewhere(t *testing.T, w *world) {
	for range 6 {
		s := w.start("", w.validate())
		for _, name := range []string{"www.child", "away", "nope"} {
			expect(t, h.Ask(t, s.Addr, name+".beside-strips.tld", dns.TypeA), "ad=true")
		}
		s.Kill()
	}
}

func bogusCopyAtTheParent(t *testing.T, w *world) {
	expect(t, h.Ask(t, w.start("").Addr, "www.copied.tld", dns.TypeA), "192.0.2.66")
	s := w.start("", w.validate())
	for _, name := range []string{"www", "alias"} {
		expect(t, h.Ask(t, s.Addr, name+".copied.tld", dns.TypeA), "ad=true", "192.0.2.1")
	}
}

func largeRepliesAreLost(t *testing.T, w *world) {
	expect(t, h.Ask(t, w.start("", w.validate()).Addr, "large.lossy.tld", dns.TypeTXT), "ad=true", "xxx")
}

func anchorsFlush(t *testing.T, w *world) {
	metrics := h.Port(t)
	s := w.start("", w.validate(), "nta", "prometheus "+h.Addr(metrics))
	h.Ask(t, s.Addr, "www.expired.tld", dns.TypeA)
	before := h.Metric(t, metrics, "coredns_recurse_cache_entries")
	h.Dnskeel(t, s.Dir, "nta", "add", "expired.tld")
	if h.Metric(t, metrics, "coredns_recurse_cache_entries") >= before {
		t.Error("the delegation is still cached")
	}
}

func failures(t *testing.T, w *world) {
	for _, front := range []string{"cache", w.validate()} {
		metrics := h.Port(t)
		s := w.start("", front, "prometheus "+h.Addr(metrics))
		expect(t, h.Ask(t, s.Addr, "www.dead.tld", dns.TypeA), "SERVFAIL", "EDE: 22", dead+" cannot be reached")
		expect(t, h.Ask(t, s.Addr, "www.loop.tld", dns.TypeA), "SERVFAIL", "EDE: 22")
		s.WaitLog("no name server of dead.tld answers")
		for range 2 {
			expect(t, h.Ask(t, s.Addr, "nope.beside-silent.tld", dns.TypeA), "NXDOMAIN")
			expect(t, h.Ask(t, s.Addr, "www.beside-silent.tld", dns.TypeA), "192.0.2.1")
		}
		for _, metric := range strings.Fields(
			"queries_total timeouts_total failures_total cache_bytes cache_lookups_total") {
			if h.Metric(t, metrics, "coredns_recurse_"+metric) == 0 {
				t.Errorf("%s is zero", metric)
			}
		}
		for line := range strings.Lines(h.Metrics(t, metrics)) {
			if strings.HasPrefix(line, "coredns_recurse_") && strings.Contains(line, "tld") {
				t.Errorf("a label has a client's name: %s", line)
			}
		}
	}
	s := h.CoreDNS(t, w.Dir, h.Port(t), ".:{port} {\n{bind}\nrecurse {\nhints hints\n}\n}")
	expect(t, h.Ask(t, s.Addr, "www.nsec.tld", dns.TypeA), "SERVFAIL", knot+" is out of reach")
}

func clients(t *testing.T, w *world) {
	for _, front := range []string{"", "cache", w.validate(), w.validate() + "\ncache\nrrsetguard"} {
		s := w.start("clients 127.0.0.1", front, "file "+w.Dir+"/unlisted own.tld")
		for range 2 {
			expect(t, askAsOutsider(t, s, "www.nsec.tld"), "REFUSED", "EDE: 18")
			expect(t, h.Ask(t, s.Addr, "www.nsec.tld", dns.TypeA), "192.0.2.1")
			expect(t, askAsOutsider(t, s, "www.own.tld"), "192.0.2.1")
			if m := askAsOutsider(t, s, "away.own.tld"); strings.Contains(m.String(), "192.0.2.1") {
				t.Errorf("an alias has opened the resolver:\n%v", m)
			}
			expect(t, h.Ask(t, s.Addr, "away.own.tld", dns.TypeA), "192.0.2.1")
		}
		norec := h.Question("www.same.tld", dns.TypeA)
		norec.RecursionDesired = false
		expect(t, h.Exchange(t, "udp", s.Addr, norec), "REFUSED")
		expect(t, h.Ask(t, s.Addr, "www.same.tld", dns.TypeA), "192.0.2.1")
		expect(t, h.Ask(t, s.Addr, "localhost", dns.TypeA), "127.0.0.1")
		s.Kill()
	}
}

func stubsAndForwarders(t *testing.T, w *world) {
	own := h.WriteFile(t, h.Dir(t), "zone", "$TTL 60\n@ SOA ns h 1 1 1 1 60\n@ NS ns\nwww A 198.51.100.1\n")
	private := h.NSD(t, h.Dir(t), h.Port(t),
		fmt.Sprintf("zone:\n  name: corp\n  zonefile: %q\nzone:\n  name: plain.tld\n  zonefile: %[1]q\n", own))
	for _, front := range []string{"cache", w.validate("insecure corp")} {
		s := w.start("stub corp "+private.Addr, front, "forward unused.tld "+dead, "forward plain.tld "+private.Addr)
		for _, name := range []string{"www.corp", "www.plain.tld", "toplain.nsec.tld"} {
			expect(t, h.Ask(t, s.Addr, name, dns.TypeA), "198.51.100.1")
		}
		s.Kill()
	}
	s := h.CoreDNS(t, w.Dir, h.Port(t),
		"nsec.tld:{port} {\n{bind}\n"+w.validate()+"\nrecurse {\nhints hints\nreach 127.0.0.0/8\n}\n}")
	expect(t, h.Ask(t, s.Addr, "away.nsec.tld", dns.TypeA), "ad=true", "192.0.2.1")
}

func commands(t *testing.T, w *world) {
	s := w.start("", w.validate(), "nta {\nrecheck 100ms authoritative\n}")
	expect(t, h.Ask(t, s.Addr, "www.expired.tld", dns.TypeA), "SERVFAIL", "EDE: 7")
	h.Dnskeel(t, s.Dir, "nta", "add", "expired.tld")
	expect(t, h.Ask(t, s.Addr, "www.expired.tld", dns.TypeA), "192.0.2.1", "EDE: 33")
	h.Dnskeel(t, s.Dir, "nta", "add", "half.tld")
	h.Eventually(t, "the recheck", func() bool {
		return strings.Contains(h.Dnskeel(t, s.Dir, "nta", "history").Stdout, "validated")
	})

	metrics := h.Port(t)
	s = w.start("", "prometheus "+h.Addr(metrics))
	h.Ask(t, s.Addr, "www.nsec.tld", dns.TypeA)
	if r := h.Dnskeel(t, s.Dir, "flush", "."); r.Status != 0 ||
		h.Metric(t, metrics, "coredns_recurse_cache_entries") > 0 {
		t.Errorf("flush without validate: %+v", r)
	}

	for command, want := range map[string]string{
		"why www.nsec.tld": "\nsecure", "why www.child.beside-strips.tld": "\nsecure",
		"why tobroken.nsec.tld":                            "nta add expired.tld",
		"why www.dead.tld":                                 "no name server",
		"caa check --issuer other.example policy.same.tld": "denied", "why a --resolver 127.0.0.1": "does not go with",
	} {
		r := h.Dnskeel(t, w.Dir,
			append(strings.Fields(command), "--recurse", "--hints", "hints", "--trust-anchor", w.Anchor)...)
		if !strings.Contains(strings.ToLower(r.Stdout+r.Stderr), want) {
			t.Errorf("%s: %+v", command, r)
		}
	}
}

func ipv6(t *testing.T, w *world) {
	probe, err := net.ListenPacket("udp", "[::1]:0")
	if err != nil {
		t.Skip("SKIPPED: this kernel has no IPv6")
	}
	h.Must(t, probe.Close())
	six := h.ServeZone(t, "six.tld", w.File("six.tld."))
	h.MockAt(t, "[::1]:53", func(out dns.ResponseWriter, query *dns.Msg) {
		if reply, err := dns.Exchange(query, six); err == nil {
			_ = out.WriteMsg(reply)
		}
	})
	expect(t, h.Ask(t, w.start("", w.validate()).Addr, "www.six.tld", dns.TypeA), "ad=true")
	expect(t, h.Ask(t, w.start("ipv6 off", w.validate()).Addr, "www.six.tld", dns.TypeA), "SERVFAIL")
}
