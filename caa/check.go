package caa

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/semaphore"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// DefaultTimeout bounds a check whose context has no deadline.
const DefaultTimeout = 15 * time.Second

// maxClimb bounds the names that one search visits. Only Draft15 can reach it.
const maxClimb = 256

var onion = dnsname.Of("onion.")

// Checker checks requests. It keeps nothing between checks, and is safe for
// concurrent use.
type Checker struct {
	// Exchange sends each query, from many goroutines.
	Exchange dnssec.Exchange
	// Validator gives the trust anchors. Its Exchange, its cache and all policy
	// that turns validation off are not used. It is required unless NoDNSSEC is set.
	Validator *dnssec.Validator
	// NoDNSSEC takes the resolver's word.
	NoDNSSEC bool
	// Now is the clock; nil means time.Now.
	Now func() time.Time

	// lenient replays an archive of a release that followed the Validator's policy,
	// looked up onion names, took stale answers, and took any text for an account's URI.
	lenient bool
}

// Result is the outcome of a request: Denied if any name is, else Unknown if any
// name is.
type Result struct {
	Outcome Outcome `json:"outcome"`
	// Request is the request in normal form.
	Request Request   `json:"request"`
	Time    time.Time `json:"time"`
	// ValidUntil is the earliest of the names'. It is zero for Unknown.
	ValidUntil time.Time  `json:"valid_until,omitzero"`
	Names      []Decision `json:"names"`
	// Sets holds each relevant set once, by owner.
	Sets map[string][]Record `json:"sets,omitempty"`

	replies []archivedReply // It is nil without DNSSEC.
}

// Decision is the outcome for one name.
type Decision struct {
	Name string `json:"name"`
	Verdict
	// FoundAt is the name whose lookup gave the relevant set. Owner is the name
	// that holds it, which differs behind an alias.
	FoundAt string `json:"found_at,omitempty"`
	Owner   string `json:"owner,omitempty"`
	// Secure reports that DNSSEC proves every lookup.
	Secure bool `json:"secure"`
	// ValidUntil is when the first TTL or signature of the lookups runs out.
	ValidUntil time.Time `json:"valid_until,omitzero"`
	Lookups    []Lookup  `json:"lookups"`
}

// Lookup is one question that was asked on the way.
type Lookup struct {
	Name string `json:"name"`
	Type string `json:"type"`
	// Aliases are the targets that the lookup was led to, in order.
	Aliases []string `json:"aliases,omitempty"`
	// Answer is "records", "nodata", "nxdomain" or "failed".
	Answer string         `json:"answer"`
	DNSSEC dnssec.Verdict `json:"dnssec"`
}

// Check looks up and judges every name of r, concurrently. The error is for a
// malformed request only; a lookup that fails or runs out of time gives Unknown.
func (c Checker) Check(ctx context.Context, r Request) (*Result, error) {
	r, err := r.normal()
	if err != nil {
		return nil, err
	}
	subjects, err := r.subjects()
	if err != nil {
		return nil, err
	}
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, DefaultTimeout)
		defer cancel()
	}
	s, err := c.newSession()
	if err != nil {
		return nil, err
	}
	result := &Result{
		Outcome: Permitted, Request: r, Time: s.start, Sets: map[string][]Record{},
	}
	searches := make([]search, len(subjects))
	var wg sync.WaitGroup
	for i, subject := range subjects {
		searches[i] = search{session: s, rules: r.Rules, visited: map[dnsname.Name]bool{}}
		if subject.domain.Within(onion) && !c.lenient {
			// The DNS denies every such name (RFC 7686 section 2), which would read as no records.
			searches[i].failure = &Verdict{
				Outcome: Unknown, Reason: NotChecked,
				Detail: "an onion service publishes CAA in its Tor descriptor, not in the DNS (RFC 9799)",
			}
			continue
		}
		wg.Go(func() { searches[i].climb(ctx, subject.domain) })
	}
	wg.Wait()

	type setAndTag struct {
		set *answer
		tag string
	}
	var verdicts shared[setAndTag, Verdict]
	result.Request.Names = []string{}
	for i, subject := range subjects {
		d, found := searches[i].decision(subject.text), searches[i].found
		if d.Outcome != Unknown {
			d.Verdict = verdicts.get(setAndTag{found, subject.tag}, func() Verdict {
				return r.decide(subject.tag, found.set(), c.lenient)
			})
		}
		if found != nil {
			result.Sets[d.Owner] = found.records
		}
		result.Request.Names = append(result.Request.Names, d.Name)
		result.add(d)
	}
	for _, name := range r.Unchecked {
		result.add(Decision{Name: name, Lookups: []Lookup{}, Verdict: Verdict{
			Outcome: Unknown, Reason: NotChecked, Detail: "not checked: it is no domain name or e-mail address",
		}})
	}
	if result.Outcome == Unknown {
		result.ValidUntil = time.Time{}
	}
	if !c.NoDNSSEC {
		result.replies = s.archive()
	}
	return result, nil
}

func (r *Result) add(d Decision) {
	r.Names = append(r.Names, d)
	r.ValidUntil = earlier(r.ValidUntil, d.ValidUntil)
	if d.Outcome != Permitted && r.Outcome != Denied {
		r.Outcome = d.Outcome
	}
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// search is the search for one name's relevant set.
type search struct {
	*session
	rules   Rules
	visited map[dnsname.Name]bool
	trail   []*answer
	found   *answer
	failure *Verdict
}

// climb follows RFC 8659 section 3, or section 4 of the draft, and reports
// whether the search has ended.
func (s *search) climb(ctx context.Context, name dnsname.Name) bool {
	for ; name != dnsname.Root; name = name.Parent() {
		// Whoever came here first goes on to the parent, so a loop ends here.
		if s.visited[name] {
			return false
		}
		s.visited[name] = true
		if len(s.visited) > maxClimb {
			s.failure = &Verdict{
				Outcome: Unknown, Reason: LookupFailed,
				Detail: fmt.Sprintf("aliases lead to more than %d names", maxClimb),
			}
			return true
		}
		a, ok := s.ask(ctx, name, dns.TypeCAA)
		if len(a.records) > 0 {
			s.found = a
		}
		if !ok || s.found != nil {
			return true
		}
		if s.rules != Draft15 {
			continue
		}
		target := a.firstAlias()
		if target == "" && a.Answer == answerNoData { // Only a DNAME query shows a DNAME at the name itself.
			if a, ok = s.ask(ctx, name, dns.TypeDNAME); !ok {
				return true
			}
			target = a.dname
		}
		if target != "" && s.climb(ctx, target) {
			return true
		}
	}
	return false
}

func (s *search) ask(ctx context.Context, name dnsname.Name, qtype uint16) (a *answer, ok bool) {
	a = s.lookup(ctx, name, qtype)
	s.trail = append(s.trail, a)
	if a.Answer != answerFailed {
		return a, true
	}
	s.failure = &Verdict{Outcome: Unknown, Reason: LookupFailed, Detail: a.DNSSEC.Detail}
	if a.DNSSEC.Status == dnssec.Bogus {
		s.failure.Reason, s.failure.Detail = Bogus, "DNSSEC validation failed: "+a.DNSSEC.Detail
	}
	return a, false
}

// decision fills in all but a verdict on the set.
func (s *search) decision(name string) Decision {
	d := Decision{Name: name, Secure: true, Lookups: []Lookup{}}
	for _, a := range s.trail {
		d.Lookups = append(d.Lookups, a.Lookup)
		d.Secure = d.Secure && a.DNSSEC.Status == dnssec.Secure
		d.ValidUntil = earlier(d.ValidUntil, a.until)
	}
	switch {
	case s.failure != nil:
		d.Verdict, d.Secure, d.ValidUntil = *s.failure, false, time.Time{}
	case s.found != nil:
		d.FoundAt, d.Owner = s.found.Name, s.found.last()
	}
	return d
}

func (c Checker) newSession() (*session, error) {
	if c.Exchange == nil || c.Validator == nil && !c.NoDNSSEC {
		return nil, errors.New("a Checker needs an Exchange, and a Validator or NoDNSSEC")
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	var err error
	if c.NoDNSSEC { // It still follows the aliases in a reply.
		c.Validator, err = dnssec.New(dnssec.Config{Anchors: dnssec.RootAnchors(), Exchange: c.Exchange})
	}
	return &session{
		Checker: c, start: c.Now().UTC().Truncate(time.Second), inFlight: semaphore.NewWeighted(maxInFlight),
	}, err
}

// sortSet gives a set one order, since servers shuffle it, and no duplicates.
func sortSet(set []Record) []Record {
	slices.SortFunc(set, func(a, b Record) int {
		return cmp.Or(cmp.Compare(a.Flags, b.Flags), cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.Value, b.Value))
	})
	return slices.Compact(set)
}
