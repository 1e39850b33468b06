package dnssec

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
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

// run is the state of validating one reply.
type run struct {
	*Validator
	ctx       context.Context
	now       time.Time
	unchecked bool

	verifications, lookups, hashes int
	// exhausted says that this query hit a bound, which says nothing of a zone.
	exhausted bool
	// free is what is left of the current key lookup's verificationsPerLookup.
	free, waived int

	signedUntil, coveredUntil time.Time

	explain bool
	steps   []Step
}

func (v *Validator) newRun(ctx context.Context) *run {
	return &run{Validator: v, ctx: ctx, now: v.cfg.Now()}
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
	for n := name; ; n = n.Parent() {
		if r.insecure[n] {
			return "", insecure(ConfiguredInsecure, "%s is configured as insecure", n.Display())
		}
		if n == anchor {
			return anchor, secure
		}
	}
}

// ask sends a query. The verdict is Secure if the reply is one to judge.
func (r *run) ask(query *dns.Msg) (*reply, Verdict) {
	if v := r.spend(&r.lookups, maxLookups, "lookups"); v.Failed() {
		return nil, v
	}
	q := query.Question[0]
	name := dnsname.Of(q.Name)
	failed := func(reason Reason, why string) (*reply, Verdict) {
		v := Verdict{Indeterminate, reason, fmt.Sprintf("%s: %s", label(name, q.Qtype), why)}
		r.note(Step{Verdict: v, Name: q.Name, Type: q.Qtype})
		return nil, v
	}
	if name == "" {
		return failed(NetworkError, printable.ASCII(q.Name)+" is not a domain name")
	}
	m, err := r.cfg.Exchange(r.ctx, query)
	switch {
	case err != nil:
		return failed(NetworkError, "no reply from the upstream: "+printable.ASCII(err.Error()))
	case m == nil:
		return failed(NetworkError, "no reply from the upstream")
	case m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError && m.Rcode != dns.RcodeYXDomain:
		return failed(UpstreamError, "the upstream answered "+describeError(m))
	case m.Truncated:
		return failed(UpstreamError, "the upstream's reply is truncated")
	case len(m.Question) != 1 || m.Question[0].Qtype != q.Qtype || dnsname.Of(m.Question[0].Name) != name:
		return failed(UpstreamError, "the upstream answered another question")
	}
	return &reply{rcode: m.Rcode, answer: group(m.Answer), authority: group(m.Ns)}, secure
}

func describeError(m *dns.Msg) string {
	text, known := dns.RcodeToString[m.Rcode]
	if !known {
		text = "rcode " + strconv.Itoa(m.Rcode)
	}
	if opt := m.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if ede, ok := o.(*dns.EDNS0_EDE); ok {
				return fmt.Sprintf("%s (EDE %d)", text, ede.InfoCode)
			}
		}
	}
	return text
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
