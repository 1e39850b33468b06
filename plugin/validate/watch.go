package validate

import (
	"context"
	"slices"
	"sync"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

// watch follows one request past the plugins above us, which may make or change
// records and leave AD on, or take our SERVFAIL as a reason to make up an answer.
// It is the request's context and the writer of its reply.
type watch struct {
	dns.ResponseWriter
	context.Context
	request *dns.Msg
	// question is as it arrived. Plugins change it in place.
	question dns.Question

	// mu guards the rest, since the cache plugin asks in the background too.
	mu sync.Mutex
	// answers counts our replies that went into this one.
	answers int
	// vouched is the last of them, if that was secure.
	vouched vouched
	bogus   *dnssec.Verdict
}

// vouched is a secure reply as we wrote it.
type vouched struct {
	secure bool
	// These are copies, which nobody changes.
	answer, authority []dns.RR
	question          dns.Question
	rcode             int
	maxTTL            uint32
}

type watchKey struct{}

// Value implements context.Context.
func (w *watch) Value(key any) any {
	if key == (watchKey{}) {
		return w
	}
	return w.Context.Value(key)
}

func watchOf(ctx context.Context) *watch {
	w, _ := ctx.Value(watchKey{}).(*watch)
	return w
}

func serveWatched(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	watched := &watch{ResponseWriter: w, Context: ctx, request: r, question: r.Question[0]}
	rcode, err := next.ServeDNS(watched, watched, r)
	if plugin.ClientWrite(rcode) {
		return rcode, err
	}
	watched.mu.Lock()
	bogus := watched.bogus
	watched.mu.Unlock()
	if bogus == nil {
		return rcode, err
	}
	// The plugin has left the error to the server, whose reply would not say why.
	_ = w.WriteMsg(watched.failure(bogus, nil)) // An error means that the client has gone.
	return dns.RcodeSuccess, err
}

// noteReply tells the request's watch of a reply that we are about to write, and
// those of the requests on whose behalf it was made.
func noteReply(ctx context.Context, answer resolver.Answer, reply *dns.Msg) {
	q, own := reply.Question[0], watchOf(ctx)
	for w := own; w != nil; w = watchOf(w.Context) {
		w.mu.Lock()
		w.answers++
		if w == own {
			w.vouched = vouch(reply)
		}
		// Other lookups are for the additional section, which a reply can do without.
		needed := w == own || q.Qtype == w.question.Qtype || w.question.Qtype == dns.TypeAAAA && q.Qtype == dns.TypeA ||
			w.question.Qtype == dns.TypeA && q.Qtype == dns.TypeAAAA
		if needed && answer.Verdict().Status == dnssec.Bogus && !answer.Audited() {
			w.bogus = new(answer.Verdict())
		}
		w.mu.Unlock()
	}
}

func vouch(reply *dns.Msg) vouched {
	if !reply.AuthenticatedData {
		return vouched{}
	}
	v := vouched{secure: true, question: reply.Question[0], rcode: reply.Rcode}
	records := slices.Concat(reply.Answer, reply.Ns)
	for i, rr := range records {
		records[i], v.maxTTL = dns.Copy(rr), max(v.maxTTL, rr.Header().Ttl)
	}
	v.answer, v.authority = records[:len(reply.Answer)], records[len(reply.Answer):]
	return v
}

// answered returns how many of our replies have gone into the request's.
func (w *watch) answered() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.answers
}

// WriteMsg implements dns.ResponseWriter.
func (w *watch) WriteMsg(m *dns.Msg) error {
	w.mu.Lock()
	answers, vouched, bogus := w.answers, w.vouched, w.bogus
	w.mu.Unlock()
	switch {
	case bogus != nil && !w.isFailure(m):
		m = w.failure(bogus, m.IsTsig())
	case answers > 0 && m.AuthenticatedData && !vouched.covers(w.question, m):
		edited := *m
		edited.AuthenticatedData, m = false, &edited
	}
	return w.ResponseWriter.WriteMsg(m)
}

// isFailure reports whether m is an empty SERVFAIL, with an extended error if the client can take one.
func (w *watch) isFailure(m *dns.Msg) bool {
	opt := m.IsEdns0()
	explained := opt != nil &&
		slices.ContainsFunc(opt.Option, func(o dns.EDNS0) bool { return o.Option() == dns.EDNS0EDE })
	return m.Rcode == dns.RcodeServerFailure && len(m.Answer) == 0 && (explained || w.request.IsEdns0() == nil)
}

// failure returns the SERVFAIL that goes out instead of a plugin's reply, with that reply's signature if any.
func (w *watch) failure(bogus *dnssec.Verdict, signature *dns.TSIG) *dns.Msg {
	failure := new(dns.Msg).SetRcode(w.request, dns.RcodeServerFailure)
	failure.Question, failure.RecursionAvailable = []dns.Question{w.question}, true
	if opt := w.request.IsEdns0(); opt != nil {
		failure.SetEdns0(opt.UDPSize(), opt.Do()).IsEdns0().Option = []dns.EDNS0{bogus.EDE()}
	}
	if signature != nil {
		failure.Extra = append(failure.Extra, signature)
	}
	return failure
}

// covers reports whether m still says what we validated. Records may have changed
// places, lost TTL, or gone from the authority section.
func (v vouched) covers(asked dns.Question, m *dns.Msg) bool {
	if !v.secure || m.Rcode != v.rcode || asked.Qtype != v.question.Qtype ||
		!dnsname.EqualText(asked.Name, v.question.Name) || len(m.Answer) != len(v.answer) && !m.Truncated {
		return false
	}
	return v.hasAll(v.answer, m.Answer) && v.hasAll(v.authority, m.Ns)
}

func (v vouched) hasAll(ours, sent []dns.RR) bool {
	at := 0
	for _, rr := range sent {
		same := func(own dns.RR) bool { return dns.IsDuplicate(own, rr) }
		// They are nearly always in order, so the search goes on from the last match.
		if i := slices.IndexFunc(ours[at:], same); i >= 0 {
			at += i
		} else if at = slices.IndexFunc(ours[:at], same); at < 0 {
			return false
		}
		if rr.Header().Ttl > v.maxTTL {
			return false
		}
	}
	return true
}
