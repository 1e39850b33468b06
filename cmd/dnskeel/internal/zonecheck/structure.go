package zonecheck

import (
	"slices"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/zonefile"
)

// index answers questions about other names in constant time.
type index struct {
	cuts, dnames, aliases map[dnsname.Name]*entry
	addressed, servers    map[dnsname.Name]bool
	// inner holds each name that has one below it; only a zone with wildcards
	// needs it.
	inner map[dnsname.Name]bool
	class uint16
}

func (c *checker) buildIndex() {
	c.cuts, c.dnames, c.aliases = map[dnsname.Name]*entry{}, map[dnsname.Name]*entry{}, map[dnsname.Name]*entry{}
	c.addressed, c.servers, c.inner = map[dnsname.Name]bool{}, map[dnsname.Name]bool{}, map[dnsname.Name]bool{}
	c.class = dns.ClassINET
	wildcards := false
	for _, r := range slices.Backward(c.records) { // Going backward, the first one stays.
		wildcards = wildcards || r.owner.IsWildcard()
		switch rr := r.RR.(type) {
		case *dns.NS:
			c.servers[dnsname.Of(rr.Ns)] = true
			if r.owner.Below(c.apex) {
				c.cuts[r.owner] = r
			}
		case *dns.DNAME:
			c.dnames[r.owner] = r
		case *dns.CNAME:
			c.aliases[r.owner] = r
		case *dns.A, *dns.AAAA:
			c.addressed[r.owner] = true
		case *dns.SOA:
			c.class = rr.Hdr.Class
		}
	}
	for i := 0; wildcards && i < len(c.records); i++ {
		for name := c.records[i].owner.Parent(); !c.inner[name]; name = name.Parent() {
			c.inner[name] = true
		}
	}
}

// hiddenBy returns the highest cut at or above name, or DNAME above it.
func (c *checker) hiddenBy(name dnsname.Name) (by *entry) {
	for n := name; len(n) >= len(c.apex); n = n.Parent() {
		if cut := c.cuts[n]; cut != nil {
			by = cut
		} else if dname := c.dnames[n]; dname != nil && n != name {
			by = dname
		}
		if n == dnsname.Root {
			break
		}
	}
	return by
}

// source returns the name whose records answer for name: itself, or a wildcard.
func (c *checker) source(name dnsname.Name) dnsname.Name {
	if len(c.inner) == 0 || c.nodes[name] != nil || c.inner[name] {
		return name
	}
	for c.nodes[name] == nil && !c.inner[name] {
		name = name.Parent()
	}
	return name.Wildcard()
}

func (c *checker) checkApex() {
	top := c.nodes[c.apex]
	at := top.first(dns.TypeSOA)
	unless := ""
	if c.unread > 0 {
		unless = ", unless a line that could not be read has it"
	}
	if at == nil {
		// It follows the errors that may be its cause.
		at = &entry{Record: zonefile.Record{File: c.path, Line: 1}, order: c.unread}
		c.add(at, Error, rfc2181("6.1"), "%s has no SOA record: add one at its origin%s",
			strings.TrimSpace("the zone "+c.apex.String()), unless)
	}
	if c.apex != "" && top.first(dns.TypeNS) == nil {
		c.add(at, Error, rfc2181("6.1"), "the zone %s has no NS records at its origin: add one for each name server%s",
			c.apex, unless)
	}
}

// checkPlace finds records that the zone cannot serve.
func (c *checker) checkPlace(r *entry) {
	if c.apex == "" {
		return
	}
	if !r.owner.Within(c.apex) {
		c.add(r, Error, rfc2181("6"), "%s is outside the zone %s: remove it, or correct the name", r.label(), c.apex)
		return
	}
	if class := r.RR.Header().Class; class != c.class {
		c.add(r, Error, "RFC 1035 section 5.2", "%s has the class %s in a zone of class %s: correct it",
			r.label(), dns.Class(class), dns.Class(c.class))
	}
	by, rtype := c.hiddenBy(r.owner), r.rtype()
	switch {
	case rtype == dns.TypeSOA && r.owner != c.apex:
		c.add(r, Error, rfc2181("6.1"), "%s is not at the origin %s: remove it, or correct the name", r.label(), c.apex)
	case by == nil:
	case by.owner == c.apex && c.nodes[r.owner].first(dns.TypeNSEC3) != nil &&
		(rtype == dns.TypeNSEC3 || rtype == dns.TypeRRSIG): // RFC 5155 section 10.2
	case by.rtype() == dns.TypeDNAME:
		c.add(r, Warning, "RFC 6672 section 2.4", "%s is hidden by the DNAME at %s: remove it", r.label(), where(r, by))
	case (rtype == dns.TypeA || rtype == dns.TypeAAAA) && c.servers[r.owner]: // It is glue.
	case by.owner == r.owner &&
		slices.Contains([]uint16{
			dns.TypeNS, dns.TypeDS, dns.TypeNSEC, dns.TypeRRSIG, dns.TypeKEY, dns.TypeSIG, dns.TypeNXT,
		}, rtype):
	default:
		c.add(r, Warning, rfc2181("6.1"),
			"%s is hidden by the zone cut at %s (%s), and is never served: move it to the child zone",
			r.label(), by.owner, where(r, by))
	}
}

// checkNames looks at the names that a record points to.
func (c *checker) checkNames(r *entry) {
	if origin := r.originName(); repeatsOrigin(r.owner, origin) {
		c.missingDot(r, r.owner, origin)
	}
	var target string
	aliasRule := "" // This rule forbids the target to be an alias.
	switch rr := r.RR.(type) {
	case *dns.NS, *dns.MX:
		target, aliasRule = record.Host(rr), rfc2181("10.3")
	case *dns.PTR:
		target, aliasRule = rr.Ptr, rfc2181("10.2")
	case *dns.SRV:
		target, aliasRule = rr.Target, "RFC 2782"
	case *dns.CNAME:
		target = rr.Target
	case *dns.DNAME:
		target = rr.Target
	case *dns.HTTPS:
		target = rr.Target
	case *dns.SVCB:
		target = rr.Target
	case *dns.SOA:
		target = rr.Ns
		if repeatsOrigin(dnsname.Of(rr.Mbox), r.originName()) {
			c.missingDot(r, dnsname.Of(rr.Mbox), r.originName())
		}
	default:
		return
	}
	name := dnsname.Of(target)
	if name == dnsname.Root || !name.Within(c.apex) {
		return
	}
	if c.lacksDot(r, name) {
		c.missingDot(r, name, r.originName())
	}
	if aliasRule != "" && r.owner.Within(c.apex) {
		c.checkTarget(r, name, aliasRule)
	}
}

func (c *checker) checkTarget(r *entry, target dnsname.Name, aliasRule string) {
	rtype, by := r.rtype(), c.hiddenBy(target)
	alias, severity := c.aliases[c.source(target)], Warning
	if by != nil {
		alias = c.aliases[target]
		if by.rtype() == dns.TypeDNAME {
			alias = by
		}
	}
	if rtype == dns.TypeNS || rtype == dns.TypeMX {
		severity = Error
	}
	switch hidden := c.hiddenBy(r.owner); {
	case hidden != nil && (hidden.owner != r.owner || rtype != dns.TypeNS): // It is reported as hidden.
	case alias != nil:
		c.add(r, severity, aliasRule, "%s points to %s, which is an alias (%s at %s): write the canonical name",
			r.label(), target, dns.Type(alias.rtype()), where(r, alias))
	case c.addressed[target] || c.class != dns.ClassINET:
	case by != nil && rtype == dns.TypeNS:
		if !target.Within(r.owner) { // A resolver may find it through the other delegation.
			severity = Warning
		}
		c.add(r, severity, rfc2181("6.1"), "%s lacks glue for %s: add its A or AAAA records", r.label(), target)
	case by == nil && (rtype == dns.TypeNS || rtype == dns.TypeMX) && !c.addressed[c.source(target)]:
		if rtype == dns.TypeMX {
			severity = Warning
		}
		c.add(r, severity, rfc2181("10.3"),
			"%s points to %s, which has no address: add its A or AAAA records, or correct the name", r.label(), target)
	}
}

func (r *entry) originName() dnsname.Name {
	if r.Origin == "" {
		return ""
	}
	return dnsname.Of(r.Origin)
}

// typed returns name as it was written if origin completed it.
func typed(name, origin dnsname.Name) dnsname.Name {
	if origin == dnsname.Root || !name.Below(origin) {
		return ""
	}
	return name[:len(name)-len(origin)] + dnsname.Root
}

// repeatsOrigin finds www.example.org.example.org. A TLD may have a child of its
// own name.
func repeatsOrigin(name, origin dnsname.Name) bool {
	return typed(name, origin).Within(origin) && origin.Labels() > 1
}

// lacksDot reports whether a target that the zone does not have looks like a
// whole name to which the origin was added.
func (c *checker) lacksDot(r *entry, target dnsname.Name) bool {
	origin := r.originName()
	short := typed(target, origin)
	if repeatsOrigin(target, origin) {
		return true
	}
	if short.Labels() < 2 || c.nodes[target] != nil || c.hiddenBy(target) != nil {
		return false
	}
	tld := short.Ancestor(1)
	_, registered := publicsuffix.PublicSuffix(tld.Display())
	return registered || tld == origin.Ancestor(1) ||
		slices.Contains([]string{"example", "test", "internal", "local"}, tld.Display())
}

func (c *checker) missingDot(r *entry, name, origin dnsname.Name) {
	c.add(r, Warning, masterFiles, "%s looks like a name whose trailing dot is missing: write %s",
		name, typed(name, origin))
}
