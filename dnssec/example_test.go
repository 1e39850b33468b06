package dnssec_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

func Example() {
	// A stand-in for a resolver, whose one zone was last signed long ago.
	key := &dns.DNSKEY{
		Hdr: dns.RR_Header{Name: "example.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}, Flags: 257, Protocol: 3,
		Algorithm: dns.ED25519,
	}
	key.PublicKey = "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik="
	signed := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	sig := &dns.RRSIG{
		KeyTag: key.KeyTag(), SignerName: "example.", Algorithm: dns.ED25519, Inception: uint32(signed.Unix()),
		Expiration: uint32(signed.AddDate(0, 0, 7).Unix()),
	}
	if err := sig.Sign(ed25519.NewKeyFromSeed(make([]byte, 32)), []dns.RR{key}); err != nil {
		log.Fatal(err)
	}
	exchange := func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		reply := new(dns.Msg).SetReply(query)
		reply.Answer = []dns.RR{key, sig}
		return reply, nil
	}

	for _, days := range []int{1, 10} {
		validator, err := dnssec.New(dnssec.Config{
			Anchors:       []*dns.DS{key.ToDS(dns.SHA256)}, // on the Internet, dnssec.RootAnchors()
			Exchange:      exchange,
			SignatureTime: signed.AddDate(0, 0, days),
		})
		if err != nil {
			log.Fatal(err)
		}
		result := validator.Resolve(context.Background(), "example.", dns.TypeDNSKEY)
		fmt.Printf("day %d: %s, reason %q\n", days, result.Status, result.Reason)
	}
	// Output:
	// day 1: secure, reason ""
	// day 10: bogus, reason "signature_expired"
}
