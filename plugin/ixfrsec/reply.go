package ixfrsec

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/fit"
	"github.com/dnskeel/dnskeel/internal/rrl"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// WriteMsg limits, fits and signs a reply for one of our zones.
func (e *exchange) WriteMsg(reply *dns.Msg) error {
	switch {
	case e.finished:
		return nil
	case e.policy == nil:
		return e.ResponseWriter.WriteMsg(reply)
	}
	m, opt := e.complete(reply)
	switch e.limit(m) {
	case rrl.Drop:
		return nil
	case rrl.Truncate:
		m = fit.Emptied(m)
	}
	fitReply := fit.Reply
	// A plugin that looks up an alias's target ignores TC, and would take a part for the whole.
	if e.datagram && !e.edns && len(m.Answer) > 1 && !isTransferType(e.question.Qtype) &&
		!compat.IsNestedLookup(e.ResponseWriter) {
		fitReply = fit.PartialReply
	}
	m, loss := fitReply(m, e.room(), e.do)
	// A transfer with a message emptied would pass for a whole one.
	if loss.Required != nil && e.streaming {
		return fmt.Errorf("the records of %s do not fit in a message", reply.Answer[len(reply.Answer)-1].Header().Name)
	}
	if m.Compress {
		opt = m.IsEdns0()
	}
	e.setCompression(m, opt)

	// The server copies the size in the request's OPT to the reply, and adds an OPT
	// behind the TSIG if a plugin has given the request one. So it gets to see ours.
	extra := e.request.Extra
	e.request.Extra = nil
	if opt != nil {
		e.request.Extra = []dns.RR{opt}
	}
	defer func() { e.request.Extra = extra }()
	return e.ResponseWriter.WriteMsg(m)
}

// complete returns a copy of reply, which a plugin may still own, with our OPT and TSIG.
func (e *exchange) complete(reply *dns.Msg) (*dns.Msg, *dns.OPT) {
	// One allocation for what most replies need.
	room := &struct {
		msg   dns.Msg
		opt   dns.OPT
		extra [2]dns.RR
	}{msg: *reply}
	m, opt := &room.msg, &room.opt
	m.Extra, m.Compress = room.extra[:0], false
	opt.Option = slices.Clip(e.ownOptions)
	for _, rr := range reply.Extra {
		switch rr := rr.(type) {
		case *dns.TSIG:
		case *dns.OPT:
			// CoreDNS echoes some of the request's options, which RFC 6891 section 6.1.2 forbids.
			for _, o := range rr.Option {
				isOwn := func(own dns.EDNS0) bool { return own.Option() == o.Option() }
				if o.Option() != dns.EDNS0COOKIE && !slices.Contains(e.options, o) &&
					!slices.ContainsFunc(e.ownOptions, isOwn) {
					opt.Option = append(opt.Option, o)
				}
			}
		default:
			m.Extra = append(m.Extra, rr)
		}
	}
	if e.edns {
		opt.Hdr = dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Class: uint16(e.policy.maxUDPSize)}
		opt.SetDo(e.do)
		m.Extra = append(m.Extra, opt)
	} else {
		opt = nil
	}
	if e.signature != nil {
		m.Extra = append(m.Extra, e.replyTSIG(m.Id))
	}
	return m, opt
}

// size returns the most bytes that a reply may have.
func (e *exchange) size() int {
	if !e.datagram {
		return dns.MaxMsgSize
	}
	return min(max(int(e.offered), dns.MinMsgSize), e.policy.maxUDPSize)
}

// room is size, less what the nsid plugin will add.
func (e *exchange) room() int {
	const optionHeader = 4
	if e.block.nsidLen > 0 && slices.ContainsFunc(e.options, func(o dns.EDNS0) bool {
		return o.Option() == dns.EDNS0NSID
	}) {
		return e.size() - optionHeader - e.block.nsidLen
	}
	return e.size()
}

// setCompression decides now as the server will later, so that logs and metrics get the
// size right. The server goes by the size in opt: it compresses what does not fit
// that, and cuts what still does not. Where ours would mislead it, the client's stays.
func (e *exchange) setCompression(m *dns.Msg, opt *dns.OPT) {
	if e.signature != nil {
		m.Compress = true // The server leaves signed messages alone.
		return
	}
	m.Compress = false
	length := m.Len()
	if opt != nil && e.datagram && length > e.room() {
		opt.SetUDPSize(uint16(e.size()))
	}
	// The last two lengths are those of request.Scrub.
	m.Compress = length > e.room() || e.datagram && (length > 1480 || length > 1220 && compat.ClientAddr(e).Is6())
}

// keepOptions makes the options of the zone's own answer survive the minimal plugin.
func (e *exchange) keepOptions(opt *dns.OPT) {
	// A plugin may ask several times, and the last answer counts.
	isCookie := func(o dns.EDNS0) bool { return o.Option() == dns.EDNS0COOKIE }
	e.ownOptions = append(slices.DeleteFunc(e.ownOptions, func(o dns.EDNS0) bool { return !isCookie(o) }),
		opt.Option...)
}
