// Package nta keeps negative trust anchors (RFC 7646) through their whole life:
// it admits them, matches names against them, rechecks their domains, ends them
// and remembers them.
package nta

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
)

const (
	maxAnchors     = 20000
	maxSharedBatch = 500 // One Add may have this many, since a shared store writes them one by one.
	maxHistory     = 1000
	maxText        = 1024 // A reason or a person's name may have this many bytes.
)

// Cause is how an anchor ended.
type Cause string

// The ways in which an anchor ends.
const (
	Expired   Cause = "expired"
	Removed   Cause = "removed"
	Validated Cause = "validated"
	// Replaced means that a newer anchor for the same domain took over.
	Replaced Cause = "replaced"
	// Refused means that it came from a shared store and was never admitted.
	Refused Cause = "refused"
)

// Anchor is a negative trust anchor, in force or ended.
type Anchor struct {
	ID string `json:"id"`
	// Domain is in lower case, with the final dot.
	Domain  string    `json:"domain"`
	Added   time.Time `json:"added"`
	AddedBy string    `json:"added_by"`
	Expires time.Time `json:"expires"`
	// Forced anchors are not lifted by a recheck.
	Forced bool   `json:"forced"`
	Reason string `json:"reason"`
	// Probe is the NAME/TYPE that a recheck asks for instead of the SOA.
	Probe string `json:"probe,omitempty"`
	// Configured anchors come from Config.Anchors.
	Configured bool `json:"configured,omitempty"`
	Ending

	// Unsaved is set by a shared store on an anchor that someone else put
	// there, to have it committed once it has been admitted.
	Unsaved bool `json:"-"`
	// SupersededBy is set by a shared store to the ID of an Unsaved anchor. This one
	// is replaced unless that is refused.
	SupersededBy string `json:"-"`
}

// Ending is zero while an anchor is in force.
type Ending struct {
	Ended   time.Time `json:"ended,omitzero"`
	Cause   Cause     `json:"cause,omitempty"`
	EndedBy string    `json:"ended_by,omitempty"`
	Detail  string    `json:"detail,omitempty"`
}

// InForce reports whether the anchor has no ending yet.
func (a Anchor) InForce() bool { return a.Cause == "" }

func (a Anchor) end(at time.Time, cause Cause, by, detail string) Anchor {
	a.Ending = Ending{wholeSecond(at), cause, by, detail}
	return a
}

func wholeSecond(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

// Errors of Add and Remove wrap one of these, unless the store failed.
var (
	ErrInvalid  = errors.New("invalid")
	ErrRefused  = errors.New("refused")
	ErrNotFound = errors.New("no NTA")
)

// Question returns what a recheck asks (RFC 7646 section 4).
func (a Anchor) Question() (name string, qtype uint16, err error) {
	if a.Probe == "" {
		return a.Domain, dns.TypeSOA, nil
	}
	slash := strings.LastIndexByte(a.Probe, '/')
	if slash < 0 {
		return "", 0, fmt.Errorf("probe %q is not NAME/TYPE, such as www.%s/A", a.Probe, dnsname.Of(a.Domain).Display())
	}
	probe, err := dnsname.ParsePasted(a.Probe[:slash])
	if err != nil {
		return "", 0, err
	}
	if qtype, err = dnsname.ParseType(a.Probe[slash+1:]); err != nil {
		return "", 0, err
	}
	// What validates outside the domain says nothing of the domain.
	domain := dnsname.Of(a.Domain)
	if !probe.Within(domain) || qtype == dns.TypeDS && probe == domain || qtype == dns.TypeRRSIG {
		return "", 0, fmt.Errorf("probe %q is not data that the NTA for %s covers", a.Probe, domain.Display())
	}
	return probe.String(), qtype, nil
}

// Admit returns the anchor in canonical form if it may be in force from now on
// under maxLifetime.
func (a Anchor) Admit(now time.Time, maxLifetime time.Duration) (Anchor, error) {
	domain, err := dnsname.ParsePasted(a.Domain)
	if err != nil {
		return a, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	a.Domain, a.Expires = domain.String(), a.Expires.UTC()
	if domain.IsWildcard() {
		return a, fmt.Errorf("%w: an NTA covers all names below it; give %s without \"*.\"",
			ErrInvalid, domain.Parent().Display())
	}
	name, qtype, err := a.Question()
	if err != nil {
		return a, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if a.Probe != "" {
		a.Probe = name + "/" + dns.Type(qtype).String()
	}
	switch {
	case len(a.Reason) > maxText || len(a.AddedBy) > maxText:
		return a, fmt.Errorf("%w: a reason or a person's name is over the limit of %d bytes", ErrInvalid, maxText)
	case domain == dnsname.Root: // RFC 7646 section 2.1
		return a, fmt.Errorf("%w: an NTA on the root would turn off all validation; name the broken domain",
			ErrRefused)
	case !a.Expires.After(now):
		return a, fmt.Errorf("%w: the end time of %s, %s, has passed",
			ErrRefused, domain.Display(), a.Expires.Format(time.RFC3339))
	case a.Expires.Sub(now) > maxLifetime:
		return a, tooLong(a.Domain, a.Expires.Sub(now), maxLifetime)
	}
	return a, nil
}

func tooLong(domain string, lifetime, limit time.Duration) error {
	return fmt.Errorf("%w: a lifetime of %s for %s is over the limit, max_lifetime %s",
		ErrRefused, duration.String(lifetime.Round(time.Second)), domain, duration.String(limit))
}

// brokenOnPurpose lists domains by which people test validation (RFC 7646
// section 6).
var brokenOnPurpose = dnsname.SetOf("dnssec-failed.org", "sigfail.verteiltesysteme.net", "sigfail.ippacket.stream",
	"rhybar.cz", "servfail.nl", "brokendnssec.net")

// Warnings returns what is questionable about the anchor's domain.
func (a Anchor) Warnings() (warnings []string) {
	domain := dnsname.Of(a.Domain)
	if domain.Labels() == 1 {
		warnings = append(warnings,
			domain.Display()+" is a top-level domain (TLD): validation is off for every domain below it")
	}
	if brokenOnPurpose.Covers(domain) {
		warnings = append(warnings,
			domain.Display()+" is broken on purpose: people rely on it to test validation (RFC 7646 section 6)")
	}
	return warnings
}
