package caa

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/semaphore"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/flight"
	"github.com/dnskeel/dnskeel/internal/record"
)

const (
	maxInFlight = 64 // One check has this many queries under way.
	maxAliases  = 24 // One lookup follows this many aliases.
)

// Values of Lookup.Answer.
const (
	answerRecords  = "records"
	answerNoData   = "nodata"
	answerNXDomain = "nxdomain"
	answerFailed   = "failed"
)

// shared runs work once for each key. Other callers wait for its result.
type shared[K comparable, V any] struct {
	results sync.Map
	// waiting has them wait on a channel. Waiting on the mutex of sync.OnceValue
	// would stop the clock of a test under testing/synctest.
	waiting flight.Group[K, V]
}

func (s *shared[K, V]) get(key K, work func() V) V {
	result, _ := s.results.LoadOrStore(key, sync.OnceValue(work))
	value, _ := s.waiting.Do(context.Background(), key, func() (V, bool) { return result.(func() V)(), true })
	return value
}

func (s *shared[K, V]) values() (all []V) {
	for _, result := range s.results.Range {
		all = append(all, result.(func() V)())
	}
	return all
}

type question struct {
	name  dnsname.Name
	qtype uint16
}

func questionOf(m *dns.Msg) question {
	return question{dnsname.Of(m.Question[0].Name), m.Question[0].Qtype}
}

// session is the lookups of one check. Each question is sent once.
type session struct {
	Checker
	start    time.Time
	inFlight *semaphore.Weighted
	replies  shared[question, archivedReply]
	answers  shared[question, *answer]
}

// answer is a finished lookup.
type answer struct {
	Lookup
	records []Record
	dname   dnsname.Name
	until   time.Time
}

func (a *answer) set() []Record {
	if a == nil {
		return nil
	}
	return a.records
}

func (a *answer) firstAlias() dnsname.Name {
	if len(a.Aliases) == 0 {
		return ""
	}
	return dnsname.Of(a.Aliases[0])
}

func (a *answer) last() string {
	if len(a.Aliases) == 0 {
		return a.Name
	}
	return a.Aliases[len(a.Aliases)-1]
}

func (s *session) lookup(ctx context.Context, name dnsname.Name, qtype uint16) *answer {
	return s.answers.get(question{name, qtype}, func() *answer {
		a := &answer{
			Lookup: Lookup{
				Name: name.String(), Type: dns.Type(qtype).String(), DNSSEC: dnssec.Verdict{Status: dnssec.Secure},
			},
		}
		for a.Answer == "" {
			a.take(s.resolve(ctx, a.last(), qtype), qtype, s.start)
			if !s.lenient && slices.ContainsFunc(a.Aliases, func(t string) bool {
				return dnsname.Of(t).Within(onion)
			}) {
				a.fail("an alias leads to an onion name, which the DNS cannot speak of (RFC 7686 section 2)")
			}
		}
		return a
	})
}

func (s *session) resolve(ctx context.Context, name string, qtype uint16) dnssec.Result {
	// With no keys cached, what a lookup asks does not depend on what ran before
	// it, and so an archive holds exactly what a replay needs.
	query := dnssec.NewQuery(name, qtype)
	switch {
	case s.NoDNSSEC:
		return s.Validator.Using(s.exchange).ResolveUnchecked(ctx, query)
	case s.lenient:
		return s.Validator.Using(s.exchange).ResolveQuery(ctx, query)
	}
	// No local policy may turn validation off (Baseline Requirements section 3.2.2.8).
	r := s.Validator.Strict(s.exchange).ResolveQuery(ctx, query)
	if r.Reason == dnssec.NSEC3Iterations || r.Reason == dnssec.NoTrustAnchor {
		// It is our own limit or choice of anchors, and no proof, that left this unchecked.
		r.Verdict = dnssec.Verdict{
			Status: dnssec.Indeterminate, Reason: dnssec.UpstreamError, Detail: "not validated: " + r.Detail,
		}
	}
	return r
}

// take adds a result to a. It leaves Answer empty if the result ends at an alias
// target of which it says nothing: that is no empty set, and must be asked for.
func (a *answer) take(r dnssec.Result, qtype uint16, start time.Time) {
	a.Aliases = append(a.Aliases, r.Names[1:]...)
	if a.DNSSEC.Status == dnssec.Secure || r.Failed() {
		a.DNSSEC = r.Verdict
	}
	ttl := uint32(math.MaxInt32)
	for _, rr := range slices.Concat(r.Answer, r.Authority) {
		ttl = min(ttl, rr.Header().Ttl)
	}
	hasSOA := hasType(r.Authority, dns.TypeSOA)
	switch {
	case r.Failed():
		a.Answer = answerFailed
		return
	case len(a.Aliases) > maxAliases:
		a.fail(fmt.Sprintf("its aliases form a loop, or there are more than %d", maxAliases))
	case r.Denied && len(r.Names) > 1 && !hasSOA:
	case r.Denied:
		a.Answer = answerNoData
		if r.Rcode == dns.RcodeNameError {
			a.Answer = answerNXDomain
		}
		if !hasSOA { // RFC 2308 section 5
			ttl = 0
		}
	case r.Rcode != dns.RcodeSuccess:
		a.fail("the reply says " + dns.RcodeToString[r.Rcode])
	default:
		if err := a.collect(r.Answer, qtype); err != nil {
			a.fail(err.Error())
		}
	}
	a.until = earlier(earlier(a.until, r.SignedUntil.UTC()), start.Add(time.Duration(ttl)*time.Second))
}

func (a *answer) fail(why string) {
	a.Answer, a.records = answerFailed, nil
	a.DNSSEC = dnssec.Verdict{
		Status: dnssec.Indeterminate, Reason: dnssec.UpstreamError,
		Detail: fmt.Sprintf("%s/%s: %s", dnsname.Of(a.Name).Display(), a.Type, why),
	}
}

// collect takes the data at the end of the aliases.
func (a *answer) collect(records []dns.RR, qtype uint16) error {
	owner := dnsname.Of(a.last())
	for _, rr := range records {
		if rr.Header().Rrtype != qtype || dnsname.Of(rr.Header().Name) != owner {
			continue
		}
		a.Answer = answerRecords
		if dname, ok := rr.(*dns.DNAME); ok {
			a.dname = dnsname.Of(dname.Target)
			continue
		}
		d, err := record.ReceivedCAA(rr)
		if err != nil || d.Tag == "" {
			return errors.New("a record has no tag")
		}
		a.records = append(a.records, Record(d))
	}
	a.records = sortSet(a.records)
	if a.Answer == "" {
		return errors.New("the reply neither has the records nor denies them")
	}
	return nil
}

func hasType(records []dns.RR, rtype uint16) bool {
	return slices.ContainsFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == rtype })
}

// exchange gives the validator each reply as the archive will hold it.
func (s *session) exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	q := questionOf(query)
	if q.name.Within(onion) && !s.lenient { // An alias can lead there.
		return nil, errors.New("an onion name is not looked up in the DNS (RFC 7686 section 2)")
	}
	m, err := s.replies.get(q, func() archivedReply {
		reply := archivedReply{Name: q.name.String(), Type: dns.Type(q.qtype).String()}
		var err error
		if reply.Message, err = s.send(ctx, query); err != nil {
			reply.Error = err.Error()
		}
		return reply
	}).unpack()
	if err == nil && !s.lenient {
		err = refuseStale(m)
	}
	if err == nil && (q.qtype == dns.TypeCAA || q.qtype == dns.TypeDNAME) {
		err = cmp.Or(refuseFiltered(m), requireAnswerOrDenial(m, q.name))
	}
	return m, err
}

func (s *session) send(ctx context.Context, query *dns.Msg) ([]byte, error) {
	if err := s.inFlight.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.inFlight.Release(1)
	// If we do not validate, a resolver that does must not be told to stop.
	query.CheckingDisabled = !s.NoDNSSEC
	m, err := s.Exchange(ctx, query)
	if err != nil {
		return nil, err
	}
	if m == nil {
		return nil, errors.New("there was no reply")
	}
	kept := &dns.Msg{MsgHdr: m.MsgHdr, Compress: true, Question: m.Question, Answer: slices.Clone(m.Answer), Ns: m.Ns}
	kept.Id = 0
	if opt := m.IsEdns0(); opt != nil {
		kept.Extra = []dns.RR{dns.Copy(opt)}
	}
	for i, rr := range kept.Answer {
		if rr.Header().Rrtype == dns.TypeCAA {
			d, err := record.CAAOf(rr)
			if err != nil {
				return nil, err
			}
			kept.Answer[i] = d.RR(*rr.Header())
		}
	}
	return kept.Pack()
}

// refuseFiltered refuses a reply that the resolver says it made up (RFC 8914). In an
// unsigned zone nothing else tells a block list's NXDOMAIN from the owner's.
func refuseFiltered(m *dns.Msg) error {
	return refuseMarked(m, "only the answer of a filter", dns.ExtendedErrorCodeForgedAnswer,
		dns.ExtendedErrorCodeBlocked, dns.ExtendedErrorCodeCensored, dns.ExtendedErrorCodeFiltered)
}

// refuseStale refuses data that has outlived its TTL (RFC 8767). The lookup behind it
// failed, and the owner may since have forbidden the CA, or signed the zone.
func refuseStale(m *dns.Msg) error {
	return refuseMarked(m, "only an expired answer from its cache", dns.ExtendedErrorCodeStaleAnswer,
		dns.ExtendedErrorCodeStaleNXDOMAINAnswer)
}

func refuseMarked(m *dns.Msg, what string, codes ...uint16) error {
	opt := m.IsEdns0()
	if opt == nil {
		return nil
	}
	for _, o := range opt.Option {
		if ede, ok := o.(*dns.EDNS0_EDE); ok && slices.Contains(codes, ede.InfoCode) {
			return fmt.Errorf("%s (extended error %d, %s)", what, ede.InfoCode,
				dns.ExtendedErrorCodeToString[ede.InfoCode])
		}
	}
	return nil
}

// requireAnswerOrDenial refuses a reply that has no error, and yet says nothing of
// name. The validator would read it as an unsigned "no data" (RFC 2308 section 2.2).
func requireAnswerOrDenial(m *dns.Msg, name dnsname.Name) error {
	if m.Rcode != dns.RcodeSuccess || m.Truncated {
		return nil
	}
	for _, rr := range m.Answer {
		h := rr.Header()
		owner := dnsname.Of(h.Name)
		answers := len(m.Question) == 1 && h.Rrtype == m.Question[0].Qtype || h.Rrtype == dns.TypeCNAME
		if h.Class == dns.ClassINET && (answers && owner == name || h.Rrtype == dns.TypeDNAME && name.Below(owner)) {
			return nil
		}
	}
	switch {
	case len(m.Answer) > 0:
		return errors.New("only records that were not asked for")
	case hasType(m.Ns, dns.TypeSOA):
		return nil
	case hasType(m.Ns, dns.TypeNS):
		return errors.New("only a referral, so it does not recurse for us")
	case !m.Authoritative && !m.RecursionAvailable:
		return errors.New("only an empty message, with neither authority nor recursion")
	}
	return nil
}
