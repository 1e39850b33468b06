package record

import (
	"testing"

	"github.com/miekg/dns"
)

// FuzzData checks that any data that we take in leaves byte for byte.
func FuzzData(f *testing.F) {
	f.Add(dns.TypeCAA, "\x00\x05issuea\\b")
	f.Add(dns.TypeURI, "\x00\x01\x00\x01\\000")
	f.Add(dns.TypeTXT, "\x00\x03\\\"\xff")
	f.Add(dns.TypeTXT, "")
	f.Add(dns.TypeMX, "\x00\x01\x03A.b\x00")
	f.Add(dns.TypeAAAA, "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\x01\x02\x03\x04")
	f.Add(dns.TypeNSEC, "\x01A\x00\x00\x02\x40\x00")
	f.Add(dns.TypeNSEC3, "\x01\x00\x00\x00\x00\x01a\x00\x01\x40")
	f.Add(dns.TypeRRSIG, "0123456789abcdefgh\x01a\x00sig")
	f.Add(dns.TypeSVCB, "\x00\x01\x00\x00\x01\x00\x03\x02h2")
	f.Add(dns.TypeAPL, "\x00\x01\x08\x02\x0a\x00")
	f.Add(dns.TypeDS, "\x00")
	f.Fuzz(func(t *testing.T, rrtype uint16, data string) {
		if !IsData(rrtype) || !Valid(rrtype, data) || len(data) > 60000 {
			return
		}
		for _, rr := range []dns.RR{RR("a.", rrtype, 1, data), RawRR("a.", rrtype, 1, data)} {
			var p Parser
			if r, err := p.Pack(rr); err != nil || string(r.Data) != data || r.Type != rrtype {
				t.Fatalf("%T gives %q: %v", rr, r.Data, err)
			}
		}
	})
}

func TestCommonTypesKeepTheirGoTypes(t *testing.T) {
	for _, text := range []string{
		`CAA 0 issue "ca.test"`, "NSEC b. A RRSIG", "DS 1 13 2 abcd", "HTTPS 1 . alpn=h2",
		"NSEC3 1 0 0 - 2t7b4g4vsa5smi47k61mv5bv1a22bojr A",
	} {
		rr, err := dns.NewRR("a. 1 " + text)
		if err != nil {
			t.Fatal(err)
		}
		var p Parser
		r, err := p.Pack(rr)
		if _, opaque := RR("a.", r.Type, 1, string(r.Data)).(*dns.RFC3597); err != nil || opaque {
			t.Errorf("%s is opaque: %v", text, err)
		}
	}
}
