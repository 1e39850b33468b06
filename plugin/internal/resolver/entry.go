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

// Lifetimes in the cache.
const (
	bogusTTL       = 5 * time.Second
	uncheckedTTL   = time.Minute   // Data fetched with CD may be bogus (RFC 4035 section 4.7).
	maxNegativeTTL = 3 * time.Hour // RFC 2308 section 5
	staleTTL       = 30            // RFC 8767 section 4
)

// key names one question. What CD clients get is kept apart from all else.
type key struct {
	name      dnsname.Name
	qtype     uint16
	unchecked bool
	options   string
}

// entry is one whole validated reply, which is why RRSets are never merged (RFC
// 2181 section 5.4). Only its atomic fields change once it is made.
type entry struct {
	dnssec.Result
	key   key
	names []dnsname.Name
	size  int
	// scope is the prefix length of the upstream's EDNS Client Subnet option.
	scope uint8
	// authoritative says that the upstream set AA.
	authoritative bool
	// private says that it may only go to the client whose query fetched it.
	private bool

	fetched, expires time.Time

	refresh atomic.Pointer[refresh]
	used    atomic.Bool
}

func newEntry(k key, result dnssec.Result, now time.Time, maxTTL time.Duration) *entry {
	e := &entry{Result: result, key: k, fetched: now, size: 256 + len(k.options)}
	for _, name := range result.Names {
		e.names = append(e.names, dnsname.Of(name))
		e.size += 2 * len(name)
	}
	limit := maxTTL
	if result.Denied {
		limit = min(limit, maxNegativeTTL)
	}
	if !result.CoveredUntil.IsZero() {
		limit = min(limit, max(result.CoveredUntil.Sub(now), 0))
	}
	life, hasSOA := limit, false
	for _, records := range [][]dns.RR{e.Answer, e.Authority} {
		for i, rr := range records {
			h := rr.Header()
			h.Ttl = min(h.Ttl, uint32(limit/time.Second))
			life = min(life, time.Duration(h.Ttl)*time.Second)
			hasSOA = hasSOA || h.Rrtype == dns.TypeSOA
			records[i] = compact(rr)
			e.size += 96 + 2*dns.Len(records[i])
		}
	}
	switch {
	case result.Status == dnssec.Bogus:
		life = min(life, bogusTTL)
	case result.Failed(), result.Denied && !hasSOA: // RFC 2308 section 5
		life = 0
	case k.unchecked:
		life = min(life, uncheckedTTL)
	}
	e.expires = now.Add(life)
	if !result.SignedUntil.IsZero() && result.SignedUntil.Before(e.expires) {
		e.expires = result.SignedUntil
	}
	return e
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
func (e *entry) mayServeStale(now time.Time, window time.Duration) bool {
	holds := func(end time.Time) bool { return end.IsZero() || now.Before(end) }
	return !e.Failed() && now.Before(e.expires.Add(window)) && holds(e.SignedUntil) && holds(e.CoveredUntil)
}

// Answer is the outcome of one client's query.
type Answer struct {
	entry *entry
	now   time.Time
	// Cached reports that no query was sent for it; Stale, that it has expired.
	Cached, Stale bool
}

// Verdict returns the answer's security status.
func (a Answer) Verdict() dnssec.Verdict { return a.entry.Verdict }

// Reply returns the message for the client that sent req. The caller owns it.
func (a Answer) Reply(req *dns.Msg) *dns.Msg {
	e, q, opt := a.entry, req.Question[0], req.IsEdns0()
	do := opt != nil && opt.Do()
	m := new(dns.Msg).SetRcode(req, e.Rcode)
	m.RecursionAvailable = true
	m.AuthenticatedData = e.Status == dnssec.Secure && (do || req.AuthenticatedData) // RFC 6840 section 5.8

	age := uint32(max(a.now.Sub(e.fetched), 0) / time.Second)
	most := uint32(staleTTL)
	if a.Stale {
		for _, end := range []time.Time{e.SignedUntil, e.CoveredUntil} {
			if !end.IsZero() {
				most = min(most, uint32(max(end.Sub(a.now), 0)/time.Second))
			}
		}
	}
	give := func(records []dns.RR, asked uint16) []dns.RR {
		var out []dns.RR
		for _, rr := range records {
			// RFC 4035 section 3.2.1, RFC 3225 section 3
			t := rr.Header().Rrtype
			if !do && t != asked && (t == dns.TypeRRSIG || t == dns.TypeNSEC || t == dns.TypeNSEC3 ||
				t == dns.TypeDS && asked != dns.TypeANY) {
				continue
			}
			rr = dns.Copy(rr)
			h := rr.Header()
			h.Ttl -= min(age, h.Ttl)
			if a.Stale {
				h.Ttl = most
			}
			if h.Name != q.Name && dnsname.EqualText(h.Name, q.Name) {
				h.Name = q.Name // An earlier client may have used another case.
			}
			if out == nil {
				out = make([]dns.RR, 0, len(records))
			}
			out = append(out, rr)
		}
		return out
	}
	m.Answer, m.Ns = give(e.Answer, q.Qtype), give(e.Authority, dns.TypeNone)

	if opt != nil {
		if options := a.options(opt); len(options) > 0 {
			m.SetEdns0(opt.UDPSize(), do).IsEdns0().Option = options
		}
	}
	return m
}

func (a Answer) options(asked *dns.OPT) (options []dns.EDNS0) {
	if a.entry.Status != dnssec.Secure {
		if ede := a.entry.EDE(); ede != nil {
			options = append(options, ede)
		}
	}
	if a.Stale {
		code := dns.ExtendedErrorCodeStaleAnswer
		if a.entry.Rcode == dns.RcodeNameError {
			code = dns.ExtendedErrorCodeStaleNXDOMAINAnswer
		}
		options = append(options, &dns.EDNS0_EDE{InfoCode: code})
	}
	if subnet := clientSubnet(asked); subnet != nil {
		echo := *subnet // RFC 7871 section 7.2.2
		echo.SourceScope, echo.Address = a.entry.scope, slices.Clone(subnet.Address)
		options = append(options, &echo)
	}
	return options
}

func clientSubnet(opt *dns.OPT) *dns.EDNS0_SUBNET {
	if opt != nil {
		for _, o := range opt.Option {
			if subnet, ok := o.(*dns.EDNS0_SUBNET); ok {
				return subnet
			}
		}
	}
	return nil
}
