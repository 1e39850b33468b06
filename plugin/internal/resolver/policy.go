package resolver

import (
	"time"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// Lifetimes in the cache.
const (
	failureTTL     = 5 * time.Second  // RFC 9520 section 3.2
	uncheckedTTL   = time.Minute      // Data fetched with CD may be bogus (RFC 4035 section 4.7).
	maxNegativeTTL = 3 * time.Hour    // RFC 2308 section 5
	staleTTL       = 30 * time.Second // RFC 8767 section 4
	// A client waits this long for fresh data before it gets stale data (RFC
	// 8767 section 5), and less once a refresh has failed.
	staleWait, staleWaitAfterFailure = 1800 * time.Millisecond, 200 * time.Millisecond
)

// Policy says how long replies are kept, and what is done when they grow old.
type Policy struct {
	Positive, Negative Lifetime
	// FailureTTL is how long a failure is kept, and how long a failed refresh is not repeated.
	FailureTTL time.Duration
	// KeepTTL gives unsigned replies the TTL that they came with, whatever their age.
	KeepTTL bool
	// IgnoreRD lets a query without RD have the live reply to one with it.
	IgnoreRD bool
	// PrefetchPercent is the last part of an entry's life in which a client has it refreshed.
	PrefetchPercent int
	Stale           StalePolicy
}

// Lifetime bounds the TTLs of one kind of reply.
type Lifetime struct {
	// Min is for unsigned replies only (RFC 4035 section 5.3.3).
	Min, Max time.Duration
	// Never has the names whose replies are not kept.
	Never dnsname.Set
}

// StalePolicy is RFC 8767.
type StalePolicy struct {
	// For is how long after its expiry an entry may be served; zero is never.
	For time.Duration
	// Wait is how long a client waits for fresh data first. With AtOnce it waits only
	// if the keys behind the entry have expired too.
	Wait   time.Duration
	AtOnce bool
	TTL    time.Duration
	// Recheck is the least time between failed refreshes, if that is longer than FailureTTL.
	Recheck time.Duration
}

func (p *Policy) boundsFor(result *dnssec.Result) Lifetime {
	if result.Denied {
		return p.Negative
	}
	return p.Positive
}

// policy returns the Policy that c's own settings make.
func (c *Config) policy() Policy {
	p := Policy{
		Positive: Lifetime{Max: c.MaxTTL}, Negative: Lifetime{Max: min(c.MaxTTL, maxNegativeTTL)},
		FailureTTL: failureTTL, Stale: StalePolicy{For: c.Stale, Wait: staleWait, TTL: staleTTL},
	}
	if c.Prefetch {
		p.PrefetchPercent = 10
	}
	return p
}

// Override lets edit change the Policy for some zones. Call it before any Lookup.
func (r *Resolver) Override(zones dnsname.Set, edit func(*Policy)) {
	r.overridden, r.override = zones, r.policy
	edit(&r.override)
}

func (r *Resolver) policyFor(name dnsname.Name) *Policy {
	if r.overridden != nil && r.overridden.Covers(name) {
		return &r.override
	}
	return &r.policy
}

// maxProofTTL holds a denial from cached proofs to the bounds of any other.
func (r *Resolver) maxProofTTL(qname string) time.Duration {
	name := dnsname.Of(qname)
	if bounds := r.policyFor(name).Negative; !bounds.Never.Covers(name) {
		return bounds.Max
	}
	return 0
}
