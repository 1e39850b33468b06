// Package message looks at a reply as a whole: its sections, and whether it is
// an answer, a denial or a referral.
package message

import (
	"github.com/miekg/dns"
)

// The sections that hold records, as indexes of Sections.
const (
	Answer = iota
	Authority
	Additional
)

// Sections is the records of a message.
type Sections [3][]dns.RR

// SectionsOf returns the sections of m, which still owns them.
func SectionsOf(m *dns.Msg) Sections { return Sections{m.Answer, m.Ns, m.Extra} }

// With returns a message like m that holds s.
func With(m *dns.Msg, s Sections) *dns.Msg {
	out := *m
	out.Answer, out.Ns, out.Extra = s[Answer], s[Authority], s[Additional]
	return &out
}

// IsPseudo reports whether rr is about the message, and so in no RRSet. Its TTL
// field is not a TTL.
func IsPseudo(rr dns.RR) bool {
	if sig, ok := rr.(*dns.SIG); ok {
		return sig.TypeCovered == 0
	}
	t := rr.Header().Rrtype
	return t == dns.TypeOPT || t == dns.TypeTSIG
}
