package packed

import (
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
)

// maxCompared bounds the replies whose records are compared in pairs.
const maxCompared = 48

// SurelyClean reports whether the reply breaks no rule of RFC 2181 and has no TTL above
// maxTTL, so that rrsetguard would have nothing to do or to say. In doubt it says no.
func (r *Reply) SurelyClean(q *Query, maxTTL uint32) bool {
	if len(r.Sections[0])+len(r.Sections[1])+len(r.Sections[2]) > maxCompared {
		return false
	}
	hasNS, hasSOA := false, false
	for section, records := range r.Sections {
		for i := range records {
			rec := &records[i]
			answersSOA := section == message.Answer && rec.Owner == "" && q.Type == dns.TypeSOA
			if rec.TTL > maxTTL || rec.Type == dns.TypeSIG || !record.Valid(rec.Type, rec.Data) ||
				rec.Type == dns.TypeSOA && section != message.Authority && !answersSOA {
				return false
			}
			hasNS, hasSOA = hasNS || rec.Type == dns.TypeNS, hasSOA || rec.Type == dns.TypeSOA
			for _, earlier := range r.Sections[:section] {
				if !q.agrees(rec, earlier, false) {
					return false
				}
			}
			if !q.agrees(rec, records[:i], true) {
				return false
			}
		}
	}
	// A referral is not authoritative (section 6.1).
	return !r.AA || len(r.Sections[message.Answer]) > 0 || !hasNS || hasSOA
}

// agrees reports whether rec breaks no rule together with any of others.
func (q *Query) agrees(rec *Record, others []Record, sameSection bool) bool {
	for i := range others {
		other := &others[i]
		switch {
		case rec.Type == other.Type:
			sameSet := equalFold(q.owner(rec), q.owner(other)) &&
				(rec.Type != dns.TypeRRSIG || rec.Data[:2] == other.Data[:2])
			if sameSet &&
				(!sameSection || rec.TTL != other.TTL || rec.Type == dns.TypeCNAME || equalFold(rec.Data, other.Data)) {
				return false
			}
		case rec.Type == dns.TypeCNAME && q.clashes(rec, other), other.Type == dns.TypeCNAME && q.clashes(other, rec):
			return false
		}
	}
	return true
}

// clashes reports whether rec has the alias's name, or has it as its host (section 10).
func (q *Query) clashes(alias, rec *Record) bool {
	name := q.owner(alias)
	return equalFold(name, q.owner(rec)) && !record.BesideCNAME(rec.Type) ||
		rec.Type == dns.TypeNS && equalFold(name, rec.Data) || rec.Type == dns.TypeMX && equalFold(name, rec.Data[2:])
}

func (q *Query) owner(rec *Record) string {
	if rec.Owner == "" {
		return string(q.Name)
	}
	return rec.Owner
}

func equalFold(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if record.Lower(a[i]) != record.Lower(b[i]) {
			return false
		}
	}
	return true
}
