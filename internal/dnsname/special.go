package dnsname

import (
	"fmt"
	"slices"
)

// PrivateReverseZones returns the reverse zones of address space that is not routed
// on the Internet (RFC 6303, 7793).
func PrivateReverseZones() []string {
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
	return slices.Concat(v4, v6)
}

// SpecialUseZones returns the names that are set aside for local use or for no use
// at all (RFC 6761, 6762, 7686, 8375, 8880, 9462, 9476, and ICANN's "internal").
func SpecialUseZones() []string {
	return []string{
		"internal.", "local.", "localhost.", "invalid.", "onion.", "alt.", "home.arpa.", "resolver.arpa.",
		"ipv4only.arpa.",
	}
}
