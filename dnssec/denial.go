package dnssec

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// types is the type bitmap of an NSEC or NSEC3 record.
type types []uint16

func (t types) has(rrtype uint16) bool { return slices.Contains(t, rrtype) }

// delegation reports whether the record is the parent's at a zone cut.
func (t types) delegation() bool { return t.has(dns.TypeNS) && !t.has(dns.TypeSOA) }

// hidesBelow reports whether the record can say nothing of names below its own
// (RFC 6840 section 4.1).
func (t types) hidesBelow() bool { return t.delegation() || t.has(dns.TypeDNAME) }

// lack reports whether the bitmap of name shows that it has no qtype.
func (t types) lack(name dnsname.Name, qtype uint16) bool {
	switch {
	case t.has(qtype) || t.has(dns.TypeCNAME): // RFC 6840 section 4.3
		return false
	case qtype == dns.TypeDS: // Only the parent can tell.
		return !t.has(dns.TypeSOA) || name == dnsname.Root
	case qtype == dns.TypeANY:
		return !slices.ContainsFunc(t, func(rrtype uint16) bool {
			return rrtype != dns.TypeNSEC && rrtype != dns.TypeRRSIG && rrtype != dns.TypeNXNAME
		})
	}
	return !t.delegation()
}

// proof is the records that show something not to exist. They are picked first
// and verified afterwards, so that only what is needed costs a verification.
type proof struct {
	sets section
	// types is the bitmap of the name itself, if it exists.
	types     types
	nameError bool
	// optOut says that the name may be below an unsigned delegation that the NSEC3
	// chain leaves out (RFC 5155 section 9.2).
	optOut bool
}

// prover finds proofs in one zone's NSEC or NSEC3 records, or returns nil.
type prover interface {
	nameError(name dnsname.Name) *proof
	noData(name dnsname.Name, qtype uint16) *proof
	// noCloserMatch shows that name was rightly made from *.encloser.
	noCloserMatch(name, encloser dnsname.Name) *proof
}

// denial is a proof with its verdict.
type denial struct {
	Verdict
	proof
}

// ttl is how long the denial holds. Without records it is the least possible.
func (d *denial) ttl() uint32 {
	if len(d.sets) == 0 {
		return 0
	}
	return slices.MinFunc(d.sets, func(a, b *rrset) int { return int(a.ttl) - int(b.ttl) }).ttl
}

type claim uint8

const (
	claimsNoData claim = 1 << iota
	claimsNameError
	eitherDenial = claimsNoData | claimsNameError
)

// prove looks for a proof among the records that zone signed, and verifies it.
func (r *run) prove(zone dnsname.Name, authority section, what string, find func(prover) *proof) denial {
	var own, costly section
	for _, s := range authority {
		if !s.isProof() || !s.name.Within(zone) || !s.signedBy(zone) {
			continue
		}
		if nsec3, ok := s.records[0].(*dns.NSEC3); ok && nsec3.Iterations > maxIterations && usableNSEC3(zone, s) {
			costly = append(costly, s)
		} else {
			own = append(own, s)
		}
	}
	hashed := newNSEC3Chain(r, zone, own)
	p := find(newNSECChain(zone, own))
	if p == nil {
		p = find(hashed)
	}
	v := secure
	switch {
	case hashed.limit.Failed():
		return denial{Verdict: hashed.limit}
	case p == nil && len(costly) > 0:
		p = &proof{sets: costly}
		v = insecure(NSEC3Iterations, "%s uses more than %d NSEC3 iterations", zone.Display(), maxIterations)
	case p == nil:
		return denial{
			Verdict: bogus(ProofMissing, "no signed NSEC or NSEC3 record of %s proves %s", zone.Display(), what),
		}
	case p.optOut:
		v = insecure(OptOut, "an NSEC3 opt-out span of %s leaves open %s", zone.Display(), what)
	}
	var sets section
	for _, s := range p.sets {
		if verdict := r.judgeSigned(zone, s); verdict.Status != Secure {
			return denial{Verdict: verdict}
		}
		if s.expanded(s.verified) {
			return denial{
				Verdict: bogus(ProofMissing, "%s is made from a wildcard and proves nothing", label(s.name, s.rrtype)),
			}
		}
		if !slices.Contains(sets, s) {
			sets = append(sets, s)
		}
	}
	p.sets = sets
	return denial{v, *p}
}

// deny judges a negative answer (RFC 4035 section 5.4, RFC 5155 section 8).
// Its sets start with the SOA, if there is one.
func (r *run) deny(anchor, name dnsname.Name, qtype uint16, c claim, authority section) denial {
	within := subject(name, qtype)
	soa := authority.soaFor(within, anchor)
	what := "that " + label(name, qtype) + " does not exist"
	d := denial{Verdict: bogus(ProofMissing, "nothing proves %s", what)}
	find := func(p prover) *proof { return c.find(p, name, qtype) }
	if soa == nil {
		if zone := authority.closestSigner(within, anchor); zone != "" {
			d = r.prove(zone, authority, what, find)
		}
	} else if v := r.judgeUnder(anchor, soa.name, soa); v.Status == Secure {
		d = r.prove(soa.name, authority, what, find)
		d.sets = append(section{soa}, d.sets...)
		for _, s := range d.sets {
			s.ttl = min(s.ttl, soa.ttl) // RFC 9077
		}
	} else {
		d.Verdict, d.sets = v, authority.unverifiedDenial(within)
	}

	// The name may be in an unsigned zone, whose server gave no SOA or a wrong one.
	if d.Reason != ProofMissing && d.Reason != SignatureMissing && (d.Status != Insecure || len(d.sets) > 0) {
		return d
	}
	switch _, v := r.findInsecure(anchor, within); {
	case soa == nil && v.Status != Secure:
		return denial{v, proof{sets: authority.unverifiedDenial(within)}}
	case v.Status == Insecure:
		// Opt-out leaves every missing name open, which must not excuse the
		// signed zone's own reply for lacking its proof.
		if shown := v.Reason != OptOut && v.Reason != NSEC3Iterations; shown ||
			c == claimsNoData && len(soa.sigs) == 0 {
			return denial{Verdict: v}
		}
	}
	return d
}

func (c claim) find(p prover, name dnsname.Name, qtype uint16) *proof {
	if c&claimsNameError != 0 {
		if found := p.nameError(name); found != nil {
			return found
		}
	}
	// Compact denial marks a name that does not exist in its bitmap (RFC 9824).
	found := p.noData(name, qtype)
	if found != nil && (c&claimsNoData != 0 || found.types.has(dns.TypeNXNAME)) {
		return found
	}
	return nil
}

// soaFor returns the closest SOA at or above name and within top, with its TTL
// lowered to that of a negative answer (RFC 2308 section 5).
func (sec section) soaFor(name, top dnsname.Name) *rrset {
	var best *rrset
	for _, s := range sec {
		if s.rrtype == dns.TypeSOA && len(s.records) > 0 && name.Within(s.name) && s.name.Within(top) &&
			(best == nil || s.name.Below(best.name)) {
			best = s
		}
	}
	if best != nil {
		if soa, ok := best.records[0].(*dns.SOA); ok {
			best.ttl = min(best.ttl, record.TTL(soa.Minttl))
		}
	}
	return best
}

// closestSigner returns the closest zone above name that signed a proof record.
func (sec section) closestSigner(name, top dnsname.Name) (zone dnsname.Name) {
	for _, s := range sec {
		for _, sig := range s.sigs {
			if signer := dnsname.Of(sig.SignerName); s.isProof() && name.Within(signer) && signer.Within(top) &&
				len(signer) > len(zone) {
				zone = signer
			}
		}
	}
	return zone
}

// unverifiedDenial returns what a negative answer for a name that is not
// validated keeps: its SOA and proofs, or, lacking an SOA, its referral.
func (sec section) unverifiedDenial(name dnsname.Name) section {
	if soa := sec.soaFor(name, dnsname.Root); soa != nil {
		return append(section{soa}, sec.proofsBy(soa.name)...)
	}
	var kept section
	for _, s := range sec {
		if (s.rrtype == dns.TypeNS || s.rrtype == dns.TypeDS) && name.Within(s.name) {
			kept = append(kept, s)
		}
	}
	return append(kept, sec.proofsBy(sec.closestSigner(name, dnsname.Root))...)
}

// proofsBy returns the proof records that claim a signature by zone.
func (sec section) proofsBy(zone dnsname.Name) (kept section) {
	for _, s := range sec {
		if s.isProof() && s.name.Within(zone) && s.signedBy(zone) {
			kept = append(kept, s)
		}
	}
	return kept
}
