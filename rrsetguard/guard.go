// Package rrsetguard makes DNS replies obey RFC 2181: each RRSet once, without
// duplicates and with one TTL, and TC set only when required data is missing.
//
// Records are never changed in place, so they may belong to a zone or a cache.
// A reply of up to 48 records of the common types that needs no repair costs no
// allocation.
package rrsetguard

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/fit"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Mode says what a Guard does about a fault.
type Mode uint8

const (
	// Repair mends what can be mended, and passes the rest.
	Repair Mode = iota
	// Strict is Repair, but turns a reply with MultipleCNAME or CNAMEAndData
	// into SERVFAIL.
	Strict
	// Audit reports what Repair would, and changes nothing.
	Audit
)

// Guard checks replies. The zero value repairs, and caps no TTL. It is safe for
// concurrent use.
type Guard struct {
	Mode Mode
	// MaxTTL, unless zero, is the highest TTL that is sent, in seconds.
	MaxTTL uint32
}

// Client is what the query said about the reply that it can take.
type Client struct {
	// Size is the largest reply in bytes: the EDNS size over UDP, and 65535 over
	// any other transport. Less than 512 means 512.
	Size int
	// DO is the query's DNSSEC OK bit.
	DO bool
	// Reserve is bytes that the caller will add to the reply afterwards.
	Reserve int
	// Partial lets a truncated answer end inside an RRSet (RFC 2181 section 9). It
	// is for a UDP client without EDNS, which may be unable to ask again over TCP.
	Partial bool
}

// Apply returns the reply to send in place of m, and at most one Finding for
// each Rule. m must already hold its OPT and TSIG records; room is left for the
// MAC. The result is m itself if there is nothing to change, and then Apply may
// have set m.Compress.
//
// Zone transfers and opcodes other than QUERY pass as they are.
func (g Guard) Apply(m *dns.Msg, c Client) (*dns.Msg, []Finding) {
	if exempt(m) {
		return m, nil
	}
	c.Size = min(max(c.Size, dns.MinMsgSize), dns.MaxMsgSize) - c.Reserve
	var found findings
	out := m
	if !surelyClean(m) {
		out = mend(m, &found)
		if fault, ok := judge(out, &found); ok && g.Mode == Strict {
			return refuse(m, fault, c), []Finding{{fault.Rule, Refused, fault.Name, fault.Type}}
		}
	}
	out = g.capTTLs(out, &found)
	compressed := m.Compress
	fitReply := fit.Reply
	if c.Partial {
		fitReply = fit.PartialReply
	}
	out, loss := fitReply(out, c.Size, c.DO)
	if g.Mode == Audit {
		m.Compress = compressed
	}
	if loss.Optional != nil {
		found.add(OptionalData, loss.Optional)
	}
	if loss.Required != nil {
		found.add(RequiredData, loss.Required)
	}
	return g.result(m, out, found)
}

// Mend is the part of Apply that does not depend on the client and leaves no
// fault behind. It is for a reply on its way into a cache or a signer.
func (g Guard) Mend(m *dns.Msg) (*dns.Msg, []Finding) {
	if exempt(m) {
		return m, nil
	}
	var found findings
	out := m
	if !surelyClean(m) {
		out = mend(m, &found)
	}
	out = g.capTTLs(out, &found)
	return g.result(m, out, found)
}

func (g Guard) result(in, out *dns.Msg, found findings) (*dns.Msg, []Finding) {
	if g.Mode != Audit {
		return out, found
	}
	for i := range found {
		found[i].Action = Audited
	}
	return in, found
}

func exempt(m *dns.Msg) bool {
	if len(m.Question) > 0 && (m.Question[0].Qtype == dns.TypeAXFR || m.Question[0].Qtype == dns.TypeIXFR) {
		return true
	}
	// A nil record cannot be packed, whatever we do.
	return m.Opcode != dns.OpcodeQuery || slices.Contains(m.Answer, nil) || slices.Contains(m.Ns, nil) ||
		slices.Contains(m.Extra, nil)
}

func ttlOf(rr dns.RR) uint32 { return record.TTL(rr.Header().Ttl) }

func withTTL(rr dns.RR, ttl uint32) dns.RR {
	if rr.Header().Ttl != ttl {
		rr = dns.Copy(rr)
		rr.Header().Ttl = ttl
	}
	return rr
}

func (g Guard) capTTLs(m *dns.Msg, found *findings) *dns.Msg {
	if g.MaxTTL == 0 {
		return m
	}
	s := message.SectionsOf(m)
	var own [len(s)]bool
	for section, records := range s {
		for i, rr := range records {
			if rr.Header().Ttl <= g.MaxTTL || message.IsPseudo(rr) {
				continue
			}
			if !own[section] {
				s[section], own[section] = slices.Clone(records), true
			}
			s[section][i] = withTTL(rr, g.MaxTTL)
			found.add(MaxTTL, rr)
		}
	}
	if !slices.Contains(own[:], true) {
		return m
	}
	return message.With(m, s)
}

// refuse returns SERVFAIL with an extended error, if m has an OPT to hold it.
func refuse(m *dns.Msg, fault Finding, c Client) *dns.Msg {
	var extra []dns.RR
	for _, rr := range m.Extra {
		if opt, ok := rr.(*dns.OPT); ok {
			text := fmt.Sprintf("%s (RFC 2181 section %s): %.100s", rules[fault.Rule].text, fault.Rule.Section(),
				fault.displayName())
			ede := &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeOther, ExtraText: text}
			rr = &dns.OPT{Hdr: opt.Hdr, Option: append(slices.Clip(opt.Option), ede)}
		}
		if message.IsPseudo(rr) {
			extra = append(extra, rr)
		}
	}
	out := message.With(m, message.Sections{message.Additional: extra})
	out.Rcode, out.Authoritative, out.AuthenticatedData, out.Truncated = dns.RcodeServerFailure, false, false, false
	out, _ = fit.Reply(out, c.Size, c.DO)
	return out
}
