package message

import (
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Shape tells an answer, a negative answer and a referral apart (RFC 2308
// section 2).
type Shape struct {
	Qtype uint16
	// Last is the name at the end of the CNAME chain.
	Last dnsname.Name
	// Answered means that the answer section has the type that was asked for.
	Answered bool
	// Referral is one NS record of the delegation, if the reply is one.
	Referral dns.RR
}

// ShapeOf returns the shape of a reply.
func ShapeOf(m *dns.Msg) Shape {
	if len(m.Question) == 0 {
		return Shape{Answered: len(m.Answer) > 0}
	}
	qname := dnsname.Of(m.Question[0].Name)
	sh := Shape{Qtype: m.Question[0].Qtype, Last: qname}
	targets := map[dnsname.Name]dnsname.Name{}
	for _, rr := range m.Answer {
		if c, ok := rr.(*dns.CNAME); ok {
			targets[dnsname.Of(c.Hdr.Name)] = dnsname.Of(c.Target)
		}
	}
	var alias dnsname.Name
	for range len(targets) {
		if next, ok := targets[sh.Last]; ok {
			alias, sh.Last = sh.Last, next
		}
	}
	for _, rr := range m.Answer {
		// Owners are not matched, since a rewritten reply has others. But the SOA
		// of a zone above is no answer.
		h := rr.Header()
		if h.Rrtype == sh.Qtype || sh.Qtype == dns.TypeANY {
			isSOA := h.Rrtype == dns.TypeSOA || sh.Qtype == dns.TypeANY && record.Covered(rr) == dns.TypeSOA
			sh.Answered = sh.Answered || !isSOA || !sh.Last.Below(dnsname.Of(h.Name))
		}
	}
	if sh.Answered || m.Rcode != dns.RcodeSuccess {
		return sh
	}
	for _, rr := range m.Ns {
		switch h := rr.Header(); h.Rrtype {
		case dns.TypeSOA:
			sh.Referral = nil
			return sh
		case dns.TypeNS:
			// NS records above the last alias are those of its own zone.
			if cut := dnsname.Of(h.Name); sh.Referral == nil && sh.Last.Within(cut) && !alias.Within(cut) {
				sh.Referral = rr
			}
		}
	}
	return sh
}
