package dnssec

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestNoVerdictOutlivesTheProofAboveIt(t *testing.T) {
	r := newRolling(t)
	r.answer("example. DS", nil, slices.Concat(r.root.sign(". 1 SOA ns. host. 1 1 1 1 1"),
		r.root.sign("example. 1 NSEC z. NS RRSIG NSEC"))...)
	child := newSigner("child.example.", 257)
	r.delegate(r.example, child)
	forged := child.sign("www.child.example. 86400 A 192.0.2.1")
	forged[0] = records("www.child.example. 86400 A 192.0.2.66")[0]
	r.answer("www.child.example. A", forged)
	v := must(New(r.config))
	if got := v.Resolve(t.Context(), "www.child.example", dns.TypeA); got.Status != Insecure ||
		got.ProvenUntil.After(testTime.Add(minLinkTTL*time.Second)) {
		t.Errorf("without a DS: %+v", got)
	}
	r.delegate(r.root, r.example)
	r.now += minLinkTTL * time.Second
	if got := v.Resolve(t.Context(), "www.child.example", dns.TypeA); got.Status != Bogus {
		t.Errorf("with a DS: %+v", got.Verdict)
	}
}

func TestMaxKeyTTL(t *testing.T) {
	r := newRolling(t)
	r.config.MaxKeyTTL = time.Second
	v := must(New(r.config))
	for range 2 {
		r.answer("www.example. A", r.example.sign("www.example. 300 A 192.0.2.1"))
		if got := v.Resolve(t.Context(), "www.example", dns.TypeA); got.Status != Secure {
			t.Errorf("%+v", got.Verdict)
		}
		r.example, r.now = newSigner("example.", 257), r.now+time.Second
		r.delegate(r.root, r.example)
	}
}

func TestLimitKeyBytes(t *testing.T) {
	w := newWorld()
	w.config.CacheSize = 1000
	v := must(New(w.config))
	heap := func() int {
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heap()
	for i := range 400 {
		zone := fmt.Sprintf("z%d.", i)
		s := newSigner(zone, 257)
		keys := []dns.RR{s.key}
		for n := range maxKeys - 1 {
			key := *s.key
			modulus := append([]byte{3, 1, 0, 1, 0xff, byte(n)}, bytes.Repeat([]byte{0xff}, 510)...)
			key.Flags, key.Algorithm, key.PublicKey = 256, dns.RSASHA256, base64.StdEncoding.EncodeToString(modulus)
			keys = append(keys, &key)
		}
		w.delegate(w.root, s)
		w.answer(zone+" DNSKEY", s.signSet(keys...))
		if got := v.Resolve(t.Context(), zone, dns.TypeDNSKEY); got.Status != Secure {
			t.Fatalf("%+v", got.Verdict)
		}
		delete(w.replies, zone+" DNSKEY")
	}
	if grown := heap() - before; grown > 8<<20 {
		t.Errorf("the keys take %d bytes", grown)
	}
	runtime.KeepAlive(v)
}

func TestRFC8198(t *testing.T) {
	r := newRolling(t)
	r.config.MaxProofTTL, r.config.Insecure = anHour, []string{"private.example"}
	r.config.Negative = func(name string) (NegativeAnchor, bool) {
		return NegativeAnchor{"nta.example.", testTime.Add(time.Hour)}, dns.IsSubDomain("nta.example.", name)
	}
	apex := r.example.sign("example. 300 NSEC sub.example. NS SOA RRSIG NSEC DNSKEY")
	r.answer("a.example. A", nil, slices.Concat(r.example.soa(), apex)...).Rcode = dns.RcodeNameError
	r.answer("t.example. A", nil, slices.Concat(r.example.soa(), apex,
		r.example.sign("sub.example. 300 NSEC example. NS RRSIG NSEC"))...).Rcode = dns.RcodeNameError
	v := must(New(r.config))
	learn := func() {
		v.Resolve(t.Context(), "a.example", dns.TypeA)
		v.Resolve(t.Context(), "t.example", dns.TypeA)
	}
	expect := func(name string, want bool) {
		t.Helper()
		if got := v.Resolve(t.Context(), name, dns.TypeA); got.Synthesized != want {
			t.Errorf("%s: %+v", name, got)
		}
	}
	learn()
	for name, want := range map[string]bool{
		"b.example": true, "x.y.example": true, "example": true, "sub.example": false, "www.sub.example": false,
		"www.private.example": false, "www.nta.example": false,
	} {
		expect(name, want)
	}
	if v.ResolveUnchecked(t.Context(), NewQuery("b.example", dns.TypeA)).Synthesized {
		t.Error("a client with CD was denied from the cache")
	}
	v.Flush("b.example")
	expect("b.example", false)
	learn()
	r.now += 59 * time.Second
	expect("b.example", true)
	r.now += time.Second
	expect("b.example", false)

	v.cfg.MaxProofTTL = func(string) time.Duration { return 2 * time.Second }
	learn()
	expect("b.example", true)
	r.now += 2 * time.Second
	expect("b.example", false)

	// The zone loses a name, whose record must not hide the longer span.
	r.answer("a.example. A", nil, slices.Concat(r.example.soa(),
		r.example.sign("example. 300 NSEC example. NS SOA RRSIG NSEC DNSKEY"))...).Rcode = dns.RcodeNameError
	v.Resolve(t.Context(), "a.example", dns.TypeA)
	expect("z.example", true)
}

func anHour(string) time.Duration { return time.Hour }

func TestCompactDenial(t *testing.T) {
	w := newWorld()
	for name, types := range map[string]string{"none": "RRSIG NSEC NXNAME", "empty": "RRSIG NSEC"} {
		w.answer(name+".example. A", nil, slices.Concat(w.example.soa(),
			w.example.sign(fmt.Sprintf(`%s.example. 60 NSEC \000.%[1]s.example. %s`, name, types)))...)
		if got := w.expect(t, name+".example A", "secure"); got.CompactNameError != (name == "none") {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestLimitProofBytes(t *testing.T) {
	w := newWorld()
	w.config.MaxProofTTL, w.config.CacheSize = anHour, 100
	v := must(New(w.config))
	apex := slices.Concat(w.example.soa(), w.example.sign("example. 300 NSEC a.example. NS SOA RRSIG NSEC DNSKEY"))
	const spans = 2000
	for i := range spans {
		name := fmt.Sprintf("n%04db.example.", i)
		span := w.example.sign(fmt.Sprintf("n%04da.example. 300 NSEC n%04[1]dz.example. A RRSIG NSEC", i))
		w.answer(name+" A", nil, slices.Concat(apex, span)...).Rcode = dns.RcodeNameError
		v.Resolve(t.Context(), name, dns.TypeA)
	}
	for i, want := range map[int]bool{0: false, spans - 1: true} {
		if got := v.Resolve(t.Context(), fmt.Sprintf("n%04dc.example.", i), dns.TypeA); got.Synthesized != want {
			t.Errorf("span %d: %+v", i, got)
		}
	}
}

func TestLimitZonesWithCachedKeys(t *testing.T) {
	w := newWorld()
	w.config.CacheSize = 10
	v := must(New(w.config))
	for i := range 20 {
		zone := fmt.Sprintf("z%d.", i)
		w.delegate(w.root, newSigner(zone, 257))
		v.Resolve(t.Context(), zone, dns.TypeDNSKEY)
	}
	if got := v.links.lru.Len(); got != 10 {
		t.Errorf("the keys of %d zones are cached", got)
	}
}
