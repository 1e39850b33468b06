// Package answer is the authoritative lookup of RFC 1034 section 4.3.2, with
// wildcards (RFC 4592), DNAME (RFC 6672) and DNSSEC (RFC 4035, RFC 5155).
package answer

import (
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// MaxChain is the most aliases in one answer. A resolver goes on from the last.
const MaxChain = 32

// lookup is one query on its way.
type lookup struct {
	v      *zone.Version
	reply  *packed.Reply
	qtype  uint16
	dnssec bool
	// used has the DNAMEs and proofs in the reply, which a chain can meet twice.
	used []use
}

// Fill sets the sections, the rcode and AA of reply. If the answer ends in an alias
// for a name outside the zone, it returns that name in wire form.
func Fill(reply *packed.Reply, q *packed.Query, v *zone.Version) (outside string) {
	key, ok := zone.KeyOf(q.Name, v.Origin())
	if !ok {
		reply.Rcode = dns.RcodeRefused
		return ""
	}
	reply.AA = true
	l := lookup{v: v, reply: reply, qtype: q.Type, dnssec: q.DO}
	var visited []zone.Key
	for name := ""; ; { // That owner stands for the question's name.
		name = l.step(name, key)
		if name == "" || l.qtype == dns.TypeCNAME || l.qtype == dns.TypeANY {
			return ""
		}
		visited = append(visited, key)
		if key, ok = zone.KeyOf(name, v.Origin()); !ok {
			return name
		}
		if len(visited) == MaxChain || slices.Contains(visited, key) {
			return ""
		}
	}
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
			l.reply.Rcode = dns.RcodeNameError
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
	l.add(message.Answer, name, rrs, set, math.MaxUint32)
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

// add adds set, one RRSet of rrs, to a section, with its signatures if they were asked
// for. It has one TTL, the lowest (RFC 2181 section 5.2), and at most ttl.
func (l *lookup) add(section int, owner string, rrs, set zone.RRs, ttl uint32) {
	rrtype, ttl := record.Uint16(string(set)), min(ttl, set.LowestTTL())
	for r := range set.All() {
		if rrtype == dns.TypeRRSIG {
			ttl = r.TTL // RFC 4034 section 3
		}
		l.reply.Add(section, packed.Record{Owner: owner, Type: rrtype, TTL: ttl, Data: r.Data})
	}
	if l.dnssec {
		for r := range rrs.Of(dns.TypeRRSIG).All() {
			if r.Covers(rrtype) {
				l.reply.Add(section, packed.Record{Owner: owner, Type: r.Type, TTL: ttl, Data: r.Data})
			}
		}
	}
}

// addOnce adds a node's RRSet under the node's own name, unless the reply has it.
func (l *lookup) addOnce(section int, n zone.Node, rrtype uint16) {
	if n.RRs().Of(rrtype) == "" || slices.Contains(l.used, use{n.Key(), rrtype}) {
		return
	}
	l.used = append(l.used, use{n.Key(), rrtype})
	l.add(section, n.WireOwner(l.v.Origin()), n.RRs(), n.RRs().Of(rrtype), math.MaxUint32)
}

// use names an RRSet.
type use struct {
	key    zone.Key
	rrtype uint16
}

// negative adds the SOA with the TTL of RFC 2308 section 3.
func (l *lookup) negative() {
	apex := l.v.Apex()
	l.add(message.Authority, apex.WireOwner(l.v.Origin()), apex.RRs(), apex.RRs().Of(dns.TypeSOA), l.v.SOA().Minimum())
}

func (l *lookup) refer(cut zone.Node) {
	l.reply.AA = len(l.reply.Sections[message.Answer]) > 0 // AA speaks of the first name.
	l.addOnce(message.Authority, cut, dns.TypeNS)
	if l.dnssec && cut.RRs().Of(dns.TypeDS) != "" {
		l.addOnce(message.Authority, cut, dns.TypeDS)
	} else {
		l.proveNoData(cut.Key(), cut.Key())
	}
	l.addresses(cut.RRs().Of(dns.TypeNS))
}

// substitute applies the DNAME at n to name (RFC 6672 section 3.2).
func (l *lookup) substitute(name string, key zone.Key, n zone.Node) (target string) {
	l.addOnce(message.Answer, n, dns.TypeDNAME)
	dname, _ := n.RRs().Of(dns.TypeDNAME).Cut()
	// The labels below the DNAME's owner, in front of its target.
	below := zone.Apex + key[len(n.Key()):]
	target = string(below.AppendName(nil, dnsname.Name(dname.Data)))
	if len(target) > dnsname.MaxLen {
		l.reply.Rcode = dns.RcodeYXDomain
		return ""
	}
	l.reply.Add(message.Answer, packed.Record{Owner: name, Type: dns.TypeCNAME, TTL: dname.TTL, Data: target})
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
		for _, rrtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			if found := n.RRs().Of(rrtype); found != "" {
				l.add(message.Additional, host, n.RRs(), found, math.MaxUint32)
			}
		}
	}
}

// Basis returns the name whose records decide the answer for name: itself, a
// wildcard, a zone cut or a DNAME. For a name that does not exist it is the apex.
func Basis(v *zone.Version, name dnsname.Name) zone.Key {
	key, ok := zone.KeyOf(name, v.Origin())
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
