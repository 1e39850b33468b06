package dnssec

import (
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// This file answers from cached NSEC and NSEC3 records (RFC 8198). It picks the
// records, and the provers that judge replies decide what those prove.

// usesProofs is false for a query with options, such as a client's subnet, which
// may select another view of the zone.
func (w *walk) usesProofs(query *dns.Msg) bool {
	opt := query.IsEdns0()
	return w.proofs != nil && !w.unchecked && (opt == nil || len(opt.Option) == 0)
}

// remember keeps the proof of a secure denial.
func (w *walk) remember(query *dns.Msg) {
	if !w.usesProofs(query) || !w.denied || w.verdict.Status != Secure || len(w.authority) == 0 {
		return
	}
	soa := w.authority[0]
	if soa.rrtype != dns.TypeSOA {
		return
	}
	var sets []*cachedSet
	for _, s := range w.authority {
		if s.verified == nil || dnsname.Of(s.verified.SignerName) != soa.name || s != soa && !deniesOthers(s) {
			continue
		}
		own := &rrset{name: s.name, rrtype: s.rrtype, sigs: []*dns.RRSIG{dns.Copy(s.verified).(*dns.RRSIG)}}
		for _, rr := range s.records {
			own.records = append(own.records, dns.Copy(rr))
		}
		life := time.Duration(min(s.ttl, soa.ttl)) * time.Second
		expires := lowered(lowered(w.now.Add(life), w.provenUntil), w.signedUntil)
		sets = append(sets, &cachedSet{own, soa.name, w.now, expires, w.signedUntil})
	}
	if len(sets) > 1 {
		w.proofs.put(sets, w.epoch)
	}
}

// deniesOthers is false under opt-out, and for a compact denial, which is made
// up for one question (RFC 9824 section 6).
func deniesOthers(s *rrset) bool {
	switch rr := s.records[0].(type) {
	case *dns.NSEC:
		return dnsname.Of(rr.NextDomain) != "\x01\x00"+s.name
	case *dns.NSEC3:
		return rr.Flags == 0 && !slices.Contains(rr.TypeBitMap, dns.TypeNXNAME) && !isSuccessor(rr.NextDomain, s.name)
	}
	return false
}

// isSuccessor reports whether a span ends so soon after its owner that it was made
// up for one name.
func isSuccessor(next string, owner dnsname.Name) bool {
	const prefix = hashLen - 4
	return len(next) == hashLen && !strings.EqualFold(next, owner.FirstLabel()) &&
		strings.EqualFold(next[:prefix], owner.FirstLabel()[:prefix])
}

// synthesize denies the question from the cache, if it can.
func (w *walk) synthesize(query *dns.Msg) bool {
	name := w.names[0]
	if !w.usesProofs(query) || name == "" {
		return false
	}
	within := subject(name, w.qtype)
	anchor, _ := w.policy(within)
	maxAge := w.cfg.MaxProofTTL(name.String())
	var soa *cachedSet
	for zone := within; soa == nil; zone = zone.Parent() {
		if anchor == "" || !zone.Within(anchor) {
			return false
		}
		soa = w.proofs.floor(zone, dns.TypeSOA, zone, w.now)
		if soa == nil && zone == dnsname.Root {
			return false
		}
	}
	if w.now.Sub(soa.fetched) >= maxAge {
		return false
	}

	picked := picker{run: w.run, zone: soa.zone, maxAge: maxAge}
	p := picked.byNSEC(name, w.qtype)
	if p == nil {
		p = picked.byNSEC3(name, w.qtype)
	}
	w.hashes, w.exhausted = 0, false // A reply gets the whole allowance.
	if p == nil {
		return false
	}

	used := []*cachedSet{soa}
	for _, s := range picked.sets {
		if slices.Contains(p.sets, s.rrset) {
			used = append(used, s)
		}
	}
	for _, s := range used {
		w.signedUntil, w.provenUntil = lowered(w.signedUntil, s.signedUntil), lowered(w.provenUntil, s.expires)
		w.provenUntil = lowered(w.provenUntil, s.fetched.Add(maxAge))
	}
	for _, s := range used {
		served := *s.rrset
		served.ttl = uint32(w.provenUntil.Sub(w.now) / time.Second)
		w.authority = append(w.authority, &served)
	}
	w.verdict, w.denied = secure, true
	if p.nameError {
		w.rcode = dns.RcodeNameError
	}
	return true
}

// picker collects the cached records of one zone that may speak of a name.
type picker struct {
	*run
	zone   dnsname.Name
	maxAge time.Duration
	sets   []*cachedSet
}

func (p *picker) pick(rrtype uint16, name dnsname.Name) *cachedSet {
	s := p.proofs.floor(p.zone, rrtype, name, p.now)
	if s == nil || p.now.Sub(s.fetched) >= p.maxAge {
		return nil
	}
	if !slices.Contains(p.sets, s) {
		p.sets = append(p.sets, s)
	}
	return s
}

func (p *picker) section() (sets section) {
	for _, s := range p.sets {
		sets = append(sets, s.rrset)
	}
	return sets
}

// deniesType is false for the types whose answers a bitmap does not decide.
func deniesType(qtype uint16) bool {
	return qtype != dns.TypeRRSIG && (qtype < 128 || qtype > dns.TypeANY)
}

func (p *picker) byNSEC(name dnsname.Name, qtype uint16) *proof {
	if p.pick(dns.TypeNSEC, name) == nil {
		return nil
	}
	chain := newNSECChain(p.zone, p.section())
	if found := chain.empty(name, qtype); found != nil && deniesType(qtype) {
		return found
	}
	covering, encloser := chain.absent(name)
	if covering == nil {
		return nil
	}
	p.pick(dns.TypeNSEC, encloser.Wildcard())
	return newNSECChain(p.zone, p.section()).nameError(name)
}

func (p *picker) byNSEC3(name dnsname.Name, qtype uint16) *proof {
	p.sets = nil
	// The last link gives the parameters, and may be the one that wraps around.
	last := p.proofs.floor(p.zone, dns.TypeNSEC3, "", p.now)
	if last == nil {
		return nil
	}
	p.pick(dns.TypeNSEC3, "")
	chain := newNSEC3Chain(p.run, p.zone, section{last.rrset})
	matches := func(n dnsname.Name) bool {
		hashed := hashedName(chain.hash(n, &chain.records[0]), p.zone)
		s := p.pick(dns.TypeNSEC3, hashed)
		return s != nil && s.name == hashed
	}
	encloser := name
	for !matches(encloser) {
		if encloser == p.zone || chain.limit.Failed() {
			return nil
		}
		encloser = encloser.Parent()
	}
	if encloser != name {
		matches(encloser.Wildcard())
	}

	chain.records = newNSEC3Chain(p.run, p.zone, p.section()).records
	if encloser != name {
		return chain.nameError(name)
	}
	if n := chain.match(name); n != nil && n.types().lack(name, qtype) && deniesType(qtype) {
		return &proof{sets: section{n.rrset}}
	}
	return nil
}
