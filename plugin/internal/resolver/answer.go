package resolver

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Answer is the outcome of one client's query.
type Answer struct {
	entry *entry
	now   moment
	// Cached reports that no query was sent for it; Stale, that it has expired.
	Cached, Stale bool
	// Refused, if set, is why the client may not wait. There is then no reply.
	Refused error
}

// Verdict returns the answer's security status.
func (a Answer) Verdict() dnssec.Verdict { return a.entry.outcome().Verdict }

// Audited reports that the answer has failed validation, and has its data all the same.
func (a Answer) Audited() bool { return a.entry.outcome().audited }

// Failure returns the verdict, the names and the zone at fault, or nil if no zone is.
func (a Answer) Failure() *dnssec.Result {
	o := a.entry.outcome()
	if o.brokenZone == "" {
		return nil
	}
	result := &dnssec.Result{
		Verdict: o.Verdict, BrokenZone: o.brokenZone, Names: []string{a.entry.key().name().String()},
	}
	for _, target := range a.entry.contents().aliases() {
		result.Names = append(result.Names, target.String())
	}
	return result
}

// Reply returns the message for the client that sent req. The caller owns it.
func (a Answer) Reply(req *dns.Msg) *dns.Msg {
	q, reply := packed.QueryOf(a.entry.key().name(), req), packed.Borrow()
	defer reply.Return()
	a.Fill(reply, &q)
	if subnet := clientSubnet(req.IsEdns0()); subnet != nil {
		echo := *subnet // RFC 7871 section 7.2.2
		echo.SourceScope, echo.Address = a.entry.outcome().scope, slices.Clone(subnet.Address)
		reply.Options = append(reply.Options, &echo)
	}
	return reply.Msg(req)
}

// Fill makes an empty reply the one for q.
func (a Answer) Fill(reply *packed.Reply, q *packed.Query) {
	e, o := a.entry, a.entry.outcome()
	reply.Rcode, reply.AA, reply.RA = o.rcode, o.authoritative, !o.noRecursion
	if o.compactNameError && !q.DO {
		reply.Rcode = dns.RcodeNameError // RFC 9824 section 5
	}
	reply.AD = o.Status == dnssec.Secure && (q.DO || q.AD) // RFC 6840 section 5.8
	if q.EDNS {
		reply.Options = a.extendedErrors(&o)
	}

	age := seconds(a.now.since(e.fetched))
	if o.unsigned && o.policy.KeepTTL {
		age = 0
	}
	for c := e.contents(); c != ""; {
		section, rec, rest := c.cut()
		c = rest
		asked := dns.TypeNone
		if section == message.Answer {
			asked = q.Type
		}
		switch {
		case section == optionsItem && q.EDNS:
			reply.Options = append(reply.Options, unpackOptions(rec.Data)...)
		case section > message.Additional, !q.DO && record.NeedsDO(rec.Type, asked):
		case a.Stale:
			rec.TTL = seconds(min(e.validUntil, a.now.add(o.policy.Stale.TTL)).since(a.now))
			reply.Add(section, rec)
		default:
			rec.TTL -= min(age, rec.TTL)
			reply.Add(section, rec)
		}
	}
}

func (a Answer) extendedErrors(o *outcome) (options []dns.EDNS0) {
	if o.Status != dnssec.Secure {
		if ede := o.EDE(); ede != nil {
			options = append(options, ede)
		}
	}
	if o.Reason == dnssec.NotChecked && o.rcode == dns.RcodeRefused { // The query lacks RD.
		options = append(options, &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeNotAuthoritative})
	}
	if a.Stale {
		code := dns.ExtendedErrorCodeStaleAnswer
		if o.rcode == dns.RcodeNameError {
			code = dns.ExtendedErrorCodeStaleNXDOMAINAnswer
		}
		options = append(options, &dns.EDNS0_EDE{InfoCode: code})
	}
	return options
}
