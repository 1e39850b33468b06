package resolver

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Answer is the outcome of one client's query.
type Answer struct {
	entry *entry
	now   time.Time
	// Cached reports that no query was sent for it; Stale, that it has expired.
	Cached, Stale bool
	// Refused, if set, is why the client may not wait. There is then no reply.
	Refused error
}

// Verdict returns the answer's security status.
func (a Answer) Verdict() dnssec.Verdict { return a.entry.Verdict }

// Result returns what the validator said. The caller must not change it.
func (a Answer) Result() *dnssec.Result { return &a.entry.Result }

// Reply returns the message for the client that sent req. The caller owns it.
func (a Answer) Reply(req *dns.Msg) *dns.Msg {
	e, q, opt := a.entry, req.Question[0], req.IsEdns0()
	do := opt != nil && opt.Do()
	m := new(dns.Msg).SetRcode(req, e.Rcode)
	if e.CompactNameError && !do {
		m.Rcode = dns.RcodeNameError // RFC 9824 section 5
	}
	m.Authoritative, m.RecursionAvailable = e.authoritative, !e.noRecursion
	m.AuthenticatedData = e.Status == dnssec.Secure && (do || req.AuthenticatedData) // RFC 6840 section 5.8

	age, most := seconds(a.now.Sub(e.fetched)), a.staleTTL()
	if e.policy.KeepTTL && e.isUnsigned() {
		age = 0
	}
	give := func(records []dns.RR, asked uint16) []dns.RR {
		var out []dns.RR
		for _, rr := range records {
			if !do && record.NeedsDO(rr, asked) {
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
	m.Answer, m.Ns, m.Extra = give(e.Answer, q.Qtype), give(e.Authority, dns.TypeNone), give(e.Additional, dns.TypeNone)

	if opt != nil {
		if options := a.options(opt); len(options) > 0 {
			m.SetEdns0(opt.UDPSize(), do).IsEdns0().Option = options
		}
	}
	return m
}

func (a Answer) staleTTL() uint32 {
	if !a.Stale {
		return 0
	}
	ttl := a.entry.policy.Stale.TTL
	for _, end := range []time.Time{a.entry.SignedUntil, a.entry.CoveredUntil} {
		if !end.IsZero() {
			ttl = min(ttl, end.Sub(a.now))
		}
	}
	return seconds(ttl)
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
	return append(options, copyOptions(a.entry.options)...)
}
