package plugintest

import (
	"crypto"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// SignedZone starts an upstream for the signed zone "test.". There "good.test"
// has a signed address, and "bad.test" one that its signature does not match. It
// returns a forward directive, and counts the queries for those two. The trust
// anchor is written to the file "anchor".
func (s *Server) SignedZone() (forward string, queries *atomic.Int32) {
	key := &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: "test.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 300},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ED25519,
	}
	private, err := key.Generate(256)
	harness.Must(s.t, err)
	signed := func(rr dns.RR) []dns.RR {
		now := uint32(time.Now().Unix())
		sig := &dns.RRSIG{
			Hdr: dns.RR_Header{Ttl: 300}, Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: "test.",
			Inception: now - 3600, Expiration: now + 3600,
		}
		harness.Must(s.t, sig.Sign(private.(crypto.Signer), []dns.RR{rr}))
		return []dns.RR{rr, sig}
	}
	answers := map[string][]dns.RR{
		"test.":      signed(key),
		"good.test.": signed(Records("good.test. 300 A 127.0.0.1")[0]),
		"bad.test.":  signed(Records("bad.test. 300 A 127.0.0.1")[0]),
	}
	answers["bad.test."][0] = Records("bad.test. 300 A 127.0.0.66")[0]
	s.Write("anchor", key.String())

	queries = new(atomic.Int32)
	return "forward . " + harness.Mock(s.t, func(w dns.ResponseWriter, r *dns.Msg) {
		m, name := new(dns.Msg).SetReply(r), r.Question[0].Name
		if name != "test." {
			queries.Add(1)
		}
		m.Answer, m.RecursionAvailable = answers[name], true
		if name == "bad.test." && !r.CheckingDisabled {
			m.Answer, m.Rcode = nil, dns.RcodeServerFailure // A validating resolver would do so.
		}
		_ = w.WriteMsg(m.SetEdns0(1232, true))
	}), queries
}
