package nta

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/recurse"
)

// maxIterations bounds the cost of an NSEC3 hash; validators give up far earlier.
const maxIterations = 150

// Prober rechecks a domain with fresh data. Its Check method fits Config.Check.
type Prober struct {
	// Upstream sends a query to the resolver, past any cache of ours.
	Upstream dnssec.Exchange
	// Validator, if nil, leaves validation to the upstream.
	Validator *dnssec.Validator
	// Authority, if set, sends a query to a name server. Then each of the
	// zone's servers that answers must validate too. It needs Validator.
	Authority func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error)
}

// Check asks the anchor's question and says what came of it.
func (p Prober) Check(ctx context.Context, a Anchor) Check {
	name, qtype, err := a.Question()
	if err != nil {
		return Check{Outcome: Unknown, Detail: err.Error()}
	}
	if p.Validator == nil {
		if p.Authority != nil {
			return Check{Outcome: Unknown, Detail: "name servers can be checked only for a name that is validated here"}
		}
		return p.askUpstream(ctx, a, name, qtype)
	}
	result, steps := p.Validator.Using(p.Upstream).Explain(ctx, name, qtype)
	c := judge(a, name, qtype, result)
	// An unsigned delegation is the parent's word; its servers have no say.
	unsigned := slices.ContainsFunc(steps, func(s dnssec.Step) bool {
		return s.Type == dns.TypeDS && s.Status == dnssec.Insecure && dnsname.Of(name).Within(dnsname.Of(s.Name))
	})
	if c.Mended() && !unsigned && p.Authority != nil {
		return p.askServers(ctx, a, name, qtype, zoneOf(name, steps))
	}
	return c
}

func question(name string, qtype uint16) string {
	return dnsname.Of(name).Display() + "/" + dns.Type(qtype).String()
}

const parentDenies = "the parent zone denies "

// deniedFromAbove reports an NXDOMAIN by a zone above the anchor. For a private
// domain that is the very fault that the anchor is there for.
func deniedFromAbove(a Anchor, rcode int, answer, authority []dns.RR) bool {
	domain := dnsname.Of(a.Domain)
	return rcode == dns.RcodeNameError && len(answer) == 0 && !slices.ContainsFunc(authority, func(rr dns.RR) bool {
		return rr.Header().Rrtype == dns.TypeSOA && dnsname.Of(rr.Header().Name).Within(domain)
	})
}

func judge(a Anchor, name string, qtype uint16, r dnssec.Result) Check {
	switch {
	case r.Status == dnssec.Bogus:
		return Check{Outcome: Broken, Detail: r.Detail}
	case r.Status == dnssec.Indeterminate || r.Reason == dnssec.ConfiguredInsecure:
		return Check{Outcome: Unknown, Detail: r.Detail}
	case deniedFromAbove(a, r.Rcode, r.Answer, r.Authority):
		return Check{Outcome: Unknown, Detail: parentDenies + a.Domain}
	case r.Status == dnssec.Insecure:
		return Check{Outcome: Unsigned, Detail: r.Detail}
	}
	return Check{Outcome: Validates, Detail: question(name, qtype) + " validates"}
}

// askUpstream takes the word of a validating upstream.
func (p Prober) askUpstream(ctx context.Context, a Anchor, name string, qtype uint16) Check {
	ask := func(name string, qtype uint16) (*dns.Msg, error) {
		query := dnssec.NewQuery(name, qtype)
		query.CheckingDisabled = false
		return p.Upstream(ctx, query)
	}
	reply, err := ask(name, qtype)
	switch {
	case err != nil:
		return Check{Outcome: Unknown, Detail: "no reply from the upstream: " + err.Error()}
	case reply.Rcode == dns.RcodeServerFailure:
		return Check{Outcome: Broken, Detail: "the upstream answers SERVFAIL for " + question(name, qtype)}
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return Check{Outcome: Unknown, Detail: "the upstream answers " + dns.RcodeToString[reply.Rcode]}
	case deniedFromAbove(a, reply.Rcode, reply.Answer, reply.Ns):
		return Check{Outcome: Unknown, Detail: parentDenies + a.Domain}
	case reply.AuthenticatedData:
		return Check{Outcome: Validates, Detail: "the upstream validates " + question(name, qtype)}
	}
	// No AD may only mean that the upstream does not validate the domain. Its
	// first secure word on the way up must show an unsigned delegation, or be
	// the DS of a zone whose opt-out span (which gets no AD) holds one.
	optOut := false
	for cut := dnsname.Of(name); cut != dnsname.Root; cut = cut.Parent() {
		reply, err := ask(cut.String(), dns.TypeDS)
		if err != nil || reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
			break
		}
		delegation, span := readDenial(cut, reply.Ns)
		if reply.AuthenticatedData && (delegation || optOut) {
			return Check{Outcome: Unsigned, Detail: "the upstream finds " + a.Domain + " unsigned"}
		} else if reply.AuthenticatedData {
			break
		}
		optOut = span && len(reply.Answer) == 0
	}
	return Check{Outcome: Unknown, Detail: "the upstream answers without validating " + question(name, qtype)}
}

// readDenial reports whether a denial of cut's DS shows a delegation there, and
// whether it shows only an opt-out span.
func readDenial(cut dnsname.Name, authority []dns.RR) (delegation, optOut bool) {
	for _, rr := range authority {
		switch rr := rr.(type) {
		case *dns.NSEC:
			if dnsname.Of(rr.Hdr.Name) == cut {
				return slices.Contains(rr.TypeBitMap, dns.TypeNS), false
			}
		case *dns.NSEC3:
			if rr.Iterations <= maxIterations && rr.Match(cut.String()) {
				return slices.Contains(rr.TypeBitMap, dns.TypeNS), false
			}
			optOut = optOut || rr.Flags&1 != 0
		}
	}
	return false, optOut
}

// zoneOf returns the closest signed zone above name in a chain of trust.
func zoneOf(name string, steps []dnssec.Step) (zone dnsname.Name) {
	for _, s := range steps {
		if n := dnsname.Of(s.Name); s.Type == dns.TypeDNSKEY && !s.Denied && dnsname.Of(name).Within(n) &&
			len(n) > len(zone) {
			zone = n
		}
	}
	return zone
}

// askServers repeats the check with the data of each name server of zone.
func (p Prober) askServers(ctx context.Context, a Anchor, name string, qtype uint16, zone dnsname.Name) Check {
	servers, err := recurse.NameServers(ctx, recurse.Exchange(p.Upstream), zone.String())
	if err != nil {
		return Check{Outcome: Unknown, Detail: err.Error()}
	}
	checks, answered := make([]Check, len(servers)), make([]bool, len(servers))
	var wg sync.WaitGroup
	for i, server := range servers {
		wg.Go(func() {
			validator := p.Validator.Using(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
				q := query.Question[0]
				asked := dnsname.Of(q.Name)
				if (asked != zone || q.Qtype != dns.TypeDNSKEY) && (asked != dnsname.Of(name) || q.Qtype != qtype) {
					return p.Upstream(ctx, query)
				}
				query.RecursionDesired = false
				reply, err := p.Authority(ctx, server, query)
				// A lame server is one that resolvers pass over.
				answered[i] = answered[i] ||
					err == nil && (reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError)
				return reply, err
			})
			checks[i] = judge(a, name, qtype, validator.Resolve(ctx, name, qtype))
		})
	}
	wg.Wait()
	good := 0
	for i, c := range checks {
		if answered[i] && !c.Mended() {
			c.Detail = fmt.Sprintf("name server %s: %s", servers[i], c.Detail)
			return c
		}
		if answered[i] {
			good++
		}
	}
	if good == 0 {
		return Check{Outcome: Unknown, Detail: "no name server of " + zone.Display() + " answered"}
	}
	return Check{
		Outcome: Validates,
		Detail:  fmt.Sprintf("%s validates at all %d name servers that answered", question(name, qtype), good),
	}
}
