package recurse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Bounds on the servers that NameServers returns.
const maxListedHosts, maxListedAddresses = 16, 64

func recursiveQuery(q question) *dns.Msg {
	m := new(dns.Msg).SetQuestion(q.name.String(), q.qtype).SetEdns0(udpSize, true)
	m.CheckingDisabled = true // Whoever validates does so afterwards.
	return m
}

// askResolver returns nil, nil if there is no resolver, or it does not take the name.
func (t *task) askResolver(resolver Exchange, q question) (*reply, *Failure) {
	if resolver == nil {
		return nil, nil
	}
	m, err := resolver(t.ctx, recursiveQuery(q))
	if m == nil && err == nil {
		return nil, nil
	}
	if f := t.work.spendQuery(); f != nil {
		return nil, f
	}
	var r *reply
	if err == nil {
		whole := *m
		whole.Authoritative = m.Authoritative || m.RecursionAvailable
		r, err = read(&whole, dnsname.Root, q)
	}
	if err == nil && (r.cut != "" || !r.authoritative && r.answer == nil && r.authority == nil) {
		err = errors.New("does not recurse")
	}
	if err != nil {
		return nil, fail(NoAuthority, "asked for %s, the resolver fails: %v", q.name.Display(), err)
	}
	return r, nil
}

// find asks Config.Finder whether a zone starts at a name. If that fails, starting
// higher up does no harm: referrals lead back down.
func (t *task) find(zone dnsname.Name) *delegation {
	if _, noCut := t.cache.get(zoneKey(kindNoCut, zone)); noCut || t.ctx.Err() != nil {
		return nil
	}
	m, err := t.cfg.Finder(t.ctx, recursiveQuery(question{zone, dns.TypeNS}))
	if err != nil || m == nil || ownedBy(m.Answer, zone, dns.TypeNS) == nil {
		t.cache.put(zoneKey(kindNoCut, zone), entry{expires: t.cfg.Now().Add(failureTTL)}, t.epoch)
		return nil
	}
	d := &delegation{zone: zone, parent: newServerSet(ownedBy(m.Answer, zone, dns.TypeNS), m.Extra, dnsname.Root)}
	d.expires = t.cfg.Now().Add(d.parent.ttl)
	t.cache.putDelegation(d, t.epoch)
	return d
}

// NameServers asks a recursive resolver for the addresses of all of a zone's servers.
// Any lookup that fails is an error, since it may hide one of them.
func NameServers(ctx context.Context, resolver Exchange, zone string) (servers []netip.Addr, _ error) {
	r, err := New(Config{Finder: resolver})
	if err != nil {
		return nil, err
	}
	t := r.newTask(ctx, &work{maxQueries: 4 * MaxQueries})
	ns, f := t.askResolver(resolver, question{dnsname.Of(zone), dns.TypeNS})
	if f != nil || ns == nil {
		return nil, fmt.Errorf("finding the name servers: %w", cmp.Or(f, fail(NoAuthority, "no reply")))
	}
	hosts := hostsOf(ns.answer)
	for _, host := range hosts {
		for _, qtype := range t.addressTypes() {
			t.hosts = []dnsname.Name{host}
			hops, f := t.chase(question{host, qtype}, nil)
			if f != nil {
				return nil, fmt.Errorf("finding the name servers: %w", f)
			}
			servers = append(servers, record.Addresses(hops[len(hops)-1].answer)...)
			slices.SortFunc(servers, netip.Addr.Compare)
			servers = slices.Compact(servers)
			if len(hosts) > maxListedHosts || len(servers) > maxListedAddresses {
				return nil, fmt.Errorf("%s is over the limit of %d name servers or %d addresses",
					dnsname.Of(zone).Display(), maxListedHosts, maxListedAddresses)
			}
		}
	}
	return servers, nil
}
