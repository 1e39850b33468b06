package dnssec

import (
	"context"
	"crypto"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// These tests make the replies that no real server sends. What real ones do is
// in test/validate. Signing is miekg/dns's, which shares no code with ours.

var testTime = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func records(lines ...string) (all []dns.RR) {
	for _, line := range lines {
		all = append(all, must(dns.NewRR(line)))
	}
	return all
}

type signer struct {
	key     *dns.DNSKEY
	private crypto.Signer
}

func newSigner(zone string, flags uint16) signer {
	for {
		key := &dns.DNSKEY{
			Hdr: dns.RR_Header{Name: zone, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 3600}, Flags: flags,
			Protocol: 3, Algorithm: dns.ED25519,
		}
		private := must(key.Generate(256))
		if key.KeyTag() != 0 { // Sign refuses tag 0
			return signer{key, private.(crypto.Signer)}
		}
	}
}

// signAt returns the RRSet and a signature valid between two offsets from testTime.
func (s signer) signAt(from, to time.Duration, set []dns.RR) []dns.RR {
	sig := &dns.RRSIG{
		Hdr: dns.RR_Header{Ttl: set[0].Header().Ttl}, KeyTag: s.key.KeyTag(), SignerName: s.key.Hdr.Name,
		Algorithm: s.key.Algorithm,
		Inception: uint32(testTime.Add(from).Unix()), Expiration: uint32(testTime.Add(to).Unix()),
	}
	if err := sig.Sign(s.private, set); err != nil {
		panic(err)
	}
	return append(set[:len(set):len(set)], sig)
}

func (s signer) signSet(set ...dns.RR) []dns.RR { return s.signAt(-time.Hour, 24*time.Hour, set) }

// sign makes an RRSet of each line.
func (s signer) sign(lines ...string) (all []dns.RR) {
	for _, rr := range records(lines...) {
		all = append(all, s.signSet(rr)...)
	}
	return all
}

func (s signer) soa() []dns.RR { return s.sign(s.key.Hdr.Name + " 300 SOA ns. host. 1 1 1 1 60") }

// world is a signed root with the signed child "example.".
type world struct {
	root, example signer
	replies       map[string]*dns.Msg
	lookups       int
	config        Config
}

func newWorld() *world {
	w := &world{root: newSigner(".", 257), example: newSigner("example.", 257), replies: map[string]*dns.Msg{}}
	w.answer(". DNSKEY", w.root.signSet(w.root.key))
	w.delegate(w.root, w.example)
	w.config = Config{Anchors: []*dns.DS{w.root.key.ToDS(dns.SHA256)}, Exchange: w.exchange, Now: func() time.Time {
		return testTime
	}}
	return w
}

func (w *world) delegate(parent, child signer) {
	w.answer(child.key.Hdr.Name+" DS", parent.signSet(child.key.ToDS(dns.SHA256)))
	w.answer(child.key.Hdr.Name+" DNSKEY", child.signSet(child.key))
}

func (w *world) answer(question string, answer []dns.RR, authority ...dns.RR) *dns.Msg {
	w.replies[question] = &dns.Msg{Answer: answer, Ns: authority}
	return w.replies[question]
}

func (w *world) exchange(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
	w.lookups++
	q := query.Question[0]
	m := w.replies[q.Name+" "+dns.Type(q.Qtype).String()]
	if m == nil {
		return nil, errors.New("no such reply")
	}
	m = m.Copy()
	m.Question = query.Question
	reply := new(dns.Msg)
	return reply, reply.Unpack(must(m.Pack()))
}

// expect resolves "NAME TYPE" with an empty cache. want is a Reason, or "secure".
func (w *world) expect(t *testing.T, question string, want Reason, detail ...string) Result {
	t.Helper()
	name, qtype, _ := strings.Cut(question, " ")
	r := must(New(w.config)).Resolve(t.Context(), name, dns.StringToType[qtype])
	if r.Reason != want && Reason(r.Status) != want || !strings.Contains(r.Detail, strings.Join(detail, "")) {
		t.Errorf("%s: got %+v, want %s %q", question, r.Verdict, want, detail)
	}
	return r
}
