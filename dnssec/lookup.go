package dnssec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// Upstream is a source of replies that can be told that one was bad, and then
// asks again or elsewhere. It is safe for concurrent use.
type Upstream interface {
	// Begin starts the attempts at one query. It sends nothing yet.
	Begin(q Query) Attempts
}

// Query is one question that a validator has.
type Query struct {
	// Msg has DO. Its CD bit is the one to try first, and with KeepCD the only one.
	// The Upstream must not change it.
	Msg    *dns.Msg
	KeepCD bool
	// ForKeys marks the validator's own DS and DNSKEY lookups.
	ForKeys bool
	// Unsigned says that the name is configured to need no signatures, so DO may be left out.
	Unsigned bool
	// Work is shared by all Queries for one result, and starts at zero. An Upstream may
	// count in it what those have cost.
	Work *int
	// Silent is shared in the same way, and may be nil. An Upstream may list in it the servers that
	// have not replied, so that the client does not wait for them again with each key.
	Silent *[]string
}

// Attempts is the tries at one Query. One goroutine uses it.
type Attempts interface {
	// Next returns a reply as Exchange does. rejected is what was wrong with the
	// last one, and is zero at first. Once there is nothing left to try, the
	// error is ErrNoMoreAttempts.
	Next(ctx context.Context, rejected Verdict) (*dns.Msg, error)
	// End gives the verdict on the last reply. It is zero if nothing can be said,
	// because another lookup failed.
	End(last Verdict)
}

// ErrNoMoreAttempts is the error of Attempts.Next when all has been tried.
var ErrNoMoreAttempts = errors.New("no more attempts are left")

// oneAttempt is the Attempts of a validator without an Upstream.
type oneAttempt struct {
	exchange Exchange
	query    *dns.Msg
}

func (a oneAttempt) Next(ctx context.Context, _ Verdict) (*dns.Msg, error) {
	return a.exchange(ctx, a.query)
}
func (oneAttempt) End(Verdict) {}

// lookup asks until judge accepts a reply, or there is nothing left to try. The
// verdict is judge's last, or says why it saw no reply. msg is that reply.
func (r *run) lookup(q Query, judge func(*reply) Verdict) (msg *dns.Msg, outcome Verdict) {
	var attempts Attempts = oneAttempt{r.cfg.Exchange, q.Msg}
	q.Work, q.Silent = &r.upstreamWork, &r.silentServers
	if r.cfg.Upstream != nil {
		attempts = r.cfg.Upstream.Begin(q)
	}
	var last Verdict
	for judged := false; ; {
		if v := r.spend(&r.lookups, maxLookups, "lookups"); v.Failed() {
			outcome, last = cmp.Or(outcome, v), Verdict{}
			break
		}
		m, err := r.next(attempts, q.Msg, last)
		if errors.Is(err, ErrNoMoreAttempts) && outcome.Failed() {
			r.lookups--
			break
		}
		last = r.checkReply(q.Msg, m, err)
		usable := !last.Failed()
		if usable {
			last = judge(newReply(m))
		}
		// What was wrong with a reply tells more than a later timeout or limit. Among
		// errors, the first is the one that a client would have got without us.
		if !last.Failed() || !judged && (usable || msg == nil) || usable && !r.exhausted {
			msg, outcome = m, last
		}
		judged = judged || usable
		if last.Failed() && (last == r.final || last.Reason == LimitExceeded || r.ctx.Err() != nil) {
			last = Verdict{}
		}
		if !last.Failed() || r.cfg.Upstream == nil {
			break
		}
	}
	attempts.End(last)
	if outcome.Failed() {
		r.final = outcome
	}
	return msg, outcome
}

func (r *run) next(attempts Attempts, query *dns.Msg, rejected Verdict) (*dns.Msg, error) {
	if name := query.Question[0].Name; dnsname.Of(name) == "" {
		return nil, fmt.Errorf("%s is not a domain name", name)
	}
	return attempts.Next(r.ctx, rejected)
}

// checkReply returns Secure if m is a reply to judge.
func (r *run) checkReply(query, m *dns.Msg, err error) Verdict {
	q := query.Question[0]
	name := dnsname.Of(q.Name)
	failed := func(reason Reason, why string) Verdict {
		v := Verdict{Indeterminate, reason, fmt.Sprintf("%s: %s", label(name, q.Qtype), why)}
		r.note(Step{Verdict: v, Name: q.Name, Type: q.Qtype})
		return v
	}
	switch {
	case err != nil:
		return failed(NetworkError, "no reply from the upstream: "+printable.ASCII(err.Error()))
	case m == nil:
		return failed(NetworkError, "no reply from the upstream")
	case m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError && m.Rcode != dns.RcodeYXDomain:
		return failed(UpstreamError, "the upstream answered "+describeError(m))
	case m.Truncated:
		return failed(UpstreamError, "the upstream's reply is truncated")
	case len(m.Question) != 1 || m.Question[0].Qtype != q.Qtype || dnsname.Of(m.Question[0].Name) != name:
		return failed(UpstreamError, "the upstream answered another question")
	}
	return secure
}

func describeError(m *dns.Msg) string {
	text, known := dns.RcodeToString[m.Rcode]
	if !known {
		text = "rcode " + strconv.Itoa(m.Rcode)
	}
	if opt := m.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if ede, ok := o.(*dns.EDNS0_EDE); ok {
				why := printable.ASCII(ede.ExtraText[:min(len(ede.ExtraText), maxEDEText)])
				return fmt.Sprintf("%s (%s)", text,
					strings.TrimSuffix(fmt.Sprintf("EDE %d: %s", ede.InfoCode, why), ": "))
			}
		}
	}
	return text
}
