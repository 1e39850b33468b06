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
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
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
	CacheSize int
}

// Validator validates replies and caches the keys that it has proven. It is
// safe for concurrent use.
type Validator struct {
	cfg      Config
	anchors  map[dnsname.Name][]*dns.DS
	insecure map[dnsname.Name]bool
	links    *linkCache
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
	v := &Validator{
		cfg: cfg, anchors: map[dnsname.Name][]*dns.DS{}, insecure: map[dnsname.Name]bool{},
		links: newLinkCache(cmp.Or(max(cfg.CacheSize, 0), 10000)),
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
// to. It has no records if the verdict is Failed.
type Result struct {
	Verdict
	Rcode int
	// Answer and Authority are copies, with their signatures, and with TTLs
	// capped by them (RFC 4035 section 5.3.3).
	Answer, Authority []dns.RR
	// Names is the name asked and each alias target, as far as they were followed.
	Names []string
	// Denied reports that the last of Names has no data of the type asked.
	Denied bool
	// SignedUntil is when the first signature that the result rests on expires,
	// those of keys included. It is zero if there is none.
	SignedUntil time.Time
	// CoveredUntil is when the first negative trust anchor that the result
	// rests on ends. It is zero if there is none.
	CoveredUntil time.Time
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
	return &fresh
}

// Flush forgets the keys and delegations at and below each domain, also those
// that are being fetched.
func (v *Validator) Flush(domains ...string) { v.links.flush(dnsname.SetOf(domains...)) }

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

// PrivateReverseZones returns the reverse zones of address space that is not
// routed on the Internet (RFC 6303, 7793). Sites answer for them without
// signatures, so they belong in Config.Insecure. A site that signs one has a
// trust anchor for it among anchors, and that zone is left out.
func PrivateReverseZones(anchors []*dns.DS) []string {
	v4 := []string{
		"0", "10", "127", "254.169", "168.192", "2.0.192", "100.51.198", "113.0.203", "18.198", "19.198",
		"255.255.255.255",
	}
	for i := 16; i < 32; i++ {
		v4 = append(v4, fmt.Sprintf("%d.172", i))
	}
	for i := 64; i < 128; i++ {
		v4 = append(v4, fmt.Sprintf("%d.100", i))
	}
	const zeros = ".0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0"
	v6 := []string{"0" + zeros, "1" + zeros, "c.f", "d.f", "8.e.f", "9.e.f", "a.e.f", "b.e.f", "8.b.d.0.1.0.0.2"}
	for i := range v4 {
		v4[i] += ".in-addr.arpa."
	}
	for i := range v6 {
		v6[i] += ".ip6.arpa."
	}
	return slices.DeleteFunc(slices.Concat(v4, v6), func(zone string) bool {
		return slices.ContainsFunc(anchors, func(ds *dns.DS) bool {
			anchor := dnsname.Of(ds.Hdr.Name)
			return anchor.Labels() > 2 && dnsname.Of(zone).Within(anchor) // It is below in-addr.arpa or ip6.arpa.
		})
	})
}
