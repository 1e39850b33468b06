package ixfrsec

import (
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/answer"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
)

// Answer returns the reply to a query with one question. If it ends in an alias
// for a name outside the zone, outside is that name.
func (z *Zone) Answer(query *dns.Msg) (reply *dns.Msg, outside string) {
	q, r := packed.QueryOf(dnsname.Of(query.Question[0].Name), query), packed.Borrow()
	defer r.Return()
	s := z.history.held.Load()
	if target := fill(r, &q, s); target != "" {
		outside = record.NameText(target)
	}
	reply = r.Msg(query)
	if q.Type == dns.TypeSOA && q.Name == z.origin && r.AA {
		addExpire(reply, query, s)
	}
	return reply, outside
}

// AnswerPacked is Answer for this module's plugins, and for a query without the EXPIRE option.
// Its types are internal, and may change.
func (z *Zone) AnswerPacked(reply *packed.Reply, q *packed.Query) (leavesZone bool) {
	return fill(reply, q, z.history.held.Load()) != ""
}

func fill(reply *packed.Reply, q *packed.Query, s *store.State) (outside string) {
	if s.Version == nil || expired(s) {
		reply.Rcode, reply.Options = dns.RcodeServerFailure, []dns.EDNS0{whyUnavailable(s)}
		return ""
	}
	return answer.Fill(reply, q, s.Version)
}

// whyUnavailable returns the extended error (RFC 8914) of a zone that cannot be served.
func whyUnavailable(s *store.State) *dns.EDNS0_EDE {
	if s.Version != nil {
		return &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeInvalidData, ExtraText: "the zone has expired"}
	}
	return &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeNotReady, ExtraText: "the zone is not loaded"}
}

// unavailable makes reply a SERVFAIL that says why.
func unavailable(reply, query *dns.Msg, s *store.State) {
	reply.Rcode = dns.RcodeServerFailure
	addOption(reply, query, whyUnavailable(s))
}

// addExpire answers the EDNS EXPIRE option, if the query has it (RFC 7314 section 3).
func addExpire(reply, query *dns.Msg, s *store.State) {
	opt := query.IsEdns0()
	if opt == nil {
		return
	}
	for _, o := range opt.Option {
		if o.Option() == dns.EDNS0EXPIRE {
			left := s.Version.SOA().Expire()
			if !s.Expires.IsZero() {
				left = uint32(max(0, time.Until(s.Expires).Round(time.Second)/time.Second))
			}
			addOption(reply, query, &dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Expire: left})
			return
		}
	}
}

func addOption(reply, query *dns.Msg, option dns.EDNS0) {
	if opt := query.IsEdns0(); opt != nil {
		reply.SetEdns0(opt.UDPSize(), opt.Do()).IsEdns0().Option = []dns.EDNS0{option}
	}
}

// Basis returns a string that the names which get their answer from the same
// place share: from one wildcard, delegation or DNAME, or by not existing. A rate
// limiter counts those together. The string is not for people.
func (z *Zone) Basis(name string) string {
	v := z.history.held.Load().Version
	if v == nil {
		return string(z.origin)
	}
	return string(z.origin) + string(answer.Basis(v, dnsname.Of(name)))
}
