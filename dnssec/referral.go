package dnssec

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// referral returns the servers that the reply names for a zone at or above name.
func (w *walk) referral(name dnsname.Name) *rrset {
	for _, s := range w.m.authority {
		if s.rrtype == dns.TypeNS && len(s.records) > 0 && name.Within(s.name) {
			return s
		}
	}
	return nil
}

// refer ends the walk where an upstream that was asked without RD has stopped. For a signed
// name that reply could stand in for the data, and nobody could tell: even a genuine
// referral can be replayed. So the client is refused, as Unbound refuses it.
func (w *walk) refer(name dnsname.Name) {
	w.add(Verdict{Indeterminate, NotChecked, "without RD, the upstream does not follow " + name.Display()})
	w.denied = true
	servers := w.referral(name)
	switch {
	case !w.cfg.Audit && (w.mayBeSigned(subject(name, w.qtype)) || servers != nil && w.mayBeSigned(servers.name)):
		w.rcode, w.answer, w.authority = dns.RcodeRefused, nil, nil
	case servers != nil:
		w.servers = servers
		w.keep(section{servers})
	}
}

// mayBeSigned is false for a name that is proven or configured to need no signature.
func (w *walk) mayBeSigned(name dnsname.Name) bool {
	anchor, _ := w.policy(name)
	if anchor == "" {
		return false
	}
	_, v := w.findInsecure(anchor, name)
	return v.Status != Insecure
}

func (w *walk) isGlue(s *rrset) bool {
	return w.servers != nil && (s.rrtype == dns.TypeA || s.rrtype == dns.TypeAAAA) &&
		slices.ContainsFunc(w.servers.records, func(rr dns.RR) bool {
			ns, ok := rr.(*dns.NS)
			return ok && dnsname.Of(ns.Ns) == s.name
		}) && (s.name.Within(w.servers.name) || w.unchecked)
}
