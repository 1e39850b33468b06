package resolver

import (
	"math"
	"slices"
	"sync/atomic"
	"time"
	"unique"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// entry is one whole validated reply, which is why RRSets are never merged (RFC
// 2181 section 5.4). A cache holds very many, so it is small. Only its atomic fields and
// its place in the store change once it is made.
type entry struct {
	// data is the key, and then the contents.
	data         string
	shared       unique.Handle[outcome]
	older, newer *entry
	refresh      atomic.Pointer[refresh]

	fetched, expires moment
	// validUntil is when a signature or a negative trust anchor ends, and provenUntil
	// is that of dnssec.Result.
	validUntil, provenUntil moment

	keyLen uint32
	used   atomic.Bool
}

// outcome is the part of an entry that many have in common.
type outcome struct {
	dnssec.Verdict
	policy                    *Policy
	rcode                     int
	brokenZone                string
	audited, compactNameError bool
	// unsigned says that nothing but the records' own TTLs limits their use.
	unsigned bool
	// These are from the upstream's header and OPT. scope is the prefix length of its
	// EDNS Client Subnet option.
	authoritative, noRecursion bool
	scope                      uint8
	// private says that it may only go to the client whose query fetched it.
	private bool
}

// moment is a reading of the monotonic clock, in a third of the room of a time.Time.
type moment time.Duration

const never moment = math.MaxInt64

var clockStart = time.Now()

func momentOf(now time.Time) moment { return moment(now.Sub(clockStart)) }

func currentMoment() moment { return momentOf(time.Now()) }

func (m moment) add(d time.Duration) moment { return m + moment(d) }

func (m moment) since(earlier moment) time.Duration { return time.Duration(m - earlier) }

// endOf converts a time of day, which is zero for none.
func endOf(end, now time.Time) moment {
	if end.IsZero() {
		return never
	}
	return momentOf(now).add(end.Sub(now))
}

// newEntry packs the result for query. It changes the TTLs in result.
func newEntry(k key, query *dns.Msg, result *dnssec.Result, now time.Time, policy *Policy) *entry {
	o := outcome{
		Verdict: result.Verdict, policy: policy, rcode: result.Rcode, brokenZone: result.BrokenZone,
		audited: result.Audited, compactNameError: result.CompactNameError,
	}
	o.unsigned = o.Status != dnssec.Secure && !o.Failed() && result.CoveredUntil.IsZero() &&
		!slices.ContainsFunc(result.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
	options := o.keepFromReply(result.Reply, query)

	bounds := policy.boundsFor(result)
	if !o.unsigned {
		bounds.Min = 0
	}
	if !result.CoveredUntil.IsZero() {
		bounds.Max = min(bounds.Max, max(result.CoveredUntil.Sub(now), 0))
	}
	life, hasSOA := fitTTLs(result, bounds)
	switch {
	case !o.hasData(), result.Audited && result.Status == dnssec.Indeterminate:
		life = min(life, policy.FailureTTL)
	case result.Denied && !hasSOA: // RFC 2308 section 5
		life = 0
	case k.unchecked(), result.Audited:
		life = min(life, uncheckedTTL)
	}
	data, err := packContents(k, result, options)
	if err != nil {
		return failedEntry(k, dnssec.UpstreamError, "the reply has a record that cannot be sent on: "+err.Error(),
			policy)
	}
	e := &entry{data: data, keyLen: uint32(len(k)), shared: unique.Make(o), fetched: momentOf(now)}
	signedUntil := endOf(result.SignedUntil, now)
	e.validUntil, e.provenUntil = min(signedUntil, endOf(result.CoveredUntil, now)), endOf(result.ProvenUntil, now)
	// No verdict outlives the proof that it rests on.
	e.expires = min(e.fetched.add(life), signedUntil, e.provenUntil)
	return e
}

// failedEntry returns one that has expired already.
func failedEntry(k key, reason dnssec.Reason, why string, policy *Policy) *entry {
	verdict, now := dnssec.Verdict{Status: dnssec.Indeterminate, Reason: reason, Detail: why}, currentMoment()
	return &entry{
		data: string(k), keyLen: uint32(len(k)), fetched: now, expires: now,
		shared: unique.Make(outcome{Verdict: verdict, policy: policy, rcode: dns.RcodeServerFailure}),
	}
}

// maxOptionBytes bounds the upstream's options that are passed on.
const maxOptionBytes = 512

// keepFromReply notes the upstream's header, and returns the options that clients get, or nil.
func (o *outcome) keepFromReply(reply, query *dns.Msg) *dns.OPT {
	if reply == nil {
		return nil
	}
	if o.rcode != dns.RcodeServerFailure {
		o.authoritative, o.noRecursion = reply.Authoritative, !reply.RecursionAvailable
	}
	opt := reply.IsEdns0()
	if opt == nil || len(opt.Option) == 0 {
		return nil
	}
	if subnet := clientSubnet(opt); subnet != nil {
		asked := clientSubnet(query.IsEdns0())
		o.scope, o.private = subnet.SourceScope, subnet.SourceScope > 0 && (asked == nil || asked.SourceNetmask == 0)
	}
	kept := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}}
	for _, option := range opt.Option {
		if theirs, ok := option.(*dns.EDNS0_EDE); ok && o.Reason == dnssec.UpstreamError &&
			theirs.InfoCode == o.EDE().InfoCode {
			continue // Ours quotes it.
		}
		if option.Option() == dns.EDNS0SUBNET || option.Option() != dns.EDNS0EDE && hopByHop(option) {
			continue
		}
		kept.Option = append(kept.Option, option)
		if dns.Len(kept) > maxOptionBytes {
			kept.Option = kept.Option[:len(kept.Option)-1]
		}
	}
	return kept
}

// fitTTLs fits the records' TTLs to bounds, and returns the lowest.
func fitTTLs(result *dnssec.Result, bounds Lifetime) (life time.Duration, hasSOA bool) {
	life = bounds.Max
	for _, records := range [][]dns.RR{result.Answer, result.Authority, result.Additional} {
		for _, rr := range records {
			h := rr.Header()
			h.Ttl = min(max(h.Ttl, seconds(bounds.Min)), seconds(bounds.Max))
			life = min(life, time.Duration(h.Ttl)*time.Second)
			hasSOA = hasSOA || h.Rrtype == dns.TypeSOA
		}
	}
	return life, hasSOA
}

func seconds(d time.Duration) uint32 { return uint32(max(d, 0) / time.Second) }

func (e *entry) key() key { return key(e.data[:e.keyLen]) }

func (e *entry) contents() contents { return contents(e.data[e.keyLen:]) }

func (e *entry) outcome() outcome { return e.shared.Value() }

// size is the memory that e takes in the store.
func (e *entry) size() int {
	const structAndSlot = 160
	o := e.outcome()
	return structAndSlot + len(e.data) + len(o.Detail) + len(o.brokenZone)
}

// within reports whether e's question or one of its aliases leads into subtrees.
func (e *entry) within(subtrees dnsname.Set) bool {
	return subtrees.Covers(e.key().name()) || slices.ContainsFunc(e.contents().aliases(), subtrees.Covers)
}

// mayServeStale is false once a signature or a negative trust anchor has ended.
func (e *entry) mayServeStale(now moment) bool {
	o := e.outcome()
	window := o.policy.Stale.For
	return window > 0 && o.hasData() && now < e.expires.add(window) && now < e.validUntil
}

// prefetchDue is true only until the first try, which is enough: it expires soon.
func (e *entry) prefetchDue(now moment) bool {
	o := e.outcome()
	percent := time.Duration(o.policy.PrefetchPercent)
	return percent > 0 && e.expires.since(now) <= e.expires.since(e.fetched)/100*percent && o.hasData() &&
		e.refresh.Load() == nil
}

func (o outcome) hasData() bool { return o.audited || !o.Failed() }

func (o outcome) lookupFailed() bool { return !o.hasData() && o.Status == dnssec.Indeterminate }

// trust ranks data as RFC 2181 section 5.4.1 does.
func (o outcome) trust() int {
	switch {
	case o.Status == dnssec.Secure:
		return 3
	case o.Failed():
		return 0
	case o.authoritative:
		return 2
	}
	return 1
}
