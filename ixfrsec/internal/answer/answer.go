// Package answer is the authoritative lookup of RFC 1034 section 4.3.2, with
// wildcards (RFC 4592), DNAME (RFC 6672) and DNSSEC (RFC 4035, RFC 5155).
package answer

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// MaxChain is the most aliases in one answer. A resolver goes on from the last.
const MaxChain = 32

// lookup is one query on its way.
type lookup struct {
	v      *zone.Version
	m      *dns.Msg
	qtype  uint16
	dnssec bool
	// used has the DNAMEs and proofs in the reply, which a chain can meet twice.
	used []use
}

// Fill sets the sections, the rcode and AA of m for its question. If the answer
// ends in an alias for a name outside the zone, it returns that name.
func Fill(m *dns.Msg, v *zone.Version, dnssec bool) (outside string) {
	q := &m.Question[0]
	key, ok := keyOf(q.Name, v.Origin())
	if !ok {
		m.Rcode = dns.RcodeRefused
		return ""
	}
	m.Authoritative = true
	l := lookup{v: v, m: m, qtype: q.Qtype, dnssec: dnssec}
	var visited []zone.Key
	for name := q.Name; ; {
		target := l.step(name, key)
		if target == "" || l.qtype == dns.TypeCNAME || l.qtype == dns.TypeANY {
			return ""
		}
		visited = append(visited, key)
		name = record.NameText(target)
		if key, ok = zone.KeyOf(target, v.Origin()); !ok {
			return name
		}
		if len(visited) == MaxChain || slices.Contains(visited, key) {
			return ""
		}
	}
}

// keyOf has its own frame so that its buffer is off the stack again before the
// lookup: each query runs on a new goroutine, and growing that stack is dear.
//
//go:noinline
func keyOf(name string, origin dnsname.Name) (zone.Key, bool) {
	var buf [dnsname.MaxLen + 1]byte
	packed, err := dnsname.Append(buf[:0], name)
	if err != nil {
		return "", false
	}
	return zone.KeyOf(packed, origin)
}

// step answers for one name, and returns an alias's target in wire form.
func (l *lookup) step(name string, key zone.Key) (target string) {
	node, encloser := l.v.Find(key)
	if above := l.redirection(key, encloser); above != "" {
		if isCut(above) {
			l.refer(above)
			return ""
		}
		return l.substitute(name, key, above)
	}
	if isCut(node) && l.qtype != dns.TypeDS {
		l.refer(node)
		return ""
	}
	source := key
	if encloser != key {
		source = encloser.Wildcard()
		var found zone.Key
		if node, found = l.v.Find(source); found != source {
			l.m.Rcode = dns.RcodeNameError
			l.negative()
			l.proveNoName(key, encloser)
			return ""
		}
	}
	rrs, rrtype := node.RRs(), l.qtype
	if rrtype == dns.TypeANY {
		rrtype = anyType(rrs)
	}
	set := rrs.Of(rrtype)
	// A primary may send other data beside a CNAME, which RFC 2181 section 10.1
	// forbids. The CNAME wins, except at the apex, which needs its SOA and NS.
	if set == "" || source != zone.Apex && !record.BesideCNAME(rrtype) {
		if alias := rrs.Of(dns.TypeCNAME); alias != "" {
			rrtype, set = dns.TypeCNAME, alias
		}
	}
	if set == "" {
		l.negative()
		l.proveNoData(key, source)
		return ""
	}
	l.m.Answer = l.add(l.m.Answer, name, rrs, set, math.MaxUint32)
	if source != key {
		l.proveExpansion(key, encloser)
	}
	switch rrtype {
	case dns.TypeCNAME:
		alias, _ := set.Cut()
		return alias.Data
	case dns.TypeNS, dns.TypeMX, dns.TypeSRV:
		l.addresses(set)
	}
	return ""
}

func isCut(n zone.Node) bool { return n.Key() != zone.Apex && n.RRs().Of(dns.TypeNS) != "" }

// redirection returns the highest name above key with a zone cut or a DNAME.
// All data below such a name is occluded (RFC 5936 section 3.5).
func (l *lookup) redirection(key, encloser zone.Key) zone.Node {
	if key == zone.Apex {
		return ""
	}
	if apex := l.v.Apex(); apex.RRs().Of(dns.TypeDNAME) != "" {
		return apex
	}
	if encloser == key {
		encloser = key.Parent()
	}
	for at := zone.Apex; l.v.HasCuts() && at != encloser; {
		at = at.Toward(encloser)
		if n := l.v.Get(at); isCut(n) || n.RRs().Of(dns.TypeDNAME) != "" {
			return n
		}
	}
	return ""
}

// anyType picks the one RRSet that answers ANY (RFC 8482 section 4.1).
func anyType(rrs zone.RRs) uint16 {
	for r := range rrs.All() {
		if r.Type != dns.TypeRRSIG && r.Type != dns.TypeNSEC {
			return r.Type
		}
	}
	return dns.TypeNSEC
}

// add appends set, one RRSet of rrs, with its signatures if they were asked
// for. It has one TTL, the lowest (RFC 2181 section 5.2), and at most ttl.
func (l *lookup) add(section []dns.RR, owner string, rrs, set zone.RRs, ttl uint32) []dns.RR {
	rrtype, ttl := record.Uint16(string(set)), min(ttl, set.LowestTTL())
	for r := range set.All() {
		if rrtype == dns.TypeRRSIG {
			ttl = r.TTL // RFC 4034 section 3
		}
		section = append(section, record.RR(owner, rrtype, ttl, r.Data))
	}
	if l.dnssec {
		for r := range rrs.Of(dns.TypeRRSIG).All() {
			if r.Covers(rrtype) {
				section = append(section, record.RR(owner, r.Type, ttl, r.Data))
			}
		}
	}
	return section
}

// addOnce appends a node's RRSet under the node's own name, unless the reply has it.
func (l *lookup) addOnce(section []dns.RR, n zone.Node, rrtype uint16) []dns.RR {
	if n.RRs().Of(rrtype) == "" || slices.Contains(l.used, use{n.Key(), rrtype}) {
		return section
	}
	l.used = append(l.used, use{n.Key(), rrtype})
	return l.add(section, n.Owner(l.v.Origin()), n.RRs(), n.RRs().Of(rrtype), math.MaxUint32)
}

// use names an RRSet.
type use struct {
	key    zone.Key
	rrtype uint16
}

// negative adds the SOA with the TTL of RFC 2308 section 3.
func (l *lookup) negative() {
	apex := l.v.Apex()
	l.m.Ns = l.add(l.m.Ns, apex.Owner(l.v.Origin()), apex.RRs(), apex.RRs().Of(dns.TypeSOA), l.v.SOA().Minimum())
}

func (l *lookup) refer(cut zone.Node) {
	l.m.Authoritative = len(l.m.Answer) > 0 // AA speaks of the first name.
	l.m.Ns = l.addOnce(l.m.Ns, cut, dns.TypeNS)
	if l.dnssec && cut.RRs().Of(dns.TypeDS) != "" {
		l.m.Ns = l.addOnce(l.m.Ns, cut, dns.TypeDS)
	} else {
		l.proveNoData(cut.Key(), cut.Key())
	}
	l.addresses(cut.RRs().Of(dns.TypeNS))
}

// substitute applies the DNAME at n to name (RFC 6672 section 3.2).
func (l *lookup) substitute(name string, key zone.Key, n zone.Node) (target string) {
	l.m.Answer = l.addOnce(l.m.Answer, n, dns.TypeDNAME)
	dname, _ := n.RRs().Of(dns.TypeDNAME).Cut()
	// The labels below the DNAME's owner, in front of its target.
	below := zone.Apex + key[len(n.Key()):]
	target = string(below.AppendName(nil, dnsname.Name(dname.Data)))
	if len(target) > dnsname.MaxLen {
		l.m.Rcode = dns.RcodeYXDomain
		return ""
	}
	l.m.Answer = append(l.m.Answer, record.RR(name, dns.TypeCNAME, dname.TTL, target))
	return target
}

// addresses adds those of the hosts in an NS, MX or SRV RRSet. Only name
// servers may take them from below a zone cut, as glue.
func (l *lookup) addresses(set zone.RRs) {
	seen := map[zone.Key]bool{}
	for r := range set.All() {
		host := r.Data
		switch r.Type {
		case dns.TypeMX:
			host = host[2:]
		case dns.TypeSRV:
			host = host[6:]
		}
		key, inside := zone.KeyOf(host, l.v.Origin())
		if !inside || seen[key] {
			continue
		}
		seen[key] = true
		n := l.v.Get(key)
		if n == "" {
			continue
		}
		above := l.redirection(key, key)
		if glue := isCut(above) || isCut(n); above != "" && !isCut(above) || glue && r.Type != dns.TypeNS {
			continue
		}
		owner := record.NameText(host)
		for _, rrtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			if found := n.RRs().Of(rrtype); found != "" {
				l.m.Extra = l.add(l.m.Extra, owner, n.RRs(), found, math.MaxUint32)
			}
		}
	}
}

// Basis returns the name whose records decide the answer for name: itself, a
// wildcard, a zone cut or a DNAME. For a name that does not exist it is the apex.
func Basis(v *zone.Version, name string) zone.Key {
	key, ok := keyOf(name, v.Origin())
	if !ok {
		return zone.Apex
	}
	_, encloser := v.Find(key)
	if above := (&lookup{v: v}).redirection(key, encloser); above != "" {
		return above.Key()
	}
	if encloser == key {
		return key
	}
	if _, found := v.Find(encloser.Wildcard()); found == encloser.Wildcard() {
		return found
	}
	return zone.Apex
}
