package ixfrsec

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/fit"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/rrl"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
)

// ServePacked implements shortcut.Step, for the handler and its front.
func (h *handler) ServePacked(x *shortcut.Exchange) shortcut.Outcome {
	q, reply := &x.Query, &x.Reply
	z, _ := h.findName(q.Name, q.Type)
	if z == nil {
		return shortcut.Passed
	}
	if z.stanza.source != nil || h.hosts != nil && h.hostsOverrides(q.Name.String()) {
		return shortcut.NeedsChain
	}
	leavesZone := z.zone.AnswerPacked(reply, q)
	if leavesZone && q.RD ||
		reply.Rcode == dns.RcodeNameError && z.stanza.fall.Zones != nil && z.stanza.fall.Through(q.Name.String()) {
		return shortcut.NeedsChain
	}
	policy, provenAddress := &z.stanza.replies, false
	if q.Cookie != nil {
		var option dns.EDNS0
		option, provenAddress = policy.answerCookie(q.Cookie, x.Client, x.Now)
		reply.Options = slices.Insert(reply.Options, 0, option)
	}
	switch {
	case !x.Pack(uint16(policy.maxUDPSize)):
		return shortcut.NeedsChain
	case policy.rate.PerSecond == 0 || provenAddress:
		return shortcut.Answered
	}
	return h.limitPacked(x, z)
}

func (h *handler) limitPacked(x *shortcut.Exchange, z *served) shortcut.Outcome {
	reply, policy := &x.Reply, &z.stanza.replies
	outline := rrl.Outline{Rcode: reply.Rcode, Delegates: !reply.AA && len(reply.Sections[message.Authority]) > 0}
	if answers := reply.Sections[message.Answer]; len(answers) > 0 {
		outline.FirstAnswer = answers[0].Type
	}
	class := rrl.Classify(outline, z.zone.Basis(x.Query.Name.String()))
	action := rateTable().Take(x.Client, class, policy.rate)
	if action == rrl.Send {
		return shortcut.Answered
	}
	h.reportLimited(x.Client, class, action)
	if action == rrl.Drop {
		return shortcut.Dropped
	}
	fit.Empty(reply)
	x.Pack(uint16(policy.maxUDPSize)) // It fitted with its records.
	return shortcut.Answered
}
