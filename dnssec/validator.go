// Package dnssec validates the replies of a recursive resolver (RFC 4033-4035,
// 5155, 6672, 6840 and 9824). It opens no socket and reads no clock of its own.
//
// Signed data leads to its keys by the signer's name. Only unsigned data needs a
// search, from the trust anchor down, for the delegation that makes it insecure.
package dnssec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/p256"
)

// Exchange sends a query to a recursive resolver, and repeats it over TCP if
// the reply is truncated. The reply must be as dns.Msg.Unpack left it. The
// validator does not change it.
type Exchange func(ctx context.Context, query *dns.Msg) (*dns.Msg, error)

// NegativeAnchor turns validation off at and below Domain (RFC 7646).
type NegativeAnchor struct {
	Domain string
	Until  time.Time
}

// Verdict returns the verdict of data under the anchor.
func (a NegativeAnchor) Verdict() Verdict {
	return insecure(UnderNegativeAnchor, "negative trust anchor for %s until %s",
		a.Domain, a.Until.UTC().Format(time.RFC3339))
}

// Config configures a Validator. Anchors and Exchange are required.
type Config struct {
	// Anchors are the trust anchors: see RootAnchors and ReadAnchors.
	Anchors []*dns.DS
	// Exchange sends the queries.
	Exchange Exchange
	// Upstream, if set, takes its place, and is asked again after a bad reply.
	// Exchange then serves only Explain.
	Upstream Upstream
	// Local reports whether a name must not go to the upstream, as the caller's own must
	// not. An alias that leads to one is not followed. It may be nil.
	Local func(ctx context.Context, name string) bool
	// Insecure lists zones that are never validated, down to the next trust
	// anchor below them.
	Insecure []string
	// Negative returns the closest negative trust anchor in force at or above
	// a name. It may be nil.
	Negative func(name string) (NegativeAnchor, bool)
	// SHA1 validates algorithms 5 and 7, which are otherwise insecure (RFC 9905).
	SHA1 bool
	// Now is the clock; nil means time.Now.
	Now func() time.Time
	// SignatureTime, if set, is the time at which signatures are judged.
	SignatureTime time.Time
	// CacheSize is how many zones' keys are kept; zero means 10,000.
	// They may take 2 KiB each on average.
	CacheSize int
	// MaxKeyTTL is the longest that keys and delegations are kept; zero means a day.
	MaxKeyTTL time.Duration
	// MaxProofTTL, if set, turns on RFC 8198. It returns how old the NSEC or NSEC3
	// records that deny a name may be.
	MaxProofTTL func(name string) time.Duration
	// Audit gives a result that fails the data of its reply all the same, unless the
	// upstream would hand that over only with CD. Lookups end once that reply has
	// waited for 2.5 seconds.
	Audit bool
	// KeyState, if set, follows the rollovers of the trust anchors (RFC 5011).
	// HoldDown is how long a new key must be seen first; zero means 30 days.
	KeyState *KeyState
	HoldDown time.Duration
}

// Validator validates replies and caches the keys that it has proven. It is
// safe for concurrent use.
type Validator struct {
	cfg      Config
	anchors  map[dnsname.Name][]*dns.DS
	insecure map[dnsname.Name]bool
	links    *linkCache
	// proofs is nil without RFC 8198.
	proofs *proofCache
	// observes says that the keys that are fetched go to cfg.KeyState.
	observes   bool
	p256Tables *p256.Tables
}

// New returns a Validator. A zone whose trust anchors are all of unsupported
// algorithms is an error, since it would silently not be validated.
func New(cfg Config) (*Validator, error) {
	if cfg.Exchange == nil || len(cfg.Anchors) == 0 {
		return nil, errors.New("a validator needs a trust anchor and a way to send queries")
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	cfg.CacheSize = cmp.Or(max(cfg.CacheSize, 0), 10000)
	cfg.MaxKeyTTL = min(cmp.Or(cfg.MaxKeyTTL, maxLinkTTL*time.Second), maxLinkTTL*time.Second)
	cfg.HoldDown = cmp.Or(cfg.HoldDown, DefaultHoldDown)
	v := &Validator{
		cfg: cfg, anchors: map[dnsname.Name][]*dns.DS{}, insecure: map[dnsname.Name]bool{},
		links: newLinkCache(cfg.CacheSize), observes: cfg.KeyState != nil, p256Tables: new(p256.Tables),
	}
	if cfg.MaxProofTTL != nil {
		v.proofs = newProofCache(cfg.CacheSize * bytesPerLink / 2)
	}
	if err := CheckAnchors(cfg.Anchors, cfg.SHA1); err != nil {
		return nil, err
	}
	for _, ds := range cfg.Anchors {
		if usableDS(ds, cfg.SHA1) {
			zone := dnsname.Of(ds.Hdr.Name)
			v.anchors[zone] = append(v.anchors[zone], ds)
		}
	}
	for _, zone := range cfg.Insecure {
		name, err := dnsname.Parse(zone)
		if err != nil {
			return nil, fmt.Errorf("insecure zone: %w", err)
		}
		v.insecure[name] = true
	}
	return v, nil
}

// Result is a validated reply, reduced to the records that the question leads
// to. It has no records if the verdict is Failed, unless it is Audited.
type Result struct {
	Verdict
	Rcode int
	// Answer and Authority are copies, with their signatures, and with TTLs
	// capped by them (RFC 4035 section 5.3.3).
	Answer, Authority []dns.RR
	// Additional has only records in the zones of Config.Insecure, and the glue of a
	// referral, which only a query without RD gets.
	Additional []dns.RR
	// Names is the name asked and each alias target, as far as they were followed.
	Names []string
	// Denied reports that the last of Names has no data of the type asked.
	Denied bool
	// CompactNameError reports that the name does not exist, although Rcode is
	// NOERROR. A client that gets no proof should get NXDOMAIN (RFC 9824 section 5).
	CompactNameError bool
	// SignedUntil is when the first signature that the result rests on expires,
	// those of keys included. It is zero if there is none.
	SignedUntil time.Time
	// CoveredUntil is when the first negative trust anchor that the result
	// rests on ends. It is zero if there is none.
	CoveredUntil time.Time
	// ProvenUntil is when the first key or delegation that the verdict rests on has
	// to be fetched again. It is zero if there is none.
	ProvenUntil time.Time

	// Reply is the upstream's message, for its header and options. Nothing in it is
	// validated. It is nil if there was none, as when the result is Synthesized
	// from cached proofs.
	Reply       *dns.Msg
	Synthesized bool
	// BrokenZone is the zone at fault, if the result is bogus or a key lookup failed.
	BrokenZone string
	// Audited says that the result has failed, and has its data under Config.Audit.
	Audited bool
}

// NewQuery returns the query that a validator sends: with DO, and with CD so
// that a validating upstream hands over bogus data too (RFC 6840 section 5.9).
func NewQuery(name string, qtype uint16) *dns.Msg {
	m := new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(1232, true)
	m.CheckingDisabled = true
	return m
}

// Resolve asks for name and qtype, and validates the reply.
func (v *Validator) Resolve(ctx context.Context, name string, qtype uint16) Result {
	return v.newRun(ctx).resolve(NewQuery(name, qtype))
}

// ResolveQuery is Resolve for a query from NewQuery to which the caller has
// added EDNS options.
func (v *Validator) ResolveQuery(ctx context.Context, query *dns.Msg) Result {
	return v.newRun(ctx).resolve(query)
}

// ResolveUnchecked is ResolveQuery without validation, for a client that set CD.
func (v *Validator) ResolveUnchecked(ctx context.Context, query *dns.Msg) Result {
	r := v.newRun(ctx)
	r.unchecked = true
	return r.resolve(query)
}

// Step is one link in a chain of trust: an RRSet, or the denial of one.
type Step struct {
	Verdict
	Name string
	Type uint16
	// Records is the RRSet with its signatures, or the proof of the denial.
	Records []dns.RR
	Denied  bool
	// Anchor marks a configured trust anchor, given as DS records.
	Anchor bool
}

// Explain is Resolve with no cached key and no negative trust anchor. It also
// returns the steps taken, from the trust anchor to the answer.
func (v *Validator) Explain(ctx context.Context, name string, qtype uint16) (Result, []Step) {
	r := v.Using(v.cfg.Exchange).newRun(ctx)
	r.explain = true
	result := r.resolve(NewQuery(name, qtype))
	return result, r.steps
}

// Using returns a validator with the same trust anchors and policy that asks
// through exchange. It has no cached key and no negative trust anchor.
func (v *Validator) Using(exchange Exchange) *Validator {
	fresh := *v
	fresh.cfg.Exchange, fresh.cfg.Negative, fresh.links = exchange, nil, newLinkCache(2*maxLookups)
	fresh.cfg.Upstream, fresh.cfg.Local, fresh.cfg.Audit, fresh.proofs, fresh.observes = nil, nil, false, nil, false
	return &fresh
}

// Strict is Using with no local policy left that turns validation off: it has no
// insecure zones, and validates algorithms 5 and 7.
func (v *Validator) Strict(exchange Exchange) *Validator {
	strict := v.Using(exchange)
	strict.insecure, strict.cfg.Insecure, strict.cfg.SHA1 = nil, nil, true
	return strict
}

// Flush forgets the keys and delegations at and below each domain, also those
// that are being fetched, and the proofs that could deny a name there.
func (v *Validator) Flush(domains ...string) {
	subtrees := dnsname.SetOf(domains...)
	v.links.flush(subtrees)
	if v.proofs != nil {
		v.proofs.flush(subtrees, v.links.currentEpoch())
	}
}

// HasAnchor reports whether a trust anchor is configured at exactly domain.
func (v *Validator) HasAnchor(domain string) bool { return v.anchors[dnsname.Of(domain)] != nil }

// anchorOf returns the closest trust anchor at or above name, or the zero Name.
func (v *Validator) anchorOf(name dnsname.Name) dnsname.Name {
	for ; v.anchors[name] == nil; name = name.Parent() {
		if len(name) <= 1 {
			return ""
		}
	}
	return name
}
