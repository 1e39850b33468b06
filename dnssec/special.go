package dnssec

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// PrivateReverseZones returns the reverse zones of address space that is not
// routed on the Internet (RFC 6303, 7793). Sites answer for them without
// signatures, so they belong in Config.Insecure. A site that signs one has a
// trust anchor for it among anchors, and that zone is left out.
func PrivateReverseZones(anchors []*dns.DS) []string {
	return slices.DeleteFunc(dnsname.PrivateReverseZones(), func(zone string) bool {
		return slices.ContainsFunc(anchors, func(ds *dns.DS) bool {
			anchor := dnsname.Of(ds.Hdr.Name)
			return anchor.Labels() > 2 && dnsname.Of(zone).Within(anchor) // It is below in-addr.arpa or ip6.arpa.
		})
	})
}

// SpecialUseZones returns the names that are set aside for local use or for no
// use at all, such as "local". Resolvers answer for them without proof, so they
// belong in Config.Insecure. One that has a trust anchor among anchors is left out.
func SpecialUseZones(anchors []*dns.DS) []string {
	zones := dnsname.SpecialUseZones()
	// A private root may well delegate "test" (RFC 6761 section 6.2).
	if slices.ContainsFunc(anchors, isBuiltIn) {
		zones = append(zones, "test.")
	}
	return slices.DeleteFunc(zones, func(zone string) bool {
		return slices.ContainsFunc(anchors, func(ds *dns.DS) bool { return dnsname.EqualText(ds.Hdr.Name, zone) })
	})
}

func isBuiltIn(ds *dns.DS) bool {
	return slices.ContainsFunc(RootAnchors(), func(root *dns.DS) bool {
		return strings.EqualFold(root.Digest, ds.Digest)
	})
}
