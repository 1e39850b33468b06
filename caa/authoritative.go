package caa

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	maxHosts      = 8 // This many name servers are tried for one zone.
	serverTimeout = 3 * time.Second
)

// Authoritative returns an Exchange that gets every answer from the zone's own
// name servers (section 6.3 of the draft). resolver only tells where those are,
// which is remembered: make a new Exchange for each check. ask sends a query to
// one server, and repeats it over TCP if the reply is truncated.
func Authoritative(
	resolver dnssec.Exchange, ask func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error),
) dnssec.Exchange {
	return (&authorities{resolver: resolver, ask: ask}).exchange
}

type authorities struct {
	resolver dnssec.Exchange
	ask      func(context.Context, netip.Addr, *dns.Msg) (*dns.Msg, error)
	known    shared[question, *dns.Msg]
}

// delegation is a zone's name servers.
type delegation struct {
	zone     dnsname.Name
	ns, glue []dns.RR
}

// resolve returns the resolver's reply, which is empty if it fails.
func (a *authorities) resolve(ctx context.Context, name dnsname.Name, qtype uint16) *dns.Msg {
	return a.known.get(question{name, qtype}, func() *dns.Msg {
		if m, err := a.resolver(ctx, dnssec.NewQuery(name.String(), qtype)); err == nil && m != nil {
			return m
		}
		return new(dns.Msg)
	})
}

func ownedBy(records []dns.RR, owner dnsname.Name, rtypes ...uint16) []dns.RR {
	return slices.DeleteFunc(slices.Clone(records), func(rr dns.RR) bool {
		return dnsname.Of(rr.Header().Name) != owner || !slices.Contains(rtypes, rr.Header().Rrtype)
	})
}

func (a *authorities) exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	q := questionOf(query)
	within := q.name
	if q.qtype == dns.TypeDS {
		within = within.Parent()
	}
	// Starting too high does no harm: referrals lead back down.
	d := delegation{zone: within}
	for ; ; d.zone = d.zone.Parent() {
		m := a.resolve(ctx, d.zone, dns.TypeNS)
		d.ns, d.glue = ownedBy(m.Answer, d.zone, dns.TypeNS), m.Extra
		if len(d.ns) > 0 {
			break
		}
		if d.zone == dnsname.Root {
			return nil, errors.Join(errors.New("the resolver names no name server for it"), ctx.Err())
		}
	}
	query = query.Copy()
	query.RecursionDesired = false
	for {
		m, err := a.askZone(ctx, d, within, query)
		if err != nil {
			return nil, fmt.Errorf("no name server of %s answers: %w", d.zone.Display(), err)
		}
		next, referred := referral(m, d.zone, within)
		if !referred {
			return firstHop(m, d.zone, q.name), nil
		}
		d = next
	}
}

// askZone returns the first reply that has authority or leads further down.
func (a *authorities) askZone(
	ctx context.Context, d delegation, within dnsname.Name, query *dns.Msg,
) (*dns.Msg, error) {
	failure := errors.New("none has an address")
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		for _, ns := range d.ns[:min(len(d.ns), maxHosts)] {
			server, ok := a.address(ctx, d, ns, qtype)
			if ctx.Err() != nil {
				return nil, ctx.Err()
			} else if !ok {
				continue
			}
			bounded, cancel := context.WithTimeout(ctx, serverTimeout)
			m, err := a.ask(bounded, server, query)
			cancel()
			if err != nil {
				failure = err
				continue
			}
			if _, referred := referral(m, d.zone, within); referred ||
				m.Authoritative && (m.Rcode == dns.RcodeSuccess || m.Rcode == dns.RcodeNameError) {
				return m, nil
			}
			failure = fmt.Errorf("%s answers %s, without authority", server, dns.RcodeToString[m.Rcode])
		}
	}
	return nil, failure
}

// address returns one address of a name server.
func (a *authorities) address(ctx context.Context, d delegation, rr dns.RR, qtype uint16) (netip.Addr, bool) {
	ns, ok := rr.(*dns.NS)
	if !ok {
		return netip.Addr{}, false
	}
	host := dnsname.Of(ns.Ns)
	records := ownedBy(d.glue, host, qtype)
	if len(records) == 0 {
		records = a.resolve(ctx, host, qtype).Answer
	}
	for _, rr := range records {
		switch rr := rr.(type) {
		case *dns.A:
			return netip.AddrFromSlice(rr.A.To4())
		case *dns.AAAA:
			return netip.AddrFromSlice(rr.AAAA)
		}
	}
	return netip.Addr{}, false
}

// referral returns the delegation in m, if it leads from zone towards name.
func referral(m *dns.Msg, zone, name dnsname.Name) (delegation, bool) {
	if m.Rcode == dns.RcodeSuccess && len(m.Answer) == 0 && !hasType(m.Ns, dns.TypeSOA) {
		for cut := name; cut.Below(zone); cut = cut.Parent() {
			if ns := ownedBy(m.Ns, cut, dns.TypeNS); len(ns) > 0 {
				return delegation{cut, ns, m.Extra}, true
			}
		}
	}
	return delegation{}, false
}

// firstHop cuts a reply off after the first alias. Only that has the server's
// authority (RFC 2181 section 5.4.1); the target is asked of its own servers.
func firstHop(m *dns.Msg, zone, name dnsname.Name) *dns.Msg {
	if len(ownedBy(m.Answer, name, dns.TypeCNAME)) == 0 && !slices.ContainsFunc(m.Answer, func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeDNAME && name.Below(dnsname.Of(rr.Header().Name))
	}) {
		return m
	}
	typeOf := func(rr dns.RR) uint16 {
		if sig, ok := rr.(*dns.RRSIG); ok {
			return sig.TypeCovered
		}
		return rr.Header().Rrtype
	}
	hop := *m
	hop.Rcode = dns.RcodeSuccess
	hop.Answer = slices.DeleteFunc(slices.Clone(m.Answer), func(rr dns.RR) bool {
		owner := dnsname.Of(rr.Header().Name)
		return owner != name && (typeOf(rr) != dns.TypeDNAME || !name.Below(owner) || !owner.Within(zone))
	})
	hop.Ns = slices.DeleteFunc(slices.Clone(m.Ns), func(rr dns.RR) bool {
		return typeOf(rr) != dns.TypeNSEC && typeOf(rr) != dns.TypeNSEC3
	})
	return &hop
}
