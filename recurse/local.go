package recurse

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// localTTL is that of RFC 6303 section 3.
const localTTL = 10800

var (
	localhost     = dnsname.MustParse("localhost")
	loopbackNames = []dnsname.Name{
		dnsname.MustParse("1.0.0.127.in-addr.arpa"), dnsname.MustParse("1" + strings.Repeat(".0", 31) + ".ip6.arpa"),
	}
)

// localZones returns the zones of which the root is not to be asked (RFC 6761, 6303).
func localZones(cfg *Config) dnsname.Set {
	if cfg.Finder != nil {
		return nil
	}
	zones := slices.Concat(dnsname.PrivateReverseZones(), dnsname.SpecialUseZones())
	// A private root may well delegate "test" (RFC 6761 section 6.2).
	if slices.ContainsFunc(RootHints(), func(root netip.Addr) bool { return slices.Contains(cfg.Hints, root) }) {
		zones = append(zones, "test.")
	}
	// That one has addresses in the public DNS (RFC 8880).
	return dnsname.SetOf(slices.DeleteFunc(zones, func(zone string) bool { return zone == "ipv4only.arpa." })...)
}

// IsLocal reports whether a name is answered without asking anybody.
func (r *Resolver) IsLocal(name string) bool { return r.localZoneOf(dnsname.Of(name)) != "" }

// localZoneOf returns "" for a name that is not local. A stub overrides a local zone.
func (r *Resolver) localZoneOf(name dnsname.Name) (zone dnsname.Name) {
	for n := name; len(n) > 1; n = n.Parent() {
		if r.stubs[n] != nil {
			return ""
		}
		if _, local := r.local[n]; local {
			zone = n
		}
	}
	return zone
}

// answerLocally returns nil for a question that has to be sent.
func (r *Resolver) answerLocally(q question) *reply {
	if zone := r.localZoneOf(q.name); zone != "" {
		return localReply(zone, q)
	}
	zone := r.localZoneOf(q.holder())
	if zone == "" {
		return nil
	}
	// The DS of a stub, whose parent is local.
	denial := localReply(zone, q)
	denial.rcode = dns.RcodeSuccess
	return denial
}

// staysHere reports whether h is a private alias to a name of the caller's. A public
// one is followed, since its author can only have meant the public name.
func (r *Resolver) staysHere(h hop) bool {
	return r.cfg.Local != nil && (h.forwarded || r.stubOf(h.name) != nil) && r.cfg.Local(h.target.String())
}

// stubOf returns the closest stub below the root that covers a name, or nil.
func (r *Resolver) stubOf(name dnsname.Name) *delegation {
	for ; len(name) > 1; name = name.Parent() {
		if d := r.stubs[name]; d != nil {
			return d
		}
	}
	return nil
}

func localReply(zone dnsname.Name, q question) *reply {
	header := func(owner dnsname.Name, rrtype uint16) dns.RR_Header {
		return dns.RR_Header{Name: owner.String(), Rrtype: rrtype, Class: dns.ClassINET, Ttl: localTTL}
	}
	soa := &dns.SOA{
		Hdr: header(zone, dns.TypeSOA), Ns: zone.String(), Mbox: "nobody.invalid.",
		Serial: 1, Refresh: 3600, Retry: 1200, Expire: 604800, Minttl: localTTL,
	}
	var records []dns.RR
	if q.name == zone {
		records = []dns.RR{soa, &dns.NS{Hdr: header(zone, dns.TypeNS), Ns: zone.String()}}
	}
	if zone == localhost {
		records = append(records, &dns.A{Hdr: header(q.name, dns.TypeA), A: net.IPv4(127, 0, 0, 1)},
			&dns.AAAA{Hdr: header(q.name, dns.TypeAAAA), AAAA: net.IPv6loopback})
	}
	if slices.Contains(loopbackNames, q.name) {
		records = append(records, &dns.PTR{Hdr: header(q.name, dns.TypePTR), Ptr: localhost.String()})
	}
	r := &reply{answer: ownedBy(records, q.name, q.qtype)}
	if r.answer == nil {
		r.authority = []dns.RR{soa}
	}
	if records == nil && !slices.ContainsFunc(loopbackNames, func(n dnsname.Name) bool { return n.Below(q.name) }) {
		r.rcode = dns.RcodeNameError
	}
	return r
}
