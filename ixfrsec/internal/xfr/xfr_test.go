package xfr

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

var (
	origin = dnsname.MustParse("example.")
	key    = &Key{
		Name: dnsname.MustParse("xfr."), Algorithm: dnsname.MustParse(dns.HmacSHA256), Secret: []byte("secret"),
	}
)

// spliced signs as miekg/dns does, with unsigned messages behind the prior MAC.
type spliced struct {
	dns.TsigProvider
	unsigned []byte
}

func (s spliced) Generate(msg []byte, _ *dns.TSIG) ([]byte, error) {
	const priorMAC = 2 + sha256.Size
	h := hmac.New(sha256.New, key.Secret)
	h.Write(slices.Concat(msg[:priorMAC], s.unsigned, msg[priorMAC:]))
	return h.Sum(nil), nil
}

func TestTSIG(t *testing.T) {
	// One letter a message: signed, unsigned, tampered with (and unsigned), or signed an hour ago.
	for pattern, problem := range map[string]string{
		"s":                                  "",
		"sss":                                "",
		"suusus":                             "",
		"s" + strings.Repeat("u", 99) + "s":  "",
		"s" + strings.Repeat("u", 100) + "s": "more than 99 messages",
		"us":                                 "the reply is not signed",
		"ssu":                                "the last message is not signed",
		"sts":                                "BADSIG",
		"o":                                  "BADTIME",
	} {
		e, packed, err := newExchange(question(origin, dns.TypeAXFR), origin, key)
		request := new(dns.Msg)
		if err != nil || request.Unpack(packed) != nil ||
			dns.TsigVerify(packed, base64.StdEncoding.EncodeToString(key.Secret), "", false) != nil {
			t.Fatalf("the request is bad: %v", err)
		}
		mac, unsigned := request.IsTsig().MAC, []byte(nil)
		for i, kind := range pattern {
			m := new(dns.Msg).SetReply(request)
			switch at := time.Now(); kind {
			case 'u', 't':
				packed, _ = m.Pack()
				unsigned = append(unsigned, packed...)
				if kind == 't' {
					packed[2] ^= 4
				}
			case 'o':
				at = at.Add(-time.Hour)
				fallthrough
			default:
				packed, mac, _ = dns.TsigGenerateWithProvider(m.SetTsig("xfr.", dns.HmacSHA256, 300, at.Unix()),
					spliced{unsigned: unsigned}, mac, i > 0)
				unsigned = nil
			}
			if err = e.take(packed, nil); err != nil {
				break
			}
		}
		if err == nil {
			err = e.authentic()
		}
		if (err == nil) != (problem == "") || err != nil && !strings.Contains(err.Error(), problem) {
			t.Errorf("%s: got %v, want %q", pattern, err, problem)
		}
	}
}

func message(lines ...string) []byte {
	m := question(origin, dns.TypeIXFR)
	m.Response, m.Compress = true, true
	for _, line := range lines {
		if len(line) == 1 {
			line = "example. SOA a.example. b.example. " + line + " 1 1 1 1"
		}
		rr, _ := dns.NewRR(line)
		m.Answer = append(m.Answer, rr)
	}
	m.SetEdns0(1232, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EXPIRE{Expire: 5}}
	m.Extra = append(m.Extra, &dns.TSIG{
		Hdr: dns.RR_Header{Name: "xfr.", Rrtype: dns.TypeTSIG}, Algorithm: dns.HmacSHA256, MACSize: 1,
		MAC: hex.EncodeToString([]byte{1}),
	})
	packed, _ := m.Pack()
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...)
}

// read takes a TCP stream as the reply to an IXFR from serial 1.
func read(data []byte, incremental, signed bool) (Result, bool) {
	e, s := exchange{origin: origin, qtype: dns.TypeIXFR}, stream{
		origin: origin, limits: Limits{1000, 1 << 20}, incremental: incremental, at: 1,
	}
	if signed {
		e.session = newSession(key)
	}
	for len(data) >= 2 && !s.done() {
		end := min(len(data), 2+int(binary.BigEndian.Uint16(data)))
		if e.take(data[2:end], s.record) != nil {
			return Result{}, false
		}
		data = data[end:]
	}
	return s.Result, s.done()
}

// FuzzStream checks that whatever we accept is a zone that can be stored and read again.
func FuzzStream(f *testing.F) {
	first := message("1", "a.example. MX 1 B.example.", "example. NS a.example.", "1")
	f.Add(first, false, false)
	f.Add(first, false, true)
	f.Add(append(message("3", "1", "a.example. MX 1 b.example.", "2"),
		message("2", "3", `*.example. NAPTR 1 1 "" "" "" .`, "example. ZONEMD 3 1 1 00", "3")...), true, false)
	held, ok := read(first, false, false)
	if !ok {
		f.Fatal("the seed is no transfer")
	}
	f.Fuzz(func(t *testing.T, data []byte, incremental, signed bool) {
		r, ok := read(data, incremental, signed)
		if ok && signed {
			t.Fatal("a forged signature passed")
		}
		v := r.Zone
		if !ok || v == nil && r.Deltas == nil {
			return
		}
		if v == nil {
			v = held.Zone
		}
		for _, d := range r.Deltas {
			var err error
			if v, d, err = v.Apply(d); err != nil {
				return
			}
			if !d.Advances() {
				t.Fatal("a delta does not advance")
			}
		}
		var list []byte
		for n := range v.Nodes() {
			list = zone.AppendNode(list, n)
			for rr := range n.RRs().All() {
				_ = record.RR(n.Owner(origin), rr.Type, rr.TTL, rr.Data).String()
			}
		}
		_ = v.VerifyDigest()
		if _, err := zone.ParseList(string(list), origin); err != nil || v.Serial() != r.Serial {
			t.Fatalf("serial %d, announced as %d: %v", v.Serial(), r.Serial, err)
		}
	})
}
