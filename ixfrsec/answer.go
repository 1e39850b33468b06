package ixfrsec

import (
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/answer"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
)

// Answer returns the reply to a query with one question. If it ends in an alias
// for a name outside the zone, outside is that name.
func (z *Zone) Answer(query *dns.Msg) (reply *dns.Msg, outside string) {
	// One allocation for what most replies need.
	room := &struct {
		msg      dns.Msg
		question [1]dns.Question
		answer   [1]dns.RR
	}{}
	reply, room.question[0] = &room.msg, query.Question[0]
	reply.Id, reply.Response = query.Id, true
	reply.RecursionDesired, reply.CheckingDisabled = query.RecursionDesired, query.CheckingDisabled
	reply.Question, reply.Answer = room.question[:], room.answer[:0]

	s, opt := z.history.held.Load(), query.IsEdns0()
	if s.Version == nil || expired(s) {
		unavailable(reply, query, s)
		return reply, ""
	}
	outside = answer.Fill(reply, s.Version, opt != nil && opt.Do())
	if q := &room.question[0]; q.Qtype == dns.TypeSOA && dnsname.Of(q.Name) == z.origin {
		addExpire(reply, query, s)
	}
	return reply, outside
}

// unavailable makes reply a SERVFAIL that says why (RFC 8914).
func unavailable(reply, query *dns.Msg, s *store.State) {
	reply.Rcode = dns.RcodeServerFailure
	why := &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeNotReady, ExtraText: "the zone is not loaded"}
	if s.Version != nil {
		why = &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeInvalidData, ExtraText: "the zone has expired"}
	}
	addOption(reply, query, why)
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
	return string(z.origin) + string(answer.Basis(v, name))
}
