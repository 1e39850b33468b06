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

// refer ends the walk where an upstream that was asked without RD has stopped. That
// denies nothing, and neither a delegation's NS set nor its glue is signed (RFC 4035
// section 2.2), so there is no proof to miss.
func (w *walk) refer(name dnsname.Name) {
	w.add(Verdict{Indeterminate, NotChecked, "without RD, the upstream does not follow " + name.Display()})
	w.denied, w.servers = true, w.referral(name)
	if w.servers == nil {
		return
	}
	w.keep(section{w.servers})
	// A client that follows the referral may validate for itself.
	for _, s := range w.m.authority {
		if s.rrtype == dns.TypeDS && s.name == w.servers.name || s.rrtype == dns.TypeNSEC || s.rrtype == dns.TypeNSEC3 {
			w.keep(section{s})
		}
	}
}

func (w *walk) isGlue(s *rrset) bool {
	return w.servers != nil && (s.rrtype == dns.TypeA || s.rrtype == dns.TypeAAAA) &&
		slices.ContainsFunc(w.servers.records, func(rr dns.RR) bool {
			ns, ok := rr.(*dns.NS)
			return ok && dnsname.Of(ns.Ns) == s.name
		})
}
