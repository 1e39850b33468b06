package rrsetguard

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
)

// part is the data of an RRSet, or its signatures, in one section.
type part struct {
	record.SetKey
	signature bool
	section   int
}

// mend applies sections 5 to 8. It returns m if they ask for no change.
func mend(m *dns.Msg, found *findings) *dns.Msg {
	before := len(*found)
	s := message.SectionsOf(m)
	if !m.Truncated { // What is missing could change what kind of reply it is.
		s = moveSOA(m, found)
	}
	out := message.With(m, mendSets(s, found))
	if m.Authoritative && !m.Truncated && len(out.Answer) == 0 {
		if ns := message.ShapeOf(out).Referral; ns != nil {
			out.Authoritative = false
			found.add(ReferralAA, ns)
		}
	}
	if len(*found) == before {
		return m
	}
	return out
}

// moveSOA puts the SOA of a negative answer in the authority section (7.1). An
// SOA of some other zone, as policy filters add one, is not that.
func moveSOA(m *dns.Msg, found *findings) message.Sections {
	s := message.SectionsOf(m)
	sh := message.ShapeOf(m)
	if sh.Answered || m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError {
		return s
	}
	misplaced := func(rr dns.RR) bool {
		h := rr.Header()
		return (h.Rrtype == dns.TypeSOA || record.Covered(rr) == dns.TypeSOA) && sh.Last.Within(dnsname.Of(h.Name))
	}
	for _, section := range [...]int{message.Answer, message.Additional} {
		if !slices.ContainsFunc(s[section], func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeSOA && misplaced(rr)
		}) {
			continue
		}
		present := slices.ContainsFunc(s[message.Authority], func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeSOA
		})
		var rest []dns.RR
		s[message.Authority] = slices.Clip(s[message.Authority])
		for _, rr := range s[section] {
			if !misplaced(rr) {
				rest = append(rest, rr)
				continue
			}
			found.add(MisplacedSOA, rr)
			if !present {
				s[message.Authority] = append(s[message.Authority], rr)
			}
		}
		s[section] = rest
	}
	return s
}

// mendSets returns new sections in which each RRSet appears once, without
// duplicates and with its lowest TTL. The order of what stays is kept.
func mendSets(s message.Sections, found *findings) (out message.Sections) {
	type tally struct {
		ttl   uint32
		count int
	}
	parts := make([]part, 0, len(s[message.Answer])+len(s[message.Authority])+len(s[message.Additional]))
	tallies := map[part]tally{}
	for section, records := range s {
		for _, rr := range records {
			id, signature := record.SetOfWithSIG(rr)
			p := part{id, signature, section}
			parts = append(parts, p)
			if message.IsPseudo(rr) {
				continue
			}
			t := tallies[p]
			if t.count == 0 || ttlOf(rr) < t.ttl {
				t.ttl = ttlOf(rr)
			}
			t.count++
			tallies[p] = t
		}
	}
	// The earlier section ranks higher, and copies are never merged (5.4).
	// Signatures go where their data goes.
	repeated := func(p part) bool {
		if data := (part{p.SetKey, false, p.section}); tallies[data].count > 0 {
			p = data
		}
		for p.section--; p.section >= 0; p.section-- {
			if tallies[p].count > 0 {
				return true
			}
		}
		return false
	}
	type distinct struct {
		part
		data string
	}
	seen := make(map[distinct]bool, len(parts))
	for section, records := range s {
		for _, rr := range records {
			p := parts[0]
			parts = parts[1:]
			if message.IsPseudo(rr) {
				out[section] = append(out[section], rr)
				continue
			}
			if repeated(p) {
				found.add(RepeatedRRSet, rr)
				continue
			}
			t := tallies[p]
			if rr.Header().Ttl != ttlOf(rr) {
				found.add(TTLTopBit, rr)
			} else if ttlOf(rr) != t.ttl {
				found.add(UnequalTTL, rr)
			}
			if t.count > 1 {
				r := distinct{p, record.DataKey(rr, tallies[part{p.SetKey, true, section}].count > 0)}
				if seen[r] {
					found.add(Duplicate, rr)
					continue
				}
				seen[r] = true
			}
			out[section] = append(out[section], withTTL(rr, t.ttl))
		}
	}
	return out
}

// judge finds the faults of section 10 in a mended reply, and returns the first
// that a strict Guard refuses.
func judge(m *dns.Msg, found *findings) (Finding, bool) {
	all := slices.Concat(m.Answer, m.Ns, m.Extra)
	aliases := map[record.SetKey]bool{}
	for _, rr := range all {
		if rr.Header().Rrtype == dns.TypeCNAME {
			id, _ := record.SetOfWithSIG(rr)
			if aliases[id] {
				found.add(MultipleCNAME, rr)
			}
			aliases[id] = true
		}
	}
	if len(aliases) == 0 {
		return Finding{}, false
	}
	for _, rr := range all {
		h := rr.Header()
		isAlias := func(name string) bool {
			return name != "" && aliases[record.SetKey{Name: dnsname.Of(name), Class: h.Class, Type: dns.TypeCNAME}]
		}
		if h.Rrtype != dns.TypeCNAME && !record.BesideCNAME(h.Rrtype) && !message.IsPseudo(rr) && isAlias(h.Name) {
			found.add(CNAMEAndData, rr)
		}
		if isAlias(record.Host(rr)) {
			found.add(AliasTarget, rr)
		}
	}
	for _, f := range *found {
		if f.Rule == MultipleCNAME || f.Rule == CNAMEAndData {
			return f, true
		}
	}
	return Finding{}, false
}
