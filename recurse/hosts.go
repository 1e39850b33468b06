package recurse

import (
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Bounds on finding name servers for one lookup. Cached loops cost no query.
const maxHostDepth, maxHostLookups = 6, 128

// source is some servers of a zone, or the question that would find some.
type source struct {
	servers []netip.AddrPort
	host    question
	// fromParent marks the parent's addresses where lookups for the child's go ahead of them.
	fromParent bool
}

func (t *task) addressTypes() (types []uint16) {
	if !t.cfg.NoIPv4 {
		types = append(types, dns.TypeA)
	}
	if !t.cfg.NoIPv6 {
		types = append(types, dns.TypeAAAA)
	}
	return types
}

// sourcesOf orders a zone's addresses by trust (RFC 2181 section 5.4.1): the child's NS
// set before the parent's, and a host's own addresses before its glue. What is yet to be
// looked up comes after both, but for a few of the child's hosts.
func (t *task) sourcesOf(d *delegation) []source {
	if d.fixed != nil {
		return []source{{servers: d.fixed}, {servers: d.spare}}
	}
	var sources, glueless, lastResorts []source
	ahead := 0
	for _, set := range d.serverSets(t.cfg.Now()) {
		var known []netip.Addr
		// From a random host on, so that retries get past those that fail.
		start := rand.N(max(1, len(set.hosts)))
		for _, host := range slices.Concat(set.hosts[start:], set.hosts[:start]) {
			glue := set.glue[host]
			if len(d.parent.glue[host]) > 0 && glue == nil {
				glue = d.parent.glue[host]
			}
			// A host within the zone can be looked up only at a server that we know already.
			circular := host.Within(d.zone) && (set == &d.parent || slices.Contains(t.zones, d.zone))
			for _, qtype := range t.addressTypes() {
				q := question{host, qtype}
				ofType := slices.DeleteFunc(slices.Clone(glue), func(a netip.Addr) bool {
					return a.Is4() != (qtype == dns.TypeA)
				})
				own, cached := t.cache.get(cacheKey{kindAddresses, q})
				switch {
				case own.addresses != nil:
					known, lastResorts = append(known, own.addresses...), append(lastResorts,
						source{servers: onPort53(ofType)})
				case cached || circular && t.cfg.Finder == nil || slices.Contains(t.hosts, host):
					known = append(known, ofType...)
				case glue != nil:
					known, lastResorts = append(known, ofType...), append(lastResorts, source{host: q})
				default:
					glueless = append(glueless, source{host: q})
				}
			}
		}
		sources = append(sources, source{servers: onPort53(known)})
		if set == &d.parent && len(sources) > 1 && known != nil {
			_, slow := t.cache.get(zoneKey(kindSlowHosts, d.zone))
			if !slow && t.hosts == nil && ahead > 0 {
				sources[1].fromParent = true
				sources, glueless = slices.Insert(sources, 1, glueless[:ahead]...), glueless[ahead:]
			}
		}
		ahead = min(len(glueless), maxChildLookups)
	}
	return slices.Concat(sources, glueless, lastResorts)
}

// lookUpHost returns the addresses of a name server of zone.
func (t *task) lookUpHost(q question, zone dnsname.Name) ([]netip.Addr, *Failure) {
	if e, ok := t.cache.get(cacheKey{kindAddresses, q}); ok {
		return e.addresses, nil
	}
	if e, ok := t.cache.get(cacheKey{kindFailure, q}); ok {
		return nil, e.failure.again()
	}
	if len(t.hosts) >= maxHostDepth || t.work.hostLookups.Add(1) > maxHostLookups {
		return nil, fail(LimitExceeded, "the name servers of %s depend on too many others", zoneText(zone))
	}
	nested := *t
	nested.hosts, nested.zones = append(slices.Clip(t.hosts), q.name), append(slices.Clip(t.zones), zone)
	hops, f := nested.chase(q, nil)
	if f != nil {
		// Deeper down, it may have failed only because of the way that led here.
		if t.hosts == nil && f.Cause == NoAuthority && !f.Cached && t.ctx.Err() == nil {
			t.cache.put(cacheKey{kindFailure, q}, entry{expires: t.cfg.Now().Add(failureTTL), failure: f}, t.epoch)
		}
		return nil, f
	}
	last, expires := hops[len(hops)-1], t.cfg.Now().Add(maxTTL)
	for _, h := range hops {
		if h.expires.Before(expires) {
			expires = h.expires
		}
	}
	addresses := record.Addresses(last.answer)
	addresses = addresses[:min(len(addresses), maxHostAddresses)]
	t.cache.putAddresses(q, addresses, expires, t.epoch)
	if last.rcode == dns.RcodeNameError {
		t.cache.putAddresses(question{q.name, dns.TypeA + dns.TypeAAAA - q.qtype}, nil, expires, t.epoch)
	}
	return addresses, nil
}
