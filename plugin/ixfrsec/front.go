package ixfrsec

import (
	"context"
	"encoding/hex"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/cookie"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// exchange is one request as the client sent it, and the writer of its reply. It
// stands at the front of the chain, because the plugins between there and our
// handler may edit, replace or hold back what is written below them. So a reply
// for one of our zones gets its size, cookie and signature here, whoever made it.
// It is the request's context too, which is how the handler finds it.
type exchange struct {
	dns.ResponseWriter
	context.Context
	block   *block
	request *dns.Msg

	// These are from the request as it arrived. Plugins change it in place.
	question  dns.Question
	signature *dns.TSIG
	edns, do  bool
	offered   uint16
	options   []dns.EDNS0
	malformed bool

	// found is what find said of question.
	found     *served
	foundApex bool

	// The rest is set by admit. Without a policy, replies pass untouched.
	policy *replyPolicy
	// zone has zoneName, which differs from the question's after a rewrite.
	zone     *served
	zoneName string
	// ownBasis says that another plugin has zoneName, which the zone may lack.
	ownBasis bool
	// datagram says that the request came by UDP, and not by QUIC.
	datagram bool
	// provenAddress says that a cookie or a key shows the sender not to be forged.
	provenAddress bool
	key           *ixfrsec.Key
	tsigError     uint16
	// ownOptions go into the reply, even if a plugin drops its OPT.
	ownOptions []dns.EDNS0

	// streaming is set for a transfer of several messages.
	streaming bool
	// finished says that the client has its reply, and that any other is dropped.
	finished bool
}

type exchangeKey struct{}

// Value implements context.Context.
func (e *exchange) Value(key any) any {
	if key == (exchangeKey{}) {
		return e
	}
	return e.Context.Value(key)
}

// serveFront takes each request of the block before the plugins that edit replies do.
func (b *block) serveFront(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	e := &exchange{ResponseWriter: w, Context: ctx, block: b, request: r, question: r.Question[0]}
	e.readExtra()
	e.found, e.foundApex = b.find(&e.question)
	z := e.found
	if e.question.Qclass != dns.ClassINET {
		// We do not answer it, but the file plugin does, with the same data.
		z, _ = b.find(&dns.Question{Name: e.question.Name, Qtype: e.question.Qtype, Qclass: dns.ClassINET})
	}
	if z != nil && !e.admit(&z.stanza.replies, z, e.question.Name) {
		return dns.RcodeSuccess, nil
	}
	rcode, err := next.ServeDNS(e, e, r)
	unanswered := compat.IsNoNextPlugin(err) || rcode == dns.RcodeRefused && err == nil
	if unanswered && b.policyForStrangers() != nil {
		e.admit(b.policyForStrangers(), nil, e.question.Name)
	}
	if e.policy == nil || plugin.ClientWrite(rcode) {
		return rcode, err
	}
	// The server's own reply would be neither signed nor limited.
	e.finishWith(rcode)
	return dns.RcodeSuccess, err
}

func (e *exchange) readExtra() {
	for i, rr := range e.request.Extra {
		switch rr := rr.(type) {
		case *dns.OPT:
			// RFC 6891 sections 6.1.1 and 6.1.2
			e.malformed = e.malformed || e.edns || rr.Hdr.Name != "."
			e.edns, e.do, e.offered, e.options = true, rr.Do(), rr.UDPSize(), rr.Option
		case *dns.TSIG:
			if i == len(e.request.Extra)-1 {
				e.signature = rr
			} else {
				e.malformed = true // RFC 8945 section 5.2
			}
		}
	}
}

// admit takes charge of the reply, unless that has been done. It answers a request
// that is malformed or badly signed, and then reports false.
func (e *exchange) admit(policy *replyPolicy, z *served, name string) bool {
	if e.policy != nil {
		return true
	}
	e.policy, e.zone, e.zoneName = policy, z, name
	e.datagram = (&request.Request{W: e.ResponseWriter}).Proto() == "udp" && compat.IsPlainOrTLS(e.Context)
	e.readCookie()
	switch {
	case !e.authenticate():
		e.finishWith(dns.RcodeNotAuth)
	case e.malformed:
		e.finishWith(dns.RcodeFormatError)
	}
	return !e.finished
}

func (e *exchange) readCookie() {
	for _, o := range e.options {
		given, ok := o.(*dns.EDNS0_COOKIE)
		if !ok {
			continue
		}
		option, err := hex.DecodeString(given.Cookie)
		if err != nil || !cookie.WellFormed(option) {
			e.malformed = true
			return
		}
		reply, proven := e.policy.answerCookie(option, compat.ClientAddr(e), time.Now())
		e.ownOptions, e.provenAddress = append(e.ownOptions, reply), proven
		return // Only the first counts.
	}
}

func (e *exchange) finishWith(rcode int) {
	m := new(dns.Msg).SetRcode(e.request, rcode)
	m.Question = []dns.Question{e.question}
	_ = e.WriteMsg(m) // An error means that the client has gone.
	e.finished = true
}
