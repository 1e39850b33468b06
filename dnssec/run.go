package dnssec

import (
	"context"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// Bounds on the work for one query (CVE-2023-50387, CVE-2023-50868).
const (
	maxSignatures    = 8  // One RRSet may have this many.
	maxKeysPerTag    = 4  // This many may share a tag and an algorithm.
	maxKeys          = 64 // One DNSKEY RRSet may have this many.
	maxVerifications = 32
	maxLookups       = 64
	maxHashes        = 256 // These are NSEC3 hashes.
	maxIterations    = 50  // An NSEC3 chain with more is insecure (RFC 9276 section 3.2).
	maxAliases       = 24

	// A key lookup may verify this many good signatures without charge (an SOA
	// and three NSEC3), so that an empty cache makes no honest query fail.
	verificationsPerLookup = 4
	maxWaived              = 64 // All key lookups together may verify this many.
)

// auditWait is how long Config.Audit goes on asking while it holds a reply back. It allows for
// one lost packet. With a last query's timeout, it stays below the 5 seconds of a client.
const auditWait = 2500 * time.Millisecond

// run is the state of validating one reply.
type run struct {
	*Validator
	ctx       context.Context
	now       time.Time
	unchecked bool

	verifications, lookups, hashes, upstreamWork int
	// silentServers is Query.Silent.
	silentServers []string
	// exhausted says that this query hit a bound, which says nothing of a zone.
	exhausted bool
	// free is what is left of the current key lookup's verificationsPerLookup.
	free, waived int

	signedUntil, coveredUntil time.Time
	// provenUntil is when the first link that has been used expires.
	provenUntil time.Time

	// final is the last failure for which all attempts have been made. Asking
	// again for what depends on it cannot help.
	final Verdict
	// zones has the signed zones that have been reached, and broken the zone of
	// the last link that failed.
	zones  []dnsname.Name
	broken dnsname.Name
	// refreshIn is when the keys of a trust anchor that were fetched are due again.
	refreshIn time.Duration
	// epoch is that of the caches when the run began.
	epoch uint64

	// cancelAuditWait is set once ctx ends with auditWait.
	cancelAuditWait context.CancelFunc

	explain bool
	steps   []Step
}

func (v *Validator) newRun(ctx context.Context) *run {
	return &run{Validator: v, ctx: ctx, now: v.cfg.Now(), epoch: v.links.currentEpoch()}
}

// beginAuditWait is called when there is a reply that the client could have.
func (r *run) beginAuditWait() {
	if r.cfg.Audit && r.cancelAuditWait == nil {
		r.ctx, r.cancelAuditWait = context.WithTimeout(r.ctx, auditWait)
	}
}

func (r *run) endAuditWait() {
	if r.cancelAuditWait != nil {
		r.cancelAuditWait()
	}
}

// spend counts one unit of work, and is not Secure once the bound is passed.
func (r *run) spend(counter *int, limit int, what string) Verdict {
	if *counter++; *counter > limit {
		r.exhausted = true
		return bogus(LimitExceeded, "limit of %d %s for one query exceeded", limit, what)
	}
	return secure
}

// lowered returns the earlier of two times, where zero is never.
func lowered(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// policy returns the trust anchor under which name is validated. If there is
// none, the verdict says why.
func (r *run) policy(name dnsname.Name) (dnsname.Name, Verdict) {
	if r.unchecked {
		return "", Verdict{Indeterminate, NotChecked, "checking is disabled"}
	}
	anchor := r.anchorOf(name)
	if r.cfg.Negative != nil {
		// It wins at the name of a trust anchor, and yields to one further
		// down (RFC 7646 sections 3 and 2.1).
		if nta, ok := r.cfg.Negative(name.String()); ok && len(dnsname.Of(nta.Domain)) >= len(anchor) {
			r.coveredUntil = lowered(r.coveredUntil, nta.Until)
			return "", nta.Verdict()
		}
	}
	if anchor == "" {
		return "", Verdict{Indeterminate, NoTrustAnchor, "no trust anchor is at or above " + name.Display()}
	}
	if zone := r.insecureZone(name, anchor); zone != "" {
		return "", insecure(ConfiguredInsecure, "%s is configured as insecure", zone.Display())
	}
	return anchor, secure
}

// insecureZone returns the zone of Config.Insecure that name is in, looking no
// higher than its trust anchor.
func (r *run) insecureZone(name, anchor dnsname.Name) dnsname.Name {
	for n := name; ; n = n.Parent() {
		if r.insecure[n] {
			return n
		}
		if n == anchor || n == dnsname.Root {
			return ""
		}
	}
}

func (r *run) configuredInsecure(name dnsname.Name) bool {
	return r.insecureZone(name, r.anchorOf(name)) != ""
}

// label names an RRSet in a message.
func label(name dnsname.Name, rrtype uint16) string {
	return name.Display() + "/" + dns.Type(rrtype).String()
}

// note records a step for Explain. A failure is recorded where it arose, not
// again by all that depends on it.
func (r *run) note(s Step) {
	if !r.explain {
		return
	}
	if last := len(r.steps) - 1; s.Failed() && last >= 0 && r.steps[last].Verdict == s.Verdict {
		return
	}
	r.steps = append(r.steps, s)
}

func (r *run) noteSet(s *rrset, v Verdict) {
	if r.explain {
		r.note(Step{Verdict: v, Name: s.name.String(), Type: s.rrtype, Records: s.appendTo(nil)})
	}
}

// zoneOf returns the closest signed zone at or above name that has been reached.
func (r *run) zoneOf(name dnsname.Name) dnsname.Name {
	closest := r.anchorOf(name)
	for _, zone := range r.zones {
		if name.Within(zone) && len(zone) > len(closest) {
			closest = zone
		}
	}
	return closest
}
