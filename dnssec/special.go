package dnssec

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// PrivateReverseZones returns the reverse zones of address space that is not
// routed on the Internet (RFC 6303, 7793). Sites answer for them without
// signatures, so they belong in Config.Insecure. A site that signs one has a
// trust anchor for it among anchors, and that zone is left out.
func PrivateReverseZones(anchors []*dns.DS) []string {
	v4 := []string{
		"0", "10", "127", "254.169", "168.192", "2.0.192", "100.51.198", "113.0.203", "18.198", "19.198",
		"255.255.255.255",
	}
	for i := 16; i < 32; i++ {
		v4 = append(v4, fmt.Sprintf("%d.172", i))
	}
	for i := 64; i < 128; i++ {
		v4 = append(v4, fmt.Sprintf("%d.100", i))
	}
	const zeros = ".0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0"
	v6 := []string{"0" + zeros, "1" + zeros, "c.f", "d.f", "8.e.f", "9.e.f", "a.e.f", "b.e.f", "8.b.d.0.1.0.0.2"}
	for i := range v4 {
		v4[i] += ".in-addr.arpa."
	}
	for i := range v6 {
		v6[i] += ".ip6.arpa."
	}
	return slices.DeleteFunc(slices.Concat(v4, v6), func(zone string) bool {
		return slices.ContainsFunc(anchors, func(ds *dns.DS) bool {
			anchor := dnsname.Of(ds.Hdr.Name)
			return anchor.Labels() > 2 && dnsname.Of(zone).Within(anchor) // It is below in-addr.arpa or ip6.arpa.
		})
	})
}

// SpecialUseZones returns the names that are set aside for local use or for no
// use at all (RFC 6761, 6762, 7686, 8375, 8880, 9462, 9476, and ICANN's
// "internal"). Resolvers answer for them without proof, so they belong in
// Config.Insecure. One that has a trust anchor among anchors is left out.
func SpecialUseZones(anchors []*dns.DS) []string {
	zones := []string{
		"internal.", "local.", "localhost.", "invalid.", "onion.", "alt.", "home.arpa.", "resolver.arpa.",
		"ipv4only.arpa.",
	}
	return slices.DeleteFunc(zones, func(zone string) bool {
		return slices.ContainsFunc(anchors, func(ds *dns.DS) bool { return dnsname.EqualText(ds.Hdr.Name, zone) })
	})
}
