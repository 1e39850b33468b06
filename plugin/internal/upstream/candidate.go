package upstream

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

// maxTriesPerServer is the bound of RFC 9520 section 3.1.
const maxTriesPerServer = 3

// silencesBeforePlain lets both transports be tried with EDNS first.
const silencesBeforePlain = 2

// candidate is a server during one lookup, and the way to ask it next.
type candidate struct {
	Server
	// These are its standing when the lookup began.
	avoided, suspect bool
	// declines says that it has turned the query down on purpose, which is no fault.
	declines bool

	tries, silences int
	// plain leaves out EDNS.
	tcp, plain, cd bool
	// needsTCP says that its reply does not fit a datagram, and large offers a larger one.
	needsTCP, large bool
	// flipped says that it has been asked with and without CD.
	flipped bool
	// These two are about the last try.
	unanswered, gaveData bool
	fault                dnssec.Verdict
}

// query returns the message for the next try, and the largest datagram that it asks for.
func (c *candidate) query(asked *dns.Msg, sizeCap uint16) (_ *dns.Msg, size int) {
	m := asked.Copy()
	m.CheckingDisabled = c.cd
	opt := m.IsEdns0()
	if c.plain || opt == nil {
		m.Extra = nil
		return m, dns.MinMsgSize
	}
	if c.large {
		opt.SetUDPSize(dns.DefaultMsgSize)
	}
	if sizeCap > 0 {
		opt.SetUDPSize(min(opt.UDPSize(), sizeCap))
	}
	return m, int(opt.UDPSize())
}

// vary picks another way to ask, after a try has failed.
func (c *candidate) vary(q dnssec.Query) {
	switch {
	case c.unanswered:
		c.silences++
		c.tcp = c.needsTCP || !c.tcp
		c.plain = c.plain || c.silences == silencesBeforePlain && !c.needsTCP && needsNoEDNS(q)
	case q.KeepCD:
		c.tcp = true
	case c.flipped:
		c.tcp, c.cd = true, true
	default:
		c.cd, c.flipped = !c.cd, true
	}
}

// needsNoEDNS reports whether nothing is lost without it. An option may select a filter.
func needsNoEDNS(q dnssec.Query) bool {
	opt := q.Msg.IsEdns0()
	return q.Unsigned && (opt == nil || len(opt.Option) == 0)
}

// mayBeCut reports whether a datagram may have been larger than the buffer that it
// was read into. If that ends between two records, all that shows is the lost OPT.
func mayBeCut(reply *dns.Msg, size int) bool {
	return reply.IsEdns0() == nil && reply.Len() >= size
}

// fillsExactly tells a cut reply from one that is whole and only well compressed.
func fillsExactly(reply *dns.Msg, size int) bool {
	compressed := *reply
	compressed.Compress = true
	return reply.Len() == size || compressed.Len() >= size
}

// rejectsEDNS follows RFC 6891 section 7.
func rejectsEDNS(reply *dns.Msg) bool {
	return reply.Rcode == dns.RcodeFormatError || reply.Rcode == dns.RcodeNotImplemented ||
		reply.Rcode == dns.RcodeBadVers
}

func isFiltered(reply *dns.Msg) bool {
	opt := reply.IsEdns0()
	return opt != nil && slices.ContainsFunc(opt.Option, func(o dns.EDNS0) bool {
		ede, ok := o.(*dns.EDNS0_EDE)
		return ok && ede.InfoCode >= dns.ExtendedErrorCodeBlocked && ede.InfoCode <= dns.ExtendedErrorCodeFiltered
	})
}
