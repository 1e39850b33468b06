package caa

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

// sample is a version 1 archive. Every later release must verify it.
func sample(t testing.TB) ([]byte, dnssec.Config) {
	t.Helper()
	data, err := os.ReadFile("testdata/evidence-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	anchors, err := dnssec.ReadAnchors("testdata/evidence-v1.anchor")
	if err != nil {
		t.Fatal(err)
	}
	return data, dnssec.Config{Anchors: anchors}
}

func TestVersion1Sample(t *testing.T) {
	data, trust := sample(t)
	trust.Now = func() time.Time { return time.Date(2090, 1, 1, 0, 0, 0, 0, time.UTC) }
	r, err := Verify(t.Context(), data, trust)
	if err != nil {
		t.Fatal(err)
	}
	if d := r.Names[0]; r.Outcome != Permitted || !d.Secure || d.Name != "www.example" ||
		d.Record.String() != `0 issue "ca.example.net"` {
		t.Errorf("%+v", d)
	}
	if _, err := Verify(t.Context(), data, dnssec.Config{Anchors: dnssec.RootAnchors()}); err == nil {
		t.Error("verified under other trust anchors")
	}
}

// Release 0.1.0 wrote this archive. It asked the DNS, whose root proved that there is no such name.
func TestReleasedEvidenceOfOnionNames(t *testing.T) {
	data, err := os.ReadFile("testdata/evidence-v1-onion.json")
	if err != nil {
		t.Fatal(err)
	}
	anchors, err := dnssec.ReadAnchors("testdata/evidence-v1-onion.anchor")
	if err != nil {
		t.Fatal(err)
	}
	r, err := Verify(t.Context(), data, dnssec.Config{Anchors: anchors})
	if err != nil || r.Outcome != Permitted || len(r.Names) != 5 {
		t.Fatalf("%+v: %v", r, err)
	}
	for _, d := range r.Names {
		if d.Secure != (d.Name == "example") {
			t.Errorf("%s: secure is %v", d.Name, d.Secure)
		}
	}
	if _, err := Verify(t.Context(), data, dnssec.Config{Anchors: dnssec.RootAnchors()}); err == nil {
		t.Error("verified under other trust anchors")
	}
}

func TestOnlyOldEvidenceRestsOnStaleAnswers(t *testing.T) {
	data, trust := sample(t)
	a, _ := readArchive(data)
	for _, stale := range []uint16{dns.TypeCAA, dns.TypeDNSKEY} {
		trust.Now = func() time.Time { return a.Time }
		trust.Exchange = func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
			q := query.Question[0]
			m, err := a.Replies[slices.IndexFunc(a.Replies, func(r archivedReply) bool {
				return r.Name == q.Name && r.Type == dns.Type(q.Qtype).String()
			})].unpack()
			if q.Qtype == stale {
				m.Extra = nil
				m.SetEdns0(1232, true).IsEdns0().Option = []dns.EDNS0{
					&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeStaleAnswer},
				}
			}
			return m, err
		}
		validator, err := dnssec.New(trust)
		if err != nil {
			t.Fatal(err)
		}
		for lenient, want := range map[bool]Outcome{false: Unknown, true: Permitted} {
			checker := Checker{Exchange: trust.Exchange, Validator: validator, Now: trust.Now, lenient: lenient}
			r, err := checker.Check(t.Context(), a.Request)
			if err != nil || r.Outcome != want || strings.Contains(r.Names[0].Detail, "Stale") == lenient {
				t.Fatalf("%s: %+v: %v", dns.Type(stale), r, err)
			}
			evidence, _ := r.Evidence()
			if r, err = Verify(t.Context(), evidence, trust); err != nil || r.Outcome != want {
				t.Errorf("%s: %+v: %v", dns.Type(stale), r, err)
			}
		}
	}
}

// A forger who makes the checksum anew still cannot get past the signatures.
func TestAlteredEvidence(t *testing.T) {
	data, trust := sample(t)
	reply := func(a *archive, name string) int {
		return slices.IndexFunc(a.Replies, func(r archivedReply) bool { return r.Name == name && r.Type == "CAA" })
	}
	for name, alter := range map[string]func(*archive){
		"issuer":  func(a *archive) { a.Request.Issuers[0] = "ca.example.org" },
		"name":    func(a *archive) { a.Request.Names[0], a.Names[0].Name = "ftp.example", "ftp.example" },
		"outcome": func(a *archive) { a.Outcome = Denied },
		"time":    func(a *archive) { a.Time = a.Time.AddDate(1, 0, 0) },
		"version": func(a *archive) { a.Version++ },
		"proof":   func(a *archive) { i := reply(a, "www.example."); a.Replies = slices.Delete(a.Replies, i, i+1) },
		"record": func(a *archive) {
			r := &a.Replies[reply(a, "example.")]
			a.Request.Issuers[0], r.Message = "ca.example.org", bytes.Replace(r.Message, []byte("example.net"),
				[]byte("example.org"), 1)
		},
	} {
		a, _ := readArchive(data)
		alter(&a)
		careless, _ := json.Marshal(a)
		a.SHA256, _ = a.digest()
		careful, _ := json.Marshal(a)
		for _, forged := range [][]byte{careless, careful} {
			if _, err := Verify(t.Context(), forged, trust); err == nil {
				t.Errorf("%s: verified", name)
			}
		}
	}
}

func TestNoByteOfEvidenceIsFree(t *testing.T) {
	data, trust := sample(t)
	for i := range data {
		for _, bit := range []byte{0x01, 0x20} {
			altered := slices.Clone(data)
			altered[i] ^= bit
			if _, err := readArchive(altered); err == nil {
				t.Errorf("accepted: %q", altered[max(0, i-20):i+1])
			}
		}
	}
	// A reader of the file would see the first outcome, and the decoder the last.
	if _, err := Verify(t.Context(), bytes.Replace(data, []byte("{"), []byte(`{"outcome": "denied",`), 1),
		trust); err == nil {
		t.Error("verified with two outcomes")
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(data, &fields); err != nil {
		t.Fatal(err)
	}
	reordered, _ := json.Marshal(fields)
	if _, err := Verify(t.Context(), reordered, trust); err != nil {
		t.Errorf("in another layout: %v", err)
	}
}

func TestEvidenceLimit(t *testing.T) {
	if _, err := Verify(t.Context(), make([]byte, MaxEvidence+1), dnssec.Config{}); err == nil ||
		!strings.Contains(err.Error(), "limit") {
		t.Error(err)
	}
}

// FuzzVerify mends the checksum, to get at what lies behind it.
func FuzzVerify(f *testing.F) {
	data, trust := sample(f)
	for i := range uint8(5) {
		f.Add(data, i, uint16(40), uint8(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, reply uint8, offset uint16, flip uint8) {
		_, _ = Verify(t.Context(), data, trust)
		var a archive
		if json.Unmarshal(data, &a) != nil || len(a.Replies) == 0 {
			return
		}
		if m := a.Replies[int(reply)%len(a.Replies)].Message; len(m) > 0 {
			m[int(offset)%len(m)] ^= flip
		}
		a.SHA256, _ = a.digest()
		data, _ = json.Marshal(a)
		r, err := Verify(t.Context(), data, trust)
		if err != nil {
			return
		}
		for owner, set := range r.Sets {
			if owner != "example." || len(set) != 1 || set[0].String() != `0 issue "ca.example.net"` {
				t.Fatalf("verified %s %v", owner, set)
			}
		}
	})
}
