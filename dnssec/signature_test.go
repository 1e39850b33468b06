package dnssec

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

const www = "www.example. 3600 A 192.0.2.1"

func TestValidityPeriod(t *testing.T) {
	w := newWorld()
	for _, c := range []struct {
		from, to time.Duration
		want     Reason
		ttl      uint32
	}{
		{-time.Hour, 100 * time.Second, "secure", 100},
		{-time.Hour, -clockSkew, "secure", 0},
		{-time.Hour, -clockSkew - time.Second, SignatureExpired, 0},
		{clockSkew, 2 * time.Hour, "secure", 3600},
		{clockSkew + time.Second, time.Hour, SignatureNotYetValid, 0},
		{time.Minute, -time.Minute, SignatureInvalid, 0},
	} {
		w.answer("www.example. A", w.example.signAt(c.from, c.to, records(www)))
		for _, rr := range w.expect(t, "www.example. A", c.want).Answer {
			if rr.Header().Ttl != c.ttl {
				t.Errorf("%v to %v: TTL %d, want %d", c.from, c.to, rr.Header().Ttl, c.ttl)
			}
		}
	}
}

func TestValidityAcrossTheWrapOf2106(t *testing.T) {
	defer func(was time.Time) { testTime = was }(testTime)
	testTime = time.Unix(1<<32-60, 0)
	w := newWorld()
	w.answer("www.example. A", w.example.sign(www))
	w.expect(t, "www.example. A", "secure")
}

func TestTTLIsCappedByTheOriginal(t *testing.T) {
	w := newWorld()
	for _, rr := range w.answer("www.example. A", w.example.sign(www)).Answer {
		rr.Header().Ttl = 99999
	}
	if r := w.expect(t, "www.example. A", "secure"); r.Answer[0].Header().Ttl != 3600 {
		t.Error(r.Answer)
	}
}

func TestSignerMustBeAboveByWholeLabels(t *testing.T) {
	w := newWorld()
	w.delegate(w.root, newSigner("myexample.", 257))
	w.answer("myexample. A", w.example.sign("myexample. A 192.0.2.66"))
	w.expect(t, "myexample. A", SignatureMissing)
}

func TestDSIsJudgedOnTheParentsSide(t *testing.T) {
	w := newWorld()
	w.answer("example. DS", w.example.signSet(w.example.key.ToDS(dns.SHA256)))
	w.expect(t, "example. DS", SignatureMissing)
	w.answer("example. DS", nil,
		append(w.example.soa(), w.example.sign("example. NSEC www.example. NS SOA RRSIG NSEC")...)...)
	w.expect(t, "example. DS", ProofMissing)
}

func TestCanonicalForm(t *testing.T) {
	w := newWorld()
	set := w.example.signSet(records("www.example. MX 20 b.example.", "www.example. MX 10 zz.example.")...)
	w.answer("www.example. MX",
		append(records("WWW.Example. MX 10 ZZ.example.", "www.example. MX 20 B.EXAMPLE."), set[1:]...))
	if r := w.expect(t, "www.example. MX", "secure"); len(r.Answer) != 3 {
		t.Errorf("want two records and a signature: %v", r.Answer)
	}
	isdn := &dns.RFC3597{
		Hdr: dns.RR_Header{Name: "www.example.", Rrtype: dns.TypeISDN, Class: dns.ClassINET}, Rdata: "03313233",
	}
	w.answer("www.example. ISDN", w.example.signSet(isdn))
	w.expect(t, "www.example. ISDN", "secure")
	for _, data := range []string{`CAA 0 issue "a\\b\200"`, `URI 1 1 "a\\b"`, `NSEC Next.example. A`} {
		question := "www.example. " + strings.Fields(data)[0]
		w.answer(question, w.example.sign("www.example. "+data))
		w.expect(t, question, "secure")
	}
}

func TestKeysThatSignNothing(t *testing.T) {
	for flags, want := range map[uint16]Reason{256: "secure", 256 | dns.REVOKE: KeyMissing, 0: NotZoneKey} {
		w, zsk := newWorld(), newSigner("example.", flags)
		w.answer("example. DNSKEY", w.example.signSet(w.example.key, zsk.key))
		w.answer("www.example. A", zsk.sign(www))
		w.expect(t, "www.example. A", want)
		w.delegate(w.root, zsk)
		w.expect(t, "www.example. A", want)
	}
}

func TestDigests(t *testing.T) {
	w := newWorld()
	w.answer("www.example. A", w.example.sign(www))
	ds := w.example.key.ToDS
	wrong := ds(dns.SHA256)
	wrong.Digest = strings.Repeat("00", 32)
	for _, c := range []struct {
		set  []dns.RR
		want Reason
	}{
		{[]dns.RR{ds(dns.SHA1)}, "secure"},
		{[]dns.RR{ds(dns.SHA384)}, "secure"},
		{[]dns.RR{ds(5)}, UnsupportedDigest}, // miekg/dns takes it for SHA-512
		{[]dns.RR{ds(5), wrong}, KeyMissing},
		{[]dns.RR{ds(dns.SHA1), wrong}, KeyMissing}, // RFC 4509 section 3
	} {
		w.answer("example. DS", w.root.signSet(c.set...))
		w.expect(t, "www.example. A", c.want)
	}
}

// plainRSA signs with keys that crypto/rsa refuses.
type plainRSA struct{ n, d *big.Int }

func (plainRSA) Public() crypto.PublicKey { return nil }

func (k plainRSA) Sign(_ io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	size := (k.n.BitLen() + 7) / 8
	tail := slices.Concat([]byte{0, 0x30, 0x31, 0x30, 13, 6, 9, 96, 134, 72, 1, 101, 3, 4, 2, 1, 5, 0, 4, 32}, digest)
	block := new(big.Int).SetBytes(slices.Concat([]byte{1}, bytes.Repeat([]byte{255}, max(size-2-len(tail), 0)), tail))
	return block.Exp(block, k.d, k.n).FillBytes(make([]byte, size)), nil
}

// rsaSigner multiplies small primes, which is quick and looks no different.
func rsaSigner(bits int, e *big.Int) signer {
	for {
		n, phi := big.NewInt(1), big.NewInt(1)
		for left := bits; left > 0; left = bits - n.BitLen() {
			p := must(rand.Prime(rand.Reader, map[bool]int{true: left, false: 128}[left < 256]))
			n.Mul(n, p)
			phi.Mul(phi, p.Sub(p, big.NewInt(1)))
			if left < 256 {
				break
			}
		}
		s := newSigner("example.", 257)
		s.key.Algorithm = dns.RSASHA256
		s.key.PublicKey = base64.StdEncoding.EncodeToString(slices.Concat([]byte{byte(len(e.Bytes()))}, e.Bytes(),
			n.Bytes()))
		if d := new(big.Int).ModInverse(e, phi); d != nil && n.BitLen() == bits && s.key.KeyTag() != 0 {
			s.private = plainRSA{n, d}
			return s
		}
	}
}

func TestRSAKeys(t *testing.T) {
	for _, c := range []struct {
		bits, exponentBit int
		want              Reason
	}{
		{512, 16, "secure"}, {512, 1, "secure"}, {1024, 32, "secure"}, {1031, 16, "secure"}, {4096, 16, "secure"},
		{504, 16, KeyMissing}, {4104, 16, KeyMissing}, {1024, 64, KeyMissing},
	} {
		w, s := newWorld(), rsaSigner(c.bits, new(big.Int).SetBit(big.NewInt(1), c.exponentBit, 1))
		w.delegate(w.root, s)
		reply := w.answer("www.example. A", s.sign(www))
		w.expect(t, "www.example. A", c.want)
		if c.want == "secure" {
			reply.Answer[0] = records("www.example. A 192.0.2.66")[0]
			w.expect(t, "www.example. A", SignatureInvalid)
		}
	}
}

// withBadSignatures puts n signatures that do not match before the good one.
func withBadSignatures(set []dns.RR, n int) []dns.RR {
	for i := range n {
		bad := dns.Copy(set[len(set)-1]).(*dns.RRSIG)
		bad.Inception -= uint32(i + 1)
		set = slices.Insert(set, len(set)-1, dns.RR(bad))
	}
	return set
}

func TestLimitSignatures(t *testing.T) {
	w := newWorld()
	w.answer("www.example. A", withBadSignatures(w.example.sign(www), 7))
	w.expect(t, "www.example. A", "secure")
	w.answer("www.example. A", withBadSignatures(w.example.sign(www), 8))
	w.expect(t, "www.example. A", LimitExceeded, "8 signatures")
}

func TestLimitKeys(t *testing.T) {
	w := newWorld()
	w.answer("www.example. A", w.example.sign(www))
	keys := []dns.RR{w.example.key}
	for i := 2; len(keys) < 5; i += 2 {
		if len(keys) == 4 {
			w.answer("example. DNSKEY", w.example.signSet(keys...))
			w.expect(t, "www.example. A", "secure")
		}
		// Swapping two bytes at even positions keeps the tag.
		twin, public := *w.example.key, must(base64.StdEncoding.DecodeString(w.example.key.PublicKey))
		public[0], public[i] = public[i], public[0]
		if public[0] != public[i] {
			twin.PublicKey = base64.StdEncoding.EncodeToString(public)
			keys = append(keys, &twin)
		}
	}
	w.answer("example. DNSKEY", w.example.signSet(keys...))
	w.expect(t, "www.example. A", LimitExceeded, "4 keys with one tag")

	for keys = keys[:1]; len(keys) <= 64; {
		keys = append(keys, newSigner("example.", 256).key)
	}
	w.answer("example. DNSKEY", w.example.signSet(keys...))
	w.expect(t, "www.example. A", LimitExceeded, "64 keys in a zone")
}

func aliasChain(s signer, links, badSignatures int) (answer []dns.RR) {
	for i := range links {
		answer = append(answer,
			withBadSignatures(s.sign(fmt.Sprintf("%d.example. CNAME %d.example.", i, i+1)), badSignatures)...)
	}
	return append(answer, s.sign(fmt.Sprintf("%d.example. A 192.0.2.1", links))...)
}

func TestLimitVerificationsAndAliases(t *testing.T) {
	w := newWorld()
	w.answer("0.example. A", aliasChain(w.example, 24, 0))
	w.expect(t, "0.example. A", "secure")
	w.answer("0.example. A", aliasChain(w.example, 25, 0))
	w.expect(t, "0.example. A", LimitExceeded, "24 aliases")
	w.answer("0.example. A", aliasChain(w.example, 4, 7))
	w.expect(t, "0.example. A", LimitExceeded, "32 signature verifications")
}

func TestLimitLookups(t *testing.T) {
	w := newWorld()
	zone := w.example
	for depth := 1; depth <= 40; depth++ {
		child := newSigner("a."+zone.key.Hdr.Name, 257)
		w.delegate(zone, child)
		zone = child
		question := zone.key.Hdr.Name + " A"
		w.answer(question, zone.sign(question+" 192.0.2.1"))
		if depth == 20 { // 43 good signatures, with an empty cache
			w.expect(t, question, "secure")
		}
	}
	w.lookups = 0
	w.expect(t, zone.key.Hdr.Name+" A", LimitExceeded, "64 lookups")
	if w.lookups != 64 {
		t.Errorf("%d lookups", w.lookups)
	}
}

func TestLimitWaivedVerifications(t *testing.T) {
	// An unsigned answer makes us ask for a DS at each label. The keys take 3 signatures, and each denial 2.
	w, name := newWorld(), "example."
	for labels := 1; labels <= 47; labels++ {
		name = "a." + name
		proof := w.example.sign(name + " NSEC \\000." + name + " A RRSIG NSEC")
		w.answer(name+" DS", nil, append(w.example.soa(), proof...)...)
		w.answer(name+" A", records(name+" A 192.0.2.1"))
	}
	w.expect(t, name[2:]+" A", SignatureMissing)
	w.expect(t, name+" A", LimitExceeded, "32 signature verifications")
}
