package dnssec

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// How long a link is kept, in seconds.
const (
	minLinkTTL = 1 // Even a TTL of zero must last for one query.
	maxLinkTTL = 86400
	bogusTTL   = 5
)

type linkKind uint8

const (
	insideZone linkKind = iota // No zone starts at the name.
	signedZone
	noSuchName
)

// link is what the chain of trust says of one name as a zone cut. It depends on
// the names above it only, so fetches that wait for each other form no cycle.
// Negative trust anchors do not enter into it: a name that none covers has no
// covered name between itself and its trust anchor.
type link struct {
	Verdict
	kind        linkKind // It is set if the link is Secure.
	keys        []*key
	ttl         uint32
	expires     time.Time
	signedUntil time.Time
	// broken is the zone at fault, if the link has failed.
	broken dnsname.Name
}

// link returns the link at name, which has a trust anchor at or above it.
func (r *run) link(name dnsname.Name) *link {
	l, epoch := r.links.get(name, r.now)
	if l == nil {
		var err error
		l, err = r.links.flights.Do(r.ctx, linkFlight{name, epoch}, func() (*link, bool) {
			if l, _ := r.links.get(name, r.now); l != nil {
				return l, true
			}
			l := r.fetchLink(name)
			// This query's deadline or bounds are no fault of the zone's. A failed
			// lookup is kept only if it has been retried (RFC 9520 section 3.2).
			own := l.Failed() && (r.exhausted || r.ctx.Err() != nil)
			if !own && (l.Status != Indeterminate || r.cfg.Upstream != nil) {
				r.links.put(name, l, epoch)
			}
			return l, !own
		})
		if err != nil {
			return &link{
				Verdict: Verdict{
					Indeterminate, NetworkError, "waiting for the keys of " + name.Display() + ": " + err.Error(),
				},
			}
		}
	}
	r.restOn(l)
	if l.Failed() {
		r.final, r.broken = l.Verdict, l.broken
	} else if l.Status == Secure && l.kind == signedZone {
		r.zones = append(r.zones, name)
	}
	return l
}

// restOn keeps what is being judged from outliving l.
func (r *run) restOn(l *link) {
	r.signedUntil = lowered(r.signedUntil, l.signedUntil)
	r.provenUntil = lowered(r.provenUntil, l.expires)
}

func (r *run) fetchLink(name dnsname.Name) *link {
	signedUntil, provenUntil, free := r.signedUntil, r.provenUntil, r.free
	r.signedUntil, r.provenUntil, r.free = time.Time{}, time.Time{}, verificationsPerLookup
	defer func() { r.signedUntil, r.provenUntil, r.free = signedUntil, provenUntil, free }()

	r.broken = ""
	var l *link
	if r.anchors[name] != nil {
		l = r.fetchAnchorKeys(name)
	} else {
		l = r.fetchDelegation(name)
	}
	life := min(time.Duration(l.ttl)*time.Second, r.cfg.MaxKeyTTL)
	l.signedUntil = r.signedUntil
	l.expires = lowered(lowered(r.now.Add(life), l.signedUntil), r.provenUntil)
	if l.Failed() {
		// A link above may have failed first. Otherwise the DS is the parent's record.
		l.broken = cmp.Or(l.broken, r.broken, r.zoneOf(name.Parent()))
		l.expires = lowered(r.cfg.Now().Add(min(bogusTTL*time.Second, r.cfg.MaxKeyTTL)), r.provenUntil)
	}
	if least := r.cfg.Now().Add(minLinkTTL * time.Second); l.expires.Before(least) {
		l.expires = least
	}
	return l
}

func keyQuery(name dnsname.Name, qtype uint16) Query {
	return Query{Msg: NewQuery(name.String(), qtype), ForKeys: true}
}

// fetchDelegation asks for the DS at name (RFC 4035 section 5.2).
func (r *run) fetchDelegation(name dnsname.Name) *link {
	parent, anchor := name.Parent(), r.anchorOf(name)
	for above := parent; above != anchor; above = above.Parent() {
		if l, _ := r.links.get(above, r.now); l != nil && l.Status == Insecure {
			r.restOn(l)
			return &link{Verdict: l.Verdict, ttl: maxLinkTTL}
		}
	}
	var (
		l      *link
		usable []*dns.DS
	)
	_, v := r.lookup(keyQuery(name, dns.TypeDS), func(m *reply) Verdict {
		l, usable = r.readDS(anchor, name, m)
		return l.Verdict
	})
	if v.Reason == UpstreamError {
		// Below an unsigned delegation it makes no difference.
		if _, above := r.findInsecure(anchor, parent); above.Status == Insecure {
			return &link{Verdict: above}
		}
	}
	switch {
	case v.Failed():
		return &link{Verdict: v}
	case usable == nil:
		return l
	}
	return r.fetchKeys(name, l.ttl, func(s *rrset) ([]*key, Verdict) { return r.verifyKeys(s, usable) }, usable)
}

// readDS judges the reply to a DS query. Without records to follow, l is the link.
func (r *run) readDS(anchor, name dnsname.Name, m *reply) (l *link, usable []*dns.DS) {
	s := m.answer.find(name, dns.TypeDS)
	if s == nil {
		return r.missingDS(anchor, name, m), nil
	}
	v := r.judgeUnder(anchor, name.Parent(), s)
	switch {
	case v.Reason == SignatureMissing && !m.hasSignature():
		v = stripped(name, dns.TypeDS)
	case v.Status == Secure && s.expanded(s.verified):
		v = bogus(SignatureInvalid, "%s is made from a wildcard", label(name, dns.TypeDS))
	}
	if v.Status == Secure {
		usable, v = r.chooseDS(s)
	}
	r.noteSet(s, v)
	return &link{Verdict: v, ttl: s.ttl}, usable
}

// missingDS reads a reply to a DS query that has none.
func (r *run) missingDS(anchor, name dnsname.Name, m *reply) *link {
	if alias := m.answer.find(name, dns.TypeCNAME); alias != nil {
		// An alias is no zone cut. That needs no proof, since it can only ever
		// make data bogus, but for the same reason it is not kept for long.
		_, v := r.findInsecure(anchor, name.Parent())
		return &link{Verdict: v, ttl: min(alias.ttl, bogusTTL)}
	}
	// The proof decides, not the rcode, which servers get wrong for empty
	// non-terminals.
	d := r.deny(anchor, name, dns.TypeDS, eitherDenial, m.authority)
	l := &link{Verdict: d.Verdict, ttl: d.ttl()}
	switch {
	case d.Status == Secure && d.types.delegation():
		l.Verdict = insecure(UnsignedDelegation, "%s is delegated without a DS record", name.Display())
	case d.Status == Secure && d.nameError:
		l.kind = noSuchName
	}
	r.note(Step{Verdict: l.Verdict, Name: name.String(), Type: dns.TypeDS, Denied: true, Records: d.sets.records()})
	return l
}

// chooseDS returns the records of a secure DS set that can be followed. With
// none, the zone is insecure (RFC 6840 section 5.2).
func (r *run) chooseDS(s *rrset) ([]*dns.DS, Verdict) {
	var usable []*dns.DS
	v := insecure(UnsupportedAlgorithm, "%s: no supported algorithm", label(s.name, s.rrtype))
	for _, rr := range s.records {
		ds, ok := rr.(*dns.DS)
		switch {
		case !ok:
		case usableDS(ds, r.cfg.SHA1):
			usable = append(usable, ds)
		case supportedAlgorithm(ds.Algorithm, r.cfg.SHA1):
			v = insecure(UnsupportedDigest, "%s: digest type %d is not supported",
				label(s.name, s.rrtype), ds.DigestType)
		case v.Reason == UnsupportedAlgorithm:
			v = insecure(UnsupportedAlgorithm, "%s: algorithm %d is not supported",
				label(s.name, s.rrtype), ds.Algorithm)
		}
	}
	if len(usable) == 0 {
		return nil, v
	}
	// SHA-1 counts only where there is nothing better (RFC 4509 section 3).
	weak := func(ds *dns.DS) bool { return ds.DigestType == dns.SHA1 }
	if strong := slices.DeleteFunc(slices.Clone(usable), weak); len(strong) > 0 {
		usable = strong
	}
	return usable, secure
}

// fetchAnchorKeys gets the keys of a zone that has trust anchors.
func (r *run) fetchAnchorKeys(zone dnsname.Name) *link {
	anchors := r.trusted(zone)
	if r.explain {
		step := Step{Verdict: secure, Name: zone.String(), Type: dns.TypeDS, Anchor: true}
		for _, ds := range anchors {
			step.Records = append(step.Records, dns.Copy(ds))
		}
		r.note(step)
	}
	return r.fetchKeys(zone, maxLinkTTL, r.verifyAnchorKeys, anchors)
}

// fetchKeys gets a zone's DNSKEY set, which a key that dsSet names must sign.
func (r *run) fetchKeys(zone dnsname.Name, ttl uint32, verify func(*rrset) ([]*key, Verdict), dsSet []*dns.DS) *link {
	l := &link{kind: signedZone, broken: zone}
	_, l.Verdict = r.lookup(keyQuery(zone, dns.TypeDNSKEY), func(m *reply) (v Verdict) {
		s := m.answer.find(zone, dns.TypeDNSKEY)
		// The root has no other way of losing all its signatures.
		if !m.hasSignature() && (zone == dnsname.Root || s != nil && r.anchors[zone] != nil) {
			v = stripped(zone, dns.TypeDNSKEY)
		} else if s == nil {
			v = bogus(KeyMissing, "%s: %s matches no key: the zone has none", zone.Display(), tags(dsSet))
		}
		if v.Failed() {
			r.note(Step{Verdict: v, Name: zone.String(), Type: dns.TypeDNSKEY, Denied: s == nil})
			return v
		}
		l.keys, v = verify(s)
		l.ttl = min(ttl, s.ttl)
		r.noteSet(s, v)
		return v
	})
	return l
}

func (r *run) verifyKeys(s *rrset, dsSet []*dns.DS) ([]*key, Verdict) {
	zone := s.name
	if len(s.records) > maxKeys {
		return nil, bogus(LimitExceeded, "%s: limit of %d keys in a zone exceeded", zone.Display(), maxKeys)
	}
	var keys, entry []*key
	for _, rr := range s.records {
		if rr, ok := rr.(*dns.DNSKEY); ok {
			k := newKey(rr)
			if !slices.ContainsFunc(keys, func(o *key) bool { return slices.Equal(o.rdata, k.rdata) }) {
				keys = append(keys, k)
			}
		}
	}
	failure := bogus(KeyMissing, "%s matches no key", tags(dsSet))
	for _, ds := range dsSet {
		if !slices.ContainsFunc(keys, func(k *key) bool { return k.tag == ds.KeyTag && k.algorithm == ds.Algorithm }) {
			continue
		}
		candidates, v := keysFor(keys, ds.KeyTag, ds.Algorithm)
		if v.Status == Secure {
			v = bogus(KeyMissing, "DS %d matches no key: its digest is not that of key %[1]d", ds.KeyTag)
		}
		failure = v
		for _, k := range candidates {
			if !slices.Contains(entry, k) && k.matches(zone, ds) {
				entry = append(entry, k)
			}
		}
	}
	if len(entry) == 0 {
		return nil, bogus(failure.Reason, "%s: %s", zone.Display(), failure.Detail)
	}
	signs := func(sig *dns.RRSIG) bool {
		return slices.ContainsFunc(entry, func(k *key) bool {
			return k.tag == sig.KeyTag && k.algorithm == sig.Algorithm
		})
	}
	if !slices.ContainsFunc(s.sigs, signs) {
		return nil, bogus(KeyNotSigning, "%s: key %d exists and matches the DS, but signs nothing",
			zone.Display(), entry[0].tag)
	}
	if v := r.verify(s, zone, entry); v.Failed() {
		return nil, v
	}
	keys = r.withoutRevoked(zone, keys)
	for _, k := range keys {
		k.size, k.rdata = len(k.rdata), nil // It can be 64 KiB, and the keys are cached.
	}
	return keys, secure
}

func tags(dsSet []*dns.DS) string {
	var list []string
	for _, ds := range dsSet {
		if tag := fmt.Sprint(ds.KeyTag); !slices.Contains(list, tag) && len(list) < 4 {
			list = append(list, tag)
		}
	}
	return "DS " + strings.Join(list, ", ")
}

func stripped(name dnsname.Name, rrtype uint16) Verdict {
	return bogus(UpstreamStrips, "the upstream strips DNSSEC: %s came without signatures", label(name, rrtype))
}

// findInsecure walks from the anchor down to name in search of a delegation
// that ends the chain of trust. If there is none the verdict is Secure, and
// zone is the signed zone that name is in.
func (r *run) findInsecure(anchor, name dnsname.Name) (zone dnsname.Name, v Verdict) {
	for labels := anchor.Labels(); labels <= name.Labels(); labels++ {
		cut := name.Ancestor(labels)
		l := r.link(cut)
		if l.Status != Secure || l.kind == noSuchName {
			return zone, l.Verdict
		}
		if l.kind == signedZone {
			zone = cut
		}
	}
	return zone, secure
}
