package nta

import (
	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// set is the anchors in force, by domain in wire form. It is never changed once
// published, so matching needs no lock.
type set map[string]dnssec.NegativeAnchor

func newSet(anchors []Anchor) set {
	s := set{}
	for _, a := range anchors {
		if !a.InForce() {
			continue
		}
		if domain := dnsname.Of(a.Domain); a.Expires.After(s[string(domain)].Until) {
			s[string(domain)] = dnssec.NegativeAnchor{Domain: a.Domain, Until: a.Expires}
		}
	}
	return s
}

// Match returns the closest anchor in force at or above name. It takes no lock
// and does not allocate. It reads the clock itself, so that an anchor ends on
// time whenever the housekeeping runs.
func (m *Manager) Match(name string) (dnssec.NegativeAnchor, bool) {
	s := *m.set.Load()
	if len(s) == 0 {
		return dnssec.NegativeAnchor{}, false
	}
	var buf [dnsname.MaxLen + 1]byte
	wire, _ := dnsname.Append(buf[:0], name) // Nothing covers a malformed name.
	for ; len(wire) > 1; wire = wire[1+int(wire[0]):] {
		if a, ok := s[string(wire)]; ok && m.now().Before(a.Until) {
			return a, true
		}
	}
	return dnssec.NegativeAnchor{}, false
}

// changed returns the domains whose anchors differ between two sets.
func (s set) changed(old set) (domains []string) {
	for key, a := range s {
		if !old[key].Until.Equal(a.Until) {
			domains = append(domains, a.Domain)
		}
	}
	for key, a := range old {
		if _, ok := s[key]; !ok {
			domains = append(domains, a.Domain)
		}
	}
	return domains
}
