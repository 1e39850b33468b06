package resolver

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// entry is one whole validated reply, which is why RRSets are never merged (RFC
// 2181 section 5.4). Only its atomic fields change once it is made.
type entry struct {
	dnssec.Result
	key    key
	policy *Policy
	names  []dnsname.Name
	size   int
	// These are from the upstream's header and OPT. scope is the prefix length of its
	// EDNS Client Subnet option.
	authoritative, noRecursion bool
	options                    []dns.EDNS0
	scope                      uint8
	// private says that it may only go to the client whose query fetched it.
	private bool
	// once says that it is not to be stored.
	once bool

	fetched, expires time.Time

	refresh atomic.Pointer[refresh]
	used    atomic.Bool
}

func newEntry(k key, result dnssec.Result, now time.Time, policy *Policy) *entry {
	e := &entry{Result: result, key: k, policy: policy, fetched: now, size: 384 + len(k.options) + len(result.Detail)}
	for _, name := range result.Names {
		e.names = append(e.names, dnsname.Of(name))
		e.size += 2 * len(name)
	}
	e.keepFromReply()
	bounds := policy.Positive
	if result.Denied {
		bounds = policy.Negative
	}
	life, hasSOA := e.keepRecords(bounds)
	switch {
	case !e.hasData():
		life = min(life, policy.FailureTTL)
	case result.Denied && !hasSOA: // RFC 2308 section 5
		life = 0
	case k.unchecked, result.Audited:
		life = min(life, uncheckedTTL)
	}
	e.expires = now.Add(life)
	// No verdict outlives the proof that it rests on.
	for _, end := range []time.Time{result.SignedUntil, result.ProvenUntil} {
		if !end.IsZero() && end.Before(e.expires) {
			e.expires = end
		}
	}
	// A flood of random names would push out what cannot be made again for free.
	e.once = result.Synthesized || e.hasData() && bounds.Never.Covers(k.name)
	return e
}

// keepFromReply keeps what clients get of the upstream's message, and lets go of the rest.
func (e *entry) keepFromReply() {
	reply := e.Reply
	e.Reply = nil
	if reply == nil {
		return
	}
	if e.Rcode != dns.RcodeServerFailure {
		e.authoritative, e.noRecursion = reply.Authoritative, !reply.RecursionAvailable
	}
	opt := reply.IsEdns0()
	if subnet := clientSubnet(opt); subnet != nil {
		e.scope = subnet.SourceScope
	}
	if opt == nil {
		return
	}
	kept := &dns.OPT{Hdr: dns.RR_Header{Name: "."}}
	for _, o := range opt.Option {
		if theirs, ok := o.(*dns.EDNS0_EDE); ok && e.Reason == dnssec.UpstreamError &&
			theirs.InfoCode == e.EDE().InfoCode {
			continue // Ours quotes it.
		}
		if o.Option() == dns.EDNS0SUBNET || o.Option() != dns.EDNS0EDE && hopByHop(o) {
			continue
		}
		kept.Option = append(kept.Option, o)
		if dns.Len(kept) > maxOptionBytes {
			kept.Option = kept.Option[:len(kept.Option)-1]
		}
	}
	e.options = kept.Option
	e.size += 2 * dns.Len(kept)
}

// maxOptionBytes bounds the upstream's options that are passed on.
const maxOptionBytes = 512

// keepRecords fits the records' TTLs to bounds, and returns the lowest.
func (e *entry) keepRecords(bounds Lifetime) (life time.Duration, hasSOA bool) {
	least, most := time.Duration(0), bounds.Max
	if e.isUnsigned() {
		least = bounds.Min
	}
	if !e.CoveredUntil.IsZero() {
		most = min(most, max(e.CoveredUntil.Sub(e.fetched), 0))
	}
	life = most
	for _, records := range [][]dns.RR{e.Answer, e.Authority, e.Additional} {
		for i, rr := range records {
			h := rr.Header()
			h.Ttl = min(max(h.Ttl, seconds(least)), seconds(most))
			life = min(life, time.Duration(h.Ttl)*time.Second)
			hasSOA = hasSOA || h.Rrtype == dns.TypeSOA
			records[i] = compact(rr)
			e.size += 96 + 2*dns.Len(records[i])
		}
	}
	return life, hasSOA
}

func seconds(d time.Duration) uint32 { return uint32(max(d, 0) / time.Second) }

func (e *entry) hasData() bool { return !e.Failed() || e.Audited }

func (e *entry) lookupFailed() bool { return !e.hasData() && e.Status == dnssec.Indeterminate }

// isUnsigned reports whether nothing but the records' own TTLs limits their use.
func (e *entry) isUnsigned() bool {
	return e.Status != dnssec.Secure && !e.Failed() && e.CoveredUntil.IsZero() &&
		!slices.ContainsFunc(e.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
}

// compact returns rr in a form that packs to what came in, and whose memory is
// in proportion to that: an empty string is one byte on the wire and 16 here.
func compact(rr dns.RR) dns.RR {
	const manyParts = 64
	parts := 0
	switch rr := rr.(type) {
	case *dns.TXT:
		parts = len(rr.Txt)
	case *dns.SPF:
		parts = len(rr.Txt)
	case *dns.AVC:
		parts = len(rr.Txt)
	case *dns.RESINFO:
		parts = len(rr.Txt)
	case *dns.NINFO:
		parts = len(rr.ZSData)
	case *dns.APL:
		parts = len(rr.Prefixes)
	case *dns.HIP:
		parts = len(rr.RendezvousServers)
	case *dns.NSEC:
		parts = len(rr.TypeBitMap)
	case *dns.NXT:
		parts = len(rr.TypeBitMap)
	case *dns.NSEC3:
		parts = len(rr.TypeBitMap)
	case *dns.CSYNC:
		parts = len(rr.TypeBitMap)
	case *dns.SVCB, *dns.HTTPS:
		parts = dns.Len(rr) / 32
	}
	if parts > manyParts {
		return record.Opaque(rr)
	}
	return record.Repackable(rr)
}

// trust ranks data as RFC 2181 section 5.4.1 does.
func (e *entry) trust() int {
	switch {
	case e.Status == dnssec.Secure:
		return 3
	case e.Failed():
		return 0
	case e.authoritative:
		return 2
	}
	return 1
}

// mayServeStale is false once a signature or a negative trust anchor has ended.
func (e *entry) mayServeStale(now time.Time) bool {
	window := e.policy.Stale.For
	return window > 0 && e.hasData() && now.Before(e.expires.Add(window)) &&
		holds(e.SignedUntil, now) && holds(e.CoveredUntil, now)
}

// holds reports whether now is before an end, which may be zero for none.
func holds(end, now time.Time) bool { return end.IsZero() || now.Before(end) }
