package packed

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/message"
)

func query(t testing.TB, edit func(*dns.Msg)) []byte {
	m := new(dns.Msg).SetQuestion("wWw.Example.", dns.TypeA).SetEdns0(1232, true)
	edit(m)
	wire, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

func withOptions(options ...dns.EDNS0) func(*dns.Msg) {
	return func(m *dns.Msg) { m.IsEdns0().Option = options }
}

func cookieOf(length int) dns.EDNS0 {
	return &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: strings.Repeat("ab", length)}
}

var parsed = map[string]func(*dns.Msg){
	"plain":    func(*dns.Msg) {},
	"no EDNS":  func(m *dns.Msg) { m.Extra = nil },
	"flags":    func(m *dns.Msg) { m.RecursionDesired, m.AuthenticatedData, m.CheckingDisabled = false, true, true },
	"the root": func(m *dns.Msg) { m.Question[0].Name = "." },
	"cookie":   withOptions(cookieOf(24)),
}

var left = map[string]func(*dns.Msg){
	"a reply":        func(m *dns.Msg) { m.Response = true },
	"NOTIFY":         func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify },
	"TC":             func(m *dns.Msg) { m.Truncated = true },
	"two questions":  func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) },
	"class CH":       func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS },
	"AXFR":           func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR },
	"an escape":      func(m *dns.Msg) { m.Question[0].Name = `a\.b.` },
	"EDNS version 1": func(m *dns.Msg) { m.IsEdns0().SetVersion(1) },
	"an EDNS flag":   func(m *dns.Msg) { m.IsEdns0().SetZ(1) },
	"two OPT":        func(m *dns.Msg) { m.SetEdns0(512, false) },
	"TSIG":           func(m *dns.Msg) { m.Extra = nil; m.SetTsig("key.", dns.HmacSHA256, 300, 0) },
	"NSID":           withOptions(&dns.EDNS0_NSID{Code: dns.EDNS0NSID}),
	"a short cookie": withOptions(cookieOf(9)),
	"two cookies":    withOptions(cookieOf(8), cookieOf(8)),
}

func TestParseTakesOnlyEverydayQueries(t *testing.T) {
	var q Query
	for name, edit := range parsed {
		wire := query(t, edit)
		if !q.Parse(wire) || q.Parse(append(wire, 0)) {
			t.Errorf("%s is not taken, or is with a byte more", name)
		}
		for end := range wire {
			if q.Parse(wire[:end]) {
				t.Errorf("%s is taken when cut to %d bytes", name, end)
			}
		}
	}
	for name, edit := range left {
		if q.Parse(query(t, edit)) {
			t.Errorf("%s is taken", name)
		}
	}
}

// Whatever Parse takes, miekg/dns reads alike, and a reply is the same bytes by both ways.
func FuzzParse(f *testing.F) {
	for _, edits := range []map[string]func(*dns.Msg){parsed, left} {
		for _, edit := range edits {
			f.Add(query(f, edit))
		}
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		var q Query
		if !q.Parse(wire) {
			return
		}
		m := new(dns.Msg)
		if err := m.Unpack(wire); err != nil {
			t.Fatal(err)
		}
		want := QueryOf(dnsname.Of(m.Question[0].Name), m)
		if q.Name != want.Name || q.Type != want.Type || q.AD != want.AD || q.DO != want.DO || q.Size != want.Size ||
			q.Cookie != nil && m.IsEdns0().Option[0].String() != hex.EncodeToString(q.Cookie) {
			t.Fatalf("got %+v of %v", q, m)
		}
		r := Reply{Rcode: dns.RcodeNameError, AA: true, AD: true, Options: []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: 3}}}
		r.Add(message.Answer, Record{Type: dns.TypeCNAME, TTL: 1, Data: "\x01B\x00"})
		r.Add(message.Authority, Record{Owner: "\x01B\x00", Type: dns.TypeA, TTL: 2, Data: "\xc0\x00\x02\x01"})
		r.Add(message.Additional, Record{Type: dns.TypeCAA, TTL: 3, Data: "\x00\x01a\\b"})
		viaMsg, err := r.Msg(m).Pack()
		direct, ok := r.Append(nil, &q, q.Size, len(viaMsg))
		if err != nil || !ok || !bytes.Equal(direct, viaMsg) {
			t.Fatalf("%v:\n%x\n%x", err, direct, viaMsg)
		}
		if _, ok := r.Append(nil, &q, q.Size, len(viaMsg)-1); ok {
			t.Fatal("the reply is past its limit")
		}
	})
}
