package nta

import (
	"context"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// DomainMissing reports whether a zone above says that the anchor's domain does not
// exist. It validates nothing, because a name is as easily mistyped below a broken
// or an unsigned zone. So it is good for a warning only.
func (p Prober) DomainMissing(ctx context.Context, a Anchor) bool {
	name, qtype, err := a.Question()
	if err != nil {
		return false
	}
	denied := func(name string, qtype uint16) bool {
		reply, err := p.Upstream(ctx, dnssec.NewQuery(name, qtype))
		return err == nil && deniesName(reply, dnsname.Of(name)) && comesFromAbove(reply, dnsname.Of(a.Domain))
	}
	// A broken server may deny a name that has other types.
	if !denied(name, qtype) || !denied(a.Domain, dns.TypeA) {
		return false
	}
	// The DS comes from the parent, so it shows a domain that its own servers deny.
	reply, err := p.Upstream(ctx, dnssec.NewQuery(a.Domain, dns.TypeDS))
	return err != nil || len(reply.Answer) == 0
}

// deniesName reports an NXDOMAIN for name itself, or its compact form (RFC 9824).
func deniesName(reply *dns.Msg, name dnsname.Name) bool {
	compact := slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool {
		nsec, ok := rr.(*dns.NSEC)
		return ok && dnsname.Of(nsec.Hdr.Name) == name && slices.Contains(nsec.TypeBitMap, dns.TypeNXNAME)
	})
	return len(reply.Answer) == 0 && (reply.Rcode == dns.RcodeNameError || compact)
}

// comesFromAbove reports whether a denial has the SOA of a zone above domain.
func comesFromAbove(reply *dns.Msg, domain dnsname.Name) bool {
	return slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool {
		zone := dnsname.Of(rr.Header().Name)
		return rr.Header().Rrtype == dns.TypeSOA && zone != domain && domain.Within(zone)
	})
}
