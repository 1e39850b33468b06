package rrsetguard

import (
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
)

// This file is the path of nearly every reply. It does not allocate, and it may
// say "no" when in doubt: mend then decides.

// quickRecords bounds the replies whose records are compared in pairs.
const quickRecords = 48

func surelyClean(m *dns.Msg) bool {
	if len(m.Answer)+len(m.Ns)+len(m.Extra) > quickRecords {
		return false
	}
	s := message.SectionsOf(m)
	hasNS, hasSOA := false, false
	for section, records := range s {
		for i, rr := range records {
			if message.IsPseudo(rr) {
				continue
			}
			h := rr.Header()
			if h.Ttl != ttlOf(rr) || escaped(h.Name) ||
				h.Rrtype == dns.TypeSOA && section != message.Authority && !answersSOA(m, section, h) {
				return false
			}
			hasNS = hasNS || h.Rrtype == dns.TypeNS
			hasSOA = hasSOA || h.Rrtype == dns.TypeSOA
			for _, before := range s[:section] {
				if !agrees(rr, before, false) {
					return false
				}
			}
			if !agrees(rr, records[:i], true) {
				return false
			}
		}
	}
	return !m.Authoritative || len(m.Answer) > 0 || !hasNS || hasSOA
}

func answersSOA(m *dns.Msg, section int, h *dns.RR_Header) bool {
	return section == message.Answer && len(m.Question) > 0 && sameName(m.Question[0].Name, h.Name) &&
		(m.Question[0].Qtype == dns.TypeSOA || m.Question[0].Qtype == dns.TypeANY)
}

// agrees reports whether rr surely breaks no rule together with any of others.
func agrees(rr dns.RR, others []dns.RR, sameSection bool) bool {
	h := rr.Header()
	for _, other := range others {
		o := other.Header()
		switch {
		case h.Rrtype == o.Rrtype:
			if sameName(h.Name, o.Name) && record.Covered(rr) == record.Covered(other) &&
				(!sameSection || h.Ttl != o.Ttl || h.Rrtype == dns.TypeCNAME || !surelyDiffer(rr, other)) {
				return false
			}
		case h.Rrtype == dns.TypeCNAME && clashes(h.Name, other), o.Rrtype == dns.TypeCNAME && clashes(o.Name, rr):
			return false
		}
	}
	return true
}

func clashes(alias string, rr dns.RR) bool {
	h, host := rr.Header(), record.Host(rr)
	return sameName(alias, h.Name) && !record.BesideCNAME(h.Rrtype) || sameName(alias, host) || escaped(host)
}

func escaped(s string) bool { return strings.IndexByte(s, '\\') >= 0 }

// sameName may take two names for one, where they differ in non-ASCII case.
func sameName(a, b string) bool { return len(a) == len(b) && (a == b || strings.EqualFold(a, b)) }

func otherName(a, b string) bool { return !sameName(a, b) && !escaped(a) && !escaped(b) }

func otherText(a, b string) bool { return a != b && !escaped(a) && !escaped(b) }

func surelyDiffer(a, b dns.RR) bool {
	switch a := a.(type) {
	case *dns.A:
		b, ok := b.(*dns.A)
		return ok && !a.A.Equal(b.A)
	case *dns.AAAA:
		b, ok := b.(*dns.AAAA)
		return ok && !a.AAAA.Equal(b.AAAA)
	case *dns.NS:
		b, ok := b.(*dns.NS)
		return ok && otherName(a.Ns, b.Ns)
	case *dns.PTR:
		b, ok := b.(*dns.PTR)
		return ok && otherName(a.Ptr, b.Ptr)
	case *dns.MX:
		b, ok := b.(*dns.MX)
		return ok && (a.Preference != b.Preference || otherName(a.Mx, b.Mx))
	case *dns.SRV:
		b, ok := b.(*dns.SRV)
		return ok && (a.Port != b.Port || a.Priority != b.Priority || a.Weight != b.Weight ||
			otherName(a.Target, b.Target))
	case *dns.TXT:
		b, ok := b.(*dns.TXT)
		return ok && len(a.Txt) > 0 && len(b.Txt) > 0 && (len(a.Txt) != len(b.Txt) || otherText(a.Txt[0], b.Txt[0]))
	case *dns.CAA:
		b, ok := b.(*dns.CAA)
		return ok && (otherText(a.Tag, b.Tag) || otherText(a.Value, b.Value))
	case *dns.HTTPS:
		b, ok := b.(*dns.HTTPS)
		return ok && (a.Priority != b.Priority || otherName(a.Target, b.Target))
	case *dns.RRSIG:
		b, ok := b.(*dns.RRSIG)
		return ok && (a.KeyTag != b.KeyTag || a.Algorithm != b.Algorithm || a.Expiration != b.Expiration)
	case *dns.DS:
		b, ok := b.(*dns.DS)
		return ok && !strings.EqualFold(a.Digest, b.Digest)
	case *dns.DNSKEY:
		// The last group of base64 has more than one spelling.
		b, ok := b.(*dns.DNSKEY)
		return ok && a.PublicKey[:max(0, len(a.PublicKey)-4)] != b.PublicKey[:max(0, len(b.PublicKey)-4)]
	}
	return false
}
