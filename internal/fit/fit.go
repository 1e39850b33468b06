// Package fit cuts a reply down to what a client can take, by RFC 2181 section 9.
// It is the one place that sets TC. CoreDNS's server would cut inside RRSets, and
// set TC when only additional data fell off.
package fit

import (
	"cmp"
	"slices"
	"sort"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
)

// spareTries bounds the search for small RRSets that fit behind one that did
// not. Each try measures the whole reply.
const spareTries = 12

// A unit is records that are sent together or not at all.
type unit struct {
	first   dns.RR
	records int
	keep    bool
}

// unitKey names a unit. Signatures that the client does not need are apart from
// their RRSet.
type unitKey struct {
	record.SetKey
	signature bool
	section   int
}

// packing is a reply divided into units.
type packing struct {
	m     *dns.Msg
	all   message.Sections
	unit  [3][]*unit // Each record has its unit, or nil if it always stays.
	trial *dns.Msg
}

// Loss is what did not fit. Each field is the first such record, or nil.
type Loss struct {
	// Required is data without which the client must ask again, so TC is set.
	Required dns.RR
	Optional dns.RR
}

// Reply returns m within size bytes, by leaving out whole RRSets. do is the
// query's DNSSEC OK bit. m must already hold its OPT and TSIG records; room is
// left for the MAC. Reply may set m.Compress, and changes nothing else in m.
func Reply(m *dns.Msg, size int, do bool) (*dns.Msg, Loss) { return reply(m, size, do, false) }

// PartialReply is Reply for a UDP client without EDNS, which may have no TCP either.
// With TC it gets as many answer records as fit, as RFC 2181 section 9 allows. A
// signed reply is not split: its client knows to ask again.
func PartialReply(m *dns.Msg, size int, do bool) (*dns.Msg, Loss) {
	return reply(m, size, do, m.IsTsig() == nil)
}

func reply(m *dns.Msg, size int, do, splitAnswer bool) (*dns.Msg, Loss) {
	if surelyFits(m, size, false) {
		return m, Loss{}
	}
	m.Compress = true
	if surelyFits(m, size, true) || compressedLen(m) <= size {
		return m, Loss{}
	}
	if m = measurable(m); compressedLen(m) <= size {
		return m, Loss{}
	}
	return cut(m, size, do, splitAnswer)
}

// measurable returns m with records whose length the server will not overestimate.
func measurable(m *dns.Msg) *dns.Msg {
	var s message.Sections
	for section, records := range message.SectionsOf(m) {
		for _, rr := range records {
			s[section] = append(s[section], record.Measurable(rr))
		}
	}
	return message.With(m, s)
}

// Emptied returns m with TC and without data, which sends the client to TCP.
func Emptied(m *dns.Msg) *dns.Msg {
	extra := slices.DeleteFunc(slices.Clone(m.Extra), func(rr dns.RR) bool { return !message.IsPseudo(rr) })
	return Truncated(message.With(m, message.Sections{message.Additional: extra}))
}

// Empty is Emptied for a packed reply, in place.
func Empty(r *packed.Reply) {
	for section, records := range r.Sections {
		r.Sections[section] = slices.Delete(records, 0, len(records))
	}
	r.TC = true
}

// Truncated returns a message like m with TC set.
func Truncated(m *dns.Msg) *dns.Msg {
	out := *m
	out.Truncated = true
	return &out
}

func cut(m *dns.Msg, size int, do, splitAnswer bool) (_ *dns.Msg, loss Loss) {
	p := &packing{m: m, all: message.SectionsOf(m), trial: message.With(m, message.Sections{})}
	required, optional := p.divide(do, splitAnswer)
	if p.length() > size {
		loss.Optional = p.dropOptions()
	}
	if n := p.keepPrefix(required, size); n < len(required) {
		loss.Required, p.trial.Truncated = required[n].first, true
	} else if n := p.keepPrefix(optional, size); n < len(optional) {
		loss.Optional = cmp.Or(loss.Optional, optional[n].first)
		p.keepSmall(optional[n+1:], size)
	}
	p.length()
	return p.trial, loss
}

// divide returns the units in the order of the reply, none of them kept.
func (p *packing) divide(do, splitAnswer bool) (required, optional []*unit) {
	sh := message.ShapeOf(p.m)
	isRequired := requirement(p.m, sh, do)
	units := map[unitKey]*unit{}
	for section, records := range p.all {
		p.unit[section] = make([]*unit, len(records))
		for i, rr := range records {
			if message.IsPseudo(rr) {
				continue
			}
			id, signature := record.SetOfWithSIG(rr)
			key, needed := unitKey{SetKey: id, section: section}, isRequired(section, id)
			asked := section == message.Answer && (sh.Qtype == rr.Header().Rrtype || sh.Qtype == dns.TypeANY)
			// Glue has no signatures that anyone needs.
			if signature && needed && (!do && !asked || section == message.Additional) {
				key.signature, needed = true, false
			}
			u := units[key]
			if u == nil || splitAnswer && needed && section == message.Answer {
				u = &unit{first: rr}
				units[key] = u
				if needed {
					required = append(required, u)
				} else {
					optional = append(optional, u)
				}
			}
			u.records++
			p.unit[section][i] = u
		}
	}
	return required, optional
}

// requirement returns the test for RRSets without which a client must ask again.
func requirement(m *dns.Msg, sh message.Shape, do bool) func(section int, id record.SetKey) bool {
	var cut dnsname.Name
	glue := map[dnsname.Name]bool{}
	if sh.Referral != nil {
		cut = dnsname.Of(sh.Referral.Header().Name)
		for _, rr := range m.Ns {
			if ns, ok := rr.(*dns.NS); ok && dnsname.Of(ns.Hdr.Name) == cut {
				host := dnsname.Of(ns.Ns)
				glue[host] = host.Within(cut) // RFC 9471 section 3.1
			}
		}
	}
	return func(section int, id record.SetKey) bool {
		switch section {
		case message.Answer:
			return true
		case message.Additional:
			return glue[id.Name] && (id.Type == dns.TypeA || id.Type == dns.TypeAAAA)
		}
		switch id.Type {
		case dns.TypeSOA:
			return !sh.Answered
		case dns.TypeNS:
			return id.Name == cut
		case dns.TypeDS: // RFC 4035 section 3.1.4
			return do && id.Name == cut
		case dns.TypeNSEC, dns.TypeNSEC3: // A wildcard's answer needs them too (section 3.1.3.3).
			return do
		}
		return false
	}
}

// length puts the kept units in p.trial and measures it.
func (p *packing) length() int {
	s := message.SectionsOf(p.trial)
	for section, records := range p.all {
		s[section] = s[section][:0]
		for i, rr := range records {
			if u := p.unit[section][i]; u == nil || u.keep {
				s[section] = append(s[section], rr)
			}
		}
	}
	p.trial.Answer, p.trial.Ns, p.trial.Extra = s[message.Answer], s[message.Authority], s[message.Additional]
	return compressedLen(p.trial)
}

// keepPrefix keeps as many of the first units as fit, and returns how many.
func (p *packing) keepPrefix(units []*unit, size int) int {
	keep := func(n int) {
		for i, u := range units {
			u.keep = i < n
		}
	}
	keep(len(units))
	if p.length() <= size {
		return len(units)
	}
	n := sort.Search(len(units)-1, func(i int) bool { keep(i + 1); return p.length() > size })
	keep(n)
	return n
}

func (p *packing) keepSmall(units []*unit, size int) {
	const leastRecord = 12
	room, tries := size-p.length(), spareTries
	for _, u := range units {
		if tries == 0 || u.records*leastRecord > room {
			continue
		}
		tries--
		u.keep = true
		if left := size - p.length(); left >= 0 {
			room = left
		} else {
			u.keep = false
		}
	}
}

// dropOptions is for EDNS options that alone leave no room for the question.
func (p *packing) dropOptions() (dropped dns.RR) {
	p.all[message.Additional] = slices.Clone(p.all[message.Additional])
	for i, rr := range p.all[message.Additional] {
		if opt, ok := rr.(*dns.OPT); ok && len(opt.Option) > 0 {
			p.all[message.Additional][i] = &dns.OPT{Hdr: opt.Hdr}
			dropped = rr
		}
	}
	return dropped
}

// compressedLen measures as dns.Msg.Truncate does, which is a few bytes more
// than some records pack to. A server that calls that next must agree.
func compressedLen(m *dns.Msg) int {
	probe, signature := *m, 0
	probe.Compress = true
	if tsig := m.IsTsig(); tsig != nil {
		probe.Extra, signature = m.Extra[:len(m.Extra)-1], signedLen(tsig)
	}
	return probe.Len() + signature
}

var macSizes = map[string]int{
	dns.HmacMD5: 16, dns.HmacSHA1: 20, dns.HmacSHA224: 28, dns.HmacSHA256: 32, dns.HmacSHA384: 48,
}

// signedLen is the length of a TSIG record once the server has put in its MAC.
// Its names are not compressed.
func signedLen(t *dns.TSIG) int {
	return dns.Len(t) + max(0, cmp.Or(macSizes[dns.CanonicalName(t.Algorithm)], 64)-len(t.MAC)/2)
}
