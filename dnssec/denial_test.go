package dnssec

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestNSECProofs(t *testing.T) {
	const apex = "example. NSEC a.example. NS SOA RRSIG NSEC"
	for name, c := range map[string]struct {
		question string
		rcode    int
		proof    []string
		want     Reason
	}{
		"name error":          {"b.example. A", 3, []string{apex, "a.example. NSEC c.example. A"}, "secure"},
		"wildcard not denied": {"b.example. A", 3, []string{"a.example. NSEC c.example. A"}, ProofMissing},
		"name exists": {
			"a.example. A", 3, []string{apex, "a.example. NSEC c.example. TXT"}, ProofMissing,
		},
		"empty non-terminal": {
			"c.example. A", 3, []string{apex, "a.example. NSEC x.c.example. A"}, ProofMissing,
		},
		"below a delegation": {
			"x.a.example. A", 3, []string{apex, "a.example. NSEC c.example. NS DS"}, ProofMissing,
		},
		"below a DNAME": {
			"x.a.example. A", 3, []string{apex, "a.example. NSEC c.example. DNAME"}, ProofMissing,
		},
		"parent denies child's data": {"a.example. A", 0, []string{"a.example. NSEC c.example. NS DS"}, ProofMissing},
		"type is there":              {"a.example. A", 0, []string{"a.example. NSEC c.example. A"}, ProofMissing},
		"alias is there":             {"a.example. A", 0, []string{"a.example. NSEC c.example. CNAME"}, ProofMissing},
		"ANY has data":               {"a.example. ANY", 0, []string{"a.example. NSEC c.example. A"}, ProofMissing},
		"wildcard has the type":      {"b.example. A", 0, []string{"*.example. NSEC c.example. A"}, ProofMissing},
		"compact denial": {
			"b.example. A", 0, []string{`b.example. NSEC \000.b.example. RRSIG NSEC NXNAME`}, "secure",
		},
		"compact denial, restored": {
			"b.example. A", 3, []string{`b.example. NSEC \000.b.example. RRSIG NSEC NXNAME`}, "secure",
		},
		"compact empty non-terminal": {
			"b.example. A", 0, []string{`b.example. NSEC \000.b.example. RRSIG NSEC`}, "secure",
		},
		"compact NODATA as NXDOMAIN": {
			"b.example. A", 3, []string{`b.example. NSEC \000.b.example. RRSIG NSEC`}, ProofMissing,
		},
		"compact denial of the child": {
			"x.b.example. A", 3, []string{`b.example. NSEC \000.b.example. RRSIG NSEC NXNAME`}, ProofMissing,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld()
			w.answer(c.question, nil, append(w.example.soa(), w.example.sign(c.proof...)...)...).Rcode = c.rcode
			for _, rr := range w.expect(t, c.question, c.want).Authority {
				if rr.Header().Ttl != 60 {
					t.Errorf("not the SOA's minimum: %v", rr)
				}
			}
		})
	}
}

func renamed(set []dns.RR, name string) []dns.RR {
	for _, rr := range set {
		rr.Header().Name = name
	}
	return set
}

// CVE-2017-15105
func TestExpandedNSECProvesNothing(t *testing.T) {
	w := newWorld()
	w.answer("www.example. A", nil,
		append(w.example.soa(), renamed(w.example.sign("*.example. NSEC z.example. TXT"), "www.example.")...)...)
	w.expect(t, "www.example. A", ProofMissing, "made from a wildcard")
}

func TestWildcardNeedsTheClosestEncloser(t *testing.T) {
	w := newWorld()
	w.answer("x.b.example. A", renamed(w.example.sign("*.example. A 192.0.2.1"), "x.b.example."),
		w.example.sign("a.example. NSEC c.example. A")...)
	w.expect(t, "x.b.example. A", "secure")
	w.replies["x.b.example. A"].Ns = w.example.sign("b.example. NSEC c.example. A")
	w.expect(t, "x.b.example. A", ProofMissing)
}

// onlyNSEC3 returns the record of a zone that has nothing but its apex.
func onlyNSEC3(zone string, flags, iterations int) string {
	hash := dns.HashName(zone, dns.SHA1, uint16(iterations), "ab")
	return fmt.Sprintf("%s.%s NSEC3 1 %d %d ab %[1]s NS SOA", hash, strings.TrimPrefix(zone, "."), flags, iterations)
}

func TestNSEC3Proofs(t *testing.T) {
	w := newWorld()
	deny := func(s signer, question string, proof []dns.RR) {
		w.answer(question, nil, append(s.soa(), proof...)...).Rcode = dns.RcodeNameError
	}
	deny(w.root, "nope. A", w.root.sign(onlyNSEC3(".", 0, 0)))
	w.expect(t, "nope. A", "secure")
	deny(w.example, "example. A", w.example.sign(onlyNSEC3("example.", 0, 0)))
	w.expect(t, "example. A", ProofMissing) // a match is no cover
	for _, c := range []struct {
		flags, iterations int
		want              Reason
	}{{0, 50, "secure"}, {1, 0, OptOut}, {2, 0, ProofMissing}, {0, 51, NSEC3Iterations}} {
		deny(w.example, "x.example. A", w.example.sign(onlyNSEC3("example.", c.flags, c.iterations)))
		w.expect(t, "x.example. A", c.want)
	}
	// The count is believed only once its signature holds.
	forged := w.example.sign(onlyNSEC3("example.", 0, 0))
	forged[0].(*dns.NSEC3).Iterations = 500
	deny(w.example, "x.example. A", forged)
	w.expect(t, "x.example. A", SignatureInvalid)
}

func TestLimitNSEC3Hashes(t *testing.T) {
	w := newWorld()
	question, proof := strings.Repeat("a.", 120)+"example. A", w.example.soa()
	for iterations := range 3 {
		proof = append(proof, w.example.sign(onlyNSEC3("example.", 0, iterations))...)
		w.answer(question, nil, proof...).Rcode = dns.RcodeNameError
		w.expect(t, question, []Reason{"secure", "secure", LimitExceeded}[iterations])
	}
}

func TestAliases(t *testing.T) {
	w := newWorld()
	w.answer("www.example. A", w.example.sign(www))
	w.answer("a.example. A", w.example.sign("a.example. CNAME www.example."))
	w.answer("www.example. DS", nil, append(w.example.soa(), w.example.sign("www.example. NSEC z.example. A")...)...)
	if r := w.expect(t, "a.example. A", "secure"); len(r.Answer) != 4 {
		t.Errorf("an unfinished chain was not followed: %v", r.Answer)
	}
	w.answer("a.example. A", w.example.sign("a.example. CNAME b.example.", "b.example. CNAME a.example."))
	w.expect(t, "a.example. A", UpstreamError, "loop")

	dname := w.example.sign("d.example. DNAME example.", www)
	w.answer("www.d.example. A", append(dname, records("www.d.example. CNAME evil.example.")...))
	w.expect(t, "www.d.example. A", Contradiction)

	long := strings.Repeat(strings.Repeat("x", 60)+".", 3)
	w.answer(long+"d.example. A", w.example.sign("d.example. DNAME "+long)).Rcode = dns.RcodeYXDomain
	if r := w.expect(t, long+"d.example. A", "secure"); r.Rcode != dns.RcodeYXDomain {
		t.Errorf("rcode %d", r.Rcode)
	}
}

func TestNothingAboveATrustAnchorHasASay(t *testing.T) {
	w := newWorld()
	w.config.Anchors = []*dns.DS{w.example.key.ToDS(dns.SHA256)}
	w.answer("other. A", records("other. A 192.0.2.1"))
	if r := w.expect(t, "other. A", NoTrustAnchor); r.Failed() {
		t.Error("a name under no anchor must resolve")
	}
	w.answer("www.example. DS", nil, append(w.example.soa(), w.example.sign("www.example. NSEC z.example. A")...)...)
	w.answer("www.example. A", records(". DNAME other.", "www.example.other. A 192.0.2.66"))
	w.expect(t, "www.example. A", ProofMissing)
	w.answer("www.example. A", nil, w.root.soa()...).Rcode = dns.RcodeNameError
	w.expect(t, "www.example. A", ProofMissing)
	w.answer("www.example. A", w.root.sign(www))
	w.expect(t, "www.example. A", SignatureMissing)
}

func TestPrivateReverseZones(t *testing.T) {
	w := newWorld()
	w.config.Insecure = PrivateReverseZones(w.config.Anchors)
	for address, want := range map[string]Reason{
		"10.96.0.1": ConfiguredInsecure, "172.31.0.1": ConfiguredInsecure, "100.64.0.1": ConfiguredInsecure,
		"fd00::1": ConfiguredInsecure, "::1": ConfiguredInsecure, "172.32.0.1": NetworkError,
	} {
		question := must(dns.ReverseAddr(address)) + " PTR"
		w.answer(question, records(question+" host."))
		w.expect(t, question, want)
	}
	site := newSigner("10.in-addr.arpa.", 257)
	w.delegate(w.root, site)
	w.config.Anchors = append(w.config.Anchors, site.key.ToDS(dns.SHA256))
	w.config.Insecure = PrivateReverseZones(w.config.Anchors)
	w.answer("10.in-addr.arpa. SOA", site.soa())
	w.expect(t, "10.in-addr.arpa. SOA", "secure")
}

func TestRFC7646Section3NegativeAnchorWinsAtATrustAnchor(t *testing.T) {
	w := newWorld()
	w.config.Anchors = append(w.config.Anchors, w.example.key.ToDS(dns.SHA256))
	w.config.Negative = func(string) (NegativeAnchor, bool) {
		return NegativeAnchor{"example.", testTime.Add(time.Hour)}, true
	}
	w.answer("www.example. A", records(www))
	w.expect(t, "www.example. A", UnderNegativeAnchor, "example. until 2030-01-01T01:00:00Z")
}

func TestRFC7646Section2_1ValidationResumesAtALowerTrustAnchor(t *testing.T) {
	w, lower := newWorld(), newSigner("lower.example.", 257)
	w.delegate(w.example, lower)
	delete(w.replies, "example. DNSKEY")
	w.config.Anchors = append(w.config.Anchors, lower.key.ToDS(dns.SHA256))
	w.config.Negative = func(string) (NegativeAnchor, bool) {
		return NegativeAnchor{"example.", testTime.Add(time.Hour)}, true
	}
	w.answer("lower.example. A", lower.sign("lower.example. A 192.0.2.1"))
	w.expect(t, "lower.example. A", "secure")
	w.answer("lower.example. A", records("lower.example. A 192.0.2.1"))
	w.expect(t, "lower.example. A", SignatureMissing)
}

// FuzzReply holds that no reply makes the validator panic, or vouch for an
// address that was never signed.
func FuzzReply(f *testing.F) {
	w := newWorld()
	for _, m := range []*dns.Msg{
		{Answer: w.example.sign(www)},
		{Answer: append(w.example.sign("example. DNAME example."), w.example.sign("www.example. CNAME a.example.")...)},
		{Ns: append(w.example.soa(), w.example.sign(onlyNSEC3("example.", 1, 1), "a.example. NSEC z.example. A")...)},
	} {
		f.Add(must(m.Pack()))
	}
	v := must(New(w.config))
	f.Fuzz(func(t *testing.T, wire []byte) {
		m := new(dns.Msg)
		if m.Unpack(wire) != nil {
			return
		}
		r := v.Using(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			if reply, err := w.exchange(ctx, query); err == nil {
				return reply, nil
			}
			m.Question = query.Question
			return m, nil
		}).Resolve(t.Context(), "www.example.", dns.TypeA)
		for _, rr := range r.Answer {
			if a, ok := rr.(*dns.A); ok && r.Status == Secure && a.A.String() != "192.0.2.1" {
				t.Fatalf("vouched for %v", a)
			}
		}
	})
}

// withUnsignedChild adds the unsigned zone "plain.example.".
func withUnsignedChild() *world {
	w := newWorld()
	w.answer("plain.example. DS", nil,
		append(w.example.soa(), w.example.sign("plain.example. NSEC z.example. NS")...)...)
	return w
}

func TestSloppyServersOfUnsignedZones(t *testing.T) {
	w := withUnsignedChild()
	for _, soa := range [][]dns.RR{nil, w.example.soa()[:1], w.example.soa()} {
		w.answer("www.plain.example. AAAA", nil, soa...)
		w.expect(t, "www.plain.example. AAAA", UnsignedDelegation)
	}
	w.answer("island.plain.example. A",
		newSigner("island.plain.example.", 257).sign("island.plain.example. A 192.0.2.1"))
	w.answer("island.plain.example. DS", nil).Rcode = dns.RcodeServerFailure
	w.expect(t, "island.plain.example. A", UnsignedDelegation)
}

func TestOptOutExcusesNoMissingProof(t *testing.T) {
	w := newWorld()
	w.answer("x.example. DS", nil, append(w.example.soa(), w.example.sign(onlyNSEC3("example.", 1, 0))...)...)
	w.answer("x.example. A", nil, w.example.soa()...).Rcode = dns.RcodeNameError
	w.expect(t, "x.example. A", ProofMissing)
}

func TestForgerDoesNotPickTheSideOfACut(t *testing.T) {
	w := withUnsignedChild()
	reply := w.replies["plain.example. DS"]
	reply.Answer = records("plain.example. CNAME x.plain.example.", "x.plain.example. DS 1 15 2 00")
	w.expect(t, "plain.example. DS", SignatureMissing)

	w.config.Anchors = []*dns.DS{w.example.key.ToDS(dns.SHA256)}
	w.answer("example. NSEC", records("example. NSEC evil.example. NS"))
	w.expect(t, "example. NSEC", ProofMissing)
}
