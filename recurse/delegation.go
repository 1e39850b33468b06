package recurse

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Bounds on what is kept of one referral.
const maxHosts, maxHostAddresses = 32, 8

// delegation is the way to a zone's servers. It never changes.
type delegation struct {
	zone dnsname.Name
	// expires is the parent's word, which nothing that the child says can extend. It is
	// zero for a stub.
	expires time.Time
	// child is the zone's own NS set, which ranks above the parent's until childExpires.
	parent, child serverSet
	childExpires  time.Time
	// fixed are servers that are known by address alone, and spare their last resort.
	fixed, spare []netip.AddrPort
}

// serverSet is an NS set. Its glue serves this delegation only, so it can neither
// become an answer nor replace better data (RFC 2181 section 5.4.1).
type serverSet struct {
	hosts []dnsname.Name
	glue  map[dnsname.Name][]netip.Addr
	ttl   time.Duration
}

// newServerSet takes glue only for names within bailiwick, the zone of the sender.
func newServerSet(ns, extra []dns.RR, bailiwick dnsname.Name) serverSet {
	s := serverSet{hosts: hostsOf(ns), glue: map[dnsname.Name][]netip.Addr{}, ttl: lifetime(ns)}
	for _, rr := range extra {
		owner, addresses := dnsname.Of(rr.Header().Name), record.Addresses([]dns.RR{rr})
		_, named := slices.BinarySearch(s.hosts, owner)
		if named && addresses != nil && owner.Within(bailiwick) && rr.Header().Class == dns.ClassINET &&
			len(s.glue[owner]) < maxHostAddresses && (s.glue[owner] != nil || len(s.glue) < maxHosts) {
			s.glue[owner], s.ttl = append(s.glue[owner], addresses...), min(s.ttl, lifetime([]dns.RR{rr}))
		}
	}
	if len(s.hosts) > maxHosts {
		rand.Shuffle(len(s.hosts), func(i, j int) { s.hosts[i], s.hosts[j] = s.hosts[j], s.hosts[i] })
		slices.SortStableFunc(s.hosts, func(a, b dnsname.Name) int { return len(s.glue[b]) - len(s.glue[a]) })
		s.hosts = slices.Sorted(slices.Values(s.hosts[:maxHosts]))
	}
	return s
}

// has reports whether the set knows of a host and all of these addresses.
func (s *serverSet) has(host dnsname.Name, addresses []netip.Addr) bool {
	return slices.Contains(s.hosts, host) &&
		!slices.ContainsFunc(addresses, func(a netip.Addr) bool { return !slices.Contains(s.glue[host], a) })
}

func (s *serverSet) size() (size int) {
	for _, host := range s.hosts {
		size += 128 + 2*len(host) + 48*len(s.glue[host])
	}
	return size
}

// until returns the end of something that d's servers have said. A zone that has been
// taken away must not live on through what it once said of the zones below it.
func (d *delegation) until(now time.Time, ttl time.Duration) time.Time {
	end := now.Add(ttl)
	if d.zone != dnsname.Root && !d.expires.IsZero() && d.expires.Before(end) {
		return d.expires
	}
	return end
}

// closest returns the known delegation that is nearest above name.
func (t *task) closest(name dnsname.Name) (*delegation, *Failure) {
	for zone := name; ; zone = zone.Parent() {
		d := t.stubs[zone]
		if d == nil {
			d = t.cache.delegation(zone)
		}
		if d == nil && t.cfg.Finder != nil {
			d = t.find(zone)
		}
		switch {
		case zone != dnsname.Root && d == nil:
			continue
		case zone != dnsname.Root:
			t.cfg.Observe(CacheHit)
			return d, nil
		case d == nil && t.cfg.Finder != nil:
			return nil, fail(NoAuthority, "the resolver names no name server for %s", name.Display())
		case d == nil:
			d = t.root()
		}
		t.cfg.Observe(CacheMiss)
		return d, nil
	}
}

// follow returns the delegation that a referral from parent's servers gives.
func (t *task) follow(parent *delegation, r *reply) *delegation {
	d := &delegation{zone: r.cut, parent: newServerSet(r.ns, r.extra, parent.zone)}
	d.expires = parent.until(t.cfg.Now(), d.parent.ttl)
	t.cache.putDelegation(d, t.epoch)
	return d
}

// learn keeps what a reply with authority says of the zone's servers.
func (t *task) learn(d *delegation, q question, r *reply) {
	if !r.authoritative || d.fixed != nil {
		return
	}
	if isAddressType(q.qtype) && r.target == "" && r.answer != nil &&
		(slices.Contains(d.parent.hosts, q.name) || slices.Contains(d.child.hosts, q.name)) {
		t.cache.putAddresses(q, record.Addresses(r.answer), d.until(t.cfg.Now(), lifetime(r.answer)), t.epoch)
	}
	now := t.cfg.Now()
	known := d.serverSets(now)[0].hosts
	if r.ns == nil || slices.Equal(hostsOf(r.ns), known) {
		return
	}
	child := newServerSet(r.ns, r.extra, d.zone)
	if !slices.Equal(child.hosts, known) && child.hosts != nil {
		next := *d
		next.child, next.childExpires = child, now.Add(child.ttl)
		t.cache.replaceDelegation(d, &next, t.epoch)
	}
}

// serverSets returns the NS sets that are in force, the more trusted first.
func (d *delegation) serverSets(now time.Time) []*serverSet {
	if now.Before(d.childExpires) {
		return []*serverSet{&d.child, &d.parent}
	}
	return []*serverSet{&d.parent}
}

func isAddressType(qtype uint16) bool { return qtype == dns.TypeA || qtype == dns.TypeAAAA }
