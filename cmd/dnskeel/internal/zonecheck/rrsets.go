package zonecheck

import (
	"math"
	"regexp"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// checkNode applies the rules that concern one name alone.
func (c *checker) checkNode(n node) {
	if len(n) == 1 {
		c.checkSet(n, false)
		return
	}
	alias := n.first(dns.TypeCNAME)
	for _, set := range record.Group(n, func(r *entry) dns.RR { return r.RR }) {
		if len(set.Signatures) > 0 {
			c.checkSet(set.Signatures, false)
		}
		if len(set.Records) == 0 {
			continue
		}
		c.checkSet(set.Records, len(set.Signatures) > 0)
		if alias != nil && set.Type != dns.TypeCNAME && !record.BesideCNAME(set.Type) {
			earlier, later := alias, set.Records[0]
			if later.order < earlier.order {
				earlier, later = later, earlier
			}
			c.add(later, Error, rfc2181("10.1"), "%s has a CNAME and other data (%s, and %s at %s): remove one of them",
				later.owner, dns.Type(later.rtype()), dns.Type(earlier.rtype()), where(later, earlier))
		}
	}
}

func (c *checker) checkSet(set node, signed bool) {
	first, distinct := set[0], set
	if len(set) > 1 {
		distinct = nil
		seen := make(map[string]*entry, len(set))
		for _, r := range set {
			key := record.DataKey(r.RR, signed)
			if same := seen[key]; same != nil {
				c.add(r, Warning, rfc2181("5"), "%s is a duplicate of the record at %s: remove it",
					r.label(), where(r, same))
				continue
			}
			seen[key], distinct = r, append(distinct, r)
		}
	}
	for _, r := range set {
		if ttl, want := r.RR.Header().Ttl, first.RR.Header().Ttl; ttl > math.MaxInt32 {
			c.add(r, Error, rfc2181("8"), "%s has the TTL %d, whose top bit is set, so it counts as 0: "+
				"write at most %d", r.label(), ttl, math.MaxInt32)
		} else if ttl != want && want <= math.MaxInt32 {
			c.add(r, Error, rfc2181("5.2"), "%s has the TTL %d, but %d at %s: give the whole RRSet one TTL",
				r.label(), ttl, want, where(r, first))
		}
	}
	switch rtype := first.rtype(); rtype {
	case dns.TypeCAA:
		c.checkCAA(distinct)
	case dns.TypeCNAME, dns.TypeDNAME, dns.TypeSOA:
		reference := map[uint16]string{
			dns.TypeCNAME: rfc2181("10.1"), dns.TypeDNAME: "RFC 6672 section 2.4", dns.TypeSOA: rfc2181("5.5"),
		}
		for _, r := range distinct[1:] {
			c.add(r, Error, reference[rtype], "%s has more than one %s (the first is at %s): keep one",
				r.owner, dns.Type(rtype), where(r, first))
		}
	}
	if soa, ok := first.RR.(*dns.SOA); ok && dnsname.Of(soa.Ns) == first.owner && first.owner != dnsname.Root {
		c.add(first, Warning, rfc2181("7.3"),
			"the SOA's MNAME is the zone's own name %s: write the name of the primary server", first.owner)
	}
}

// cutParameter is a comment that was meant as the rest of a CAA value.
var cutParameter = regexp.MustCompile(`(?i)^\s*(account(uri)?|validationmethods|policy|cansignhttpexchanges)\s*=`)

func (c *checker) checkCAA(set node) {
	records := make([]caa.Record, len(set))
	for i, r := range set {
		records[i], _ = caa.FromRR(r.RR) // The reader has checked it.
		if m := cutParameter.FindStringSubmatch(r.Comment); m != nil && !records[i].Is("iodef") {
			c.add(r, Error, "RFC 8659 section 4.2",
				`a ";" outside quotes turns %s into a comment, so CAs never see it: `+
					`put the whole value in one pair of quotes`, m[1])
		}
	}
	for _, p := range caa.Lint(records) {
		severity := Warning
		if p.Severe {
			severity = Error
		}
		c.add(set[p.Index], severity, "RFC 8659 section "+p.Section, "%s", p.Message)
	}
}
