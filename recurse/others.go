package recurse

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	// maxChildLookups bounds the lookups for servers that only the zone itself names: those
	// that go ahead of the parent's glue, and again those of the last resort.
	maxChildLookups = 6
	// maxQueriesAheadOfGlue is what those lookups may cost while the parent's glue has not been tried.
	maxQueriesAheadOfGlue = 12
	// slowHostsTTL is how long the parent's glue goes first once such a lookup has taken too long.
	slowHostsTTL = time.Minute
	// maxApexQueries bounds the search for a zone that no referral has shown.
	maxApexQueries = 4
)

// preferGlue stops waiting for the addresses of the child's servers, now and for a while.
func (a *asking) preferGlue() {
	if a.gluePending() {
		a.cache.put(zoneKey(kindSlowHosts, a.d.zone), entry{expires: a.cfg.Now().Add(slowHostsTTL)}, a.epoch)
		a.promoteGlue()
	}
}

func (a *asking) gluePending() bool {
	return slices.ContainsFunc(a.sources, func(s source) bool { return s.fromParent })
}

// promoteGlue puts the parent's addresses first, if they have not been drawn yet.
func (a *asking) promoteGlue() {
	i := slices.IndexFunc(a.sources, func(s source) bool { return s.fromParent })
	if i > 0 {
		a.sources = slices.Concat(a.sources[i:i+1], a.sources[:i], a.sources[i+1:])
	}
}

// widen is for when every known server has been asked, and one has answered badly. The
// zone may have others that its parent does not name. It reports whether there is more to do.
func (a *asking) widen() bool {
	if a.widened || a.probe || a.d.fixed != nil || a.cfg.Finder != nil || slices.Contains(a.zones, a.d.zone) ||
		!a.heard && a.rejected == nil {
		return false
	}
	a.widened = true
	if a.named != nil {
		a.addNamed(a.named)
		if len(a.sources) > 0 {
			return true
		}
	}
	key := zoneKey(kindNoOthers, a.d.zone)
	_, none := a.cache.get(key)
	if none {
		return false
	}
	a.lookups++
	a.spawn(func() event {
		q := question{a.d.zone, dns.TypeNS}
		r, _ := a.ask(a.d, q, askOptions{probe: true})
		if r != nil {
			a.learn(a.d, q, r)
		}
		if a.ctx.Err() == nil && (r == nil || len(a.sourcesNamedBy(r)) == 0) {
			// That there are no others holds only while those that we know are in force.
			now, ttl := a.cfg.Now(), failureTTL
			if now.Before(a.d.childExpires) {
				ttl = min(ttl, a.d.childExpires.Sub(now))
			}
			a.cache.put(key, entry{expires: a.d.until(now, ttl)}, a.epoch)
		}
		return event{named: r}
	})
	return false
}

func (a *asking) addNamed(r *reply) { a.sources = append(a.sources, a.sourcesNamedBy(r)...) }

// sourcesNamedBy returns what the zone's NS set in r adds to the delegation.
func (a *asking) sourcesNamedBy(r *reply) []source {
	var glued, glueless []source
	named, sets := newServerSet(r.ns, r.extra, a.d.zone), a.d.serverSets(a.cfg.Now())
	for _, host := range named.hosts {
		glue := named.glue[host]
		if slices.ContainsFunc(sets, func(s *serverSet) bool { return s.has(host, glue) }) {
			continue
		}
		if glue != nil {
			glued = append(glued, source{servers: onPort53(glue)})
			continue
		}
		for _, qtype := range a.addressTypes() {
			glueless = append(glueless, source{host: question{host, qtype}})
		}
	}
	return append(glued, glueless[:min(len(glueless), maxChildLookups)]...)
}

// hiddenZone returns the zone of name if that is below d's, or else nil. A server that has
// both zones gives no referral, so the child's other servers must be asked for. The result
// is not cached: it comes from a copy that may be bad, and lacks the parent's TTL.
func (t *task) hiddenZone(d *delegation, name dnsname.Name) *delegation {
	for range maxApexQueries {
		if !name.Below(d.zone) {
			break
		}
		r, f := t.ask(d, question{name, dns.TypeNS}, askOptions{probe: true})
		if f != nil {
			break
		}
		if r.cut != "" {
			return t.follow(d, r)
		}
		ns := ownedBy(r.answer, name, dns.TypeNS)
		if ns != nil {
			now := t.cfg.Now()
			return &delegation{
				zone: name, expires: d.until(now, min(lifetime(ns), failureTTL)),
				child: newServerSet(ns, r.extra, d.zone), childExpires: now.Add(lookupTimeout),
			}
		}
		name = r.apexAbove(name)
	}
	return nil
}

// apexAbove returns where the zone of name starts if r shows that, and else the next place to look.
func (r *reply) apexAbove(name dnsname.Name) dnsname.Name {
	for _, rr := range slices.Concat(r.authority, r.answer) {
		var apex dnsname.Name
		switch rr := rr.(type) {
		case *dns.SOA:
			apex = dnsname.Of(rr.Hdr.Name)
		case *dns.RRSIG:
			apex = dnsname.Of(rr.SignerName)
		}
		if apex != "" && name.Below(apex) {
			return apex
		}
	}
	return name.Parent()
}
