package recurse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
)

const (
	// maxTries is how often one server is asked one question (RFC 9520 section 3.1).
	maxTries = 3
	// smallAfter is how many silent servers suggest that it is our own path that loses large replies.
	smallAfter = 2
	// zoneTimeout is when no server of a zone is asked a second time any more, or waited for
	// unless it was asked late. probeTimeout is that for a question that we can do without.
	zoneTimeout, probeTimeout = 3500 * time.Millisecond, 1200 * time.Millisecond
	// patienceWithOthers is the longest wait while there is another server to turn to.
	patienceWithOthers = 600 * time.Millisecond
	// slowServer is the round-trip time at which more of a zone's servers are looked up.
	slowServer = 100 * time.Millisecond
)

type askOptions struct {
	// probe marks a minimised or priming query. It gets less time.
	probe bool
	// rejected are the servers whose answers the caller has found to be bad.
	rejected []netip.AddrPort
}

// asking is one question to the servers of one zone. A server that is late keeps
// its chance while the next is asked.
type asking struct {
	*task
	askOptions
	d *delegation
	q question

	// sources has where more addresses can come from, the best first.
	sources    []source
	candidates []*candidate
	// newest is the last exchange, which is with newestWith. Mostly it is the only one, so run waits
	// for it directly. All else that is pending has a goroutine, which sends to events or ends by cancel.
	newest     *exchange
	newestWith *candidate
	events     chan event
	cancel     context.CancelFunc
	pending    int
	// hurried says that a server was late, so this is no time to try unknown ones.
	sent, hurried bool
	deadline      time.Time
	// silences counts the queries that were late, and lookups the pending ones for addresses.
	silences, lookups int

	// unauthoritative is served if nothing better comes soon. empty says nothing at all, as
	// a lame server does too, so it counts only if every server has had its say.
	unauthoritative, empty *reply
	// problem is the most telling so far, and stop a limit that forbids more queries.
	problem string
	stop    *Failure
	// answered says that a server has failed this question in particular.
	answered bool
	// unheard says that a server's address could not be found out.
	unheard bool

	// heard says that a server has replied badly, and named is such a reply with the zone's NS set.
	heard bool
	named *reply
	// widened says that servers beyond the delegation have been looked for.
	widened bool
}

// ask returns the first usable reply.
func (t *task) ask(d *delegation, q question, options askOptions) (*reply, *Failure) {
	if f := t.cache.outage(d.zone); f != nil {
		return nil, f
	}
	own := *t
	a := &asking{task: &own, askOptions: options, d: d, q: q, sources: t.sourcesOf(d)}
	defer a.end()
	a.deadline = time.Now().Add(zoneTimeout)
	if a.probe {
		a.deadline = time.Now().Add(probeTimeout)
	}
	r := cmp.Or(a.run(), a.unauthoritative)
	if r == nil && a.rejected == nil && a.allHaveSpoken() {
		r = a.empty
	}
	if r != nil {
		t.cache.noteOutcome(d.zone, nil, t.epoch)
		return r, nil
	}
	if a.stop != nil {
		return nil, a.stop
	}
	f := fail(NoAuthority, "no name server of %s answers: %s",
		zoneText(d.zone), cmp.Or(a.problem, "none has an address"))
	if a.sent && !a.probe && !a.answered && a.rejected == nil && t.ctx.Err() == nil {
		t.suspectOutage(d, f)
	}
	return nil, f
}

// allHaveSpoken reports whether no server is left that might know better at another time.
func (a *asking) allHaveSpoken() bool {
	return a.pending == 0 && a.stop == nil && !a.answered && !a.unheard &&
		!slices.ContainsFunc(a.candidates, (*candidate).isMute)
}

// suspectOutage counts a lookup for which no server would speak. Some drop or refuse certain
// names only, or every type but A, so it takes a failure for A at the apex to write a zone off.
func (t *task) suspectOutage(d *delegation, f *Failure) {
	if e, _ := t.cache.get(zoneKey(kindOutage, d.zone)); e.failures == outageAfter-1 {
		_, apex := t.ask(d, question{d.zone, dns.TypeA}, askOptions{probe: true})
		if apex == nil || apex.Cause != NoAuthority || t.ctx.Err() != nil {
			return
		}
	}
	t.cache.noteOutcome(d.zone, f, t.epoch)
}

func (a *asking) run() *reply {
	for {
		asked, patience := a.advance()
		if a.pending == 0 {
			return nil
		}
		lastWait := patience == 0
		if lastWait {
			patience = time.Until(a.deadline)
			if a.unauthoritative != nil {
				patience = min(patience, minPatience)
			} else if a.lookups > 0 && (!a.probe || !a.sent) {
				patience = lookupTimeout // The zones on the way to an address have deadlines of their own.
			}
		}
		var newestDone <-chan struct{}
		if a.newest != nil {
			newestDone = a.newest.done
		}
		select {
		case <-newestDone:
			x := a.newest
			a.exchanges.leave(x)
			a.newest = nil
			a.pending--
			if r := a.take(event{from: a.newestWith, reply: x.reply, err: x.err}); r != nil {
				return r
			}
		case e := <-a.events:
			a.pending--
			if e.from == nil {
				a.lookups--
			}
			if r := a.take(e); r != nil {
				return r
			}
		case <-time.After(patience):
			if lastWait || a.widened && a.unauthoritative != nil {
				return nil
			}
			if asked == nil {
				a.preferGlue()
			} else {
				a.promoteGlue()
				a.hurried = true
				a.silences++
				a.cfg.Observe(TimedOut)
				a.servers.noteSilence(asked.server)
				a.problem = cmp.Or(a.problem, serverText(asked.server)+" is silent")
			}
		case <-a.ctx.Done():
			a.problem = cmp.Or(a.problem, "time ran out")
			return nil
		}
	}
}

// take returns the reply if the event has a usable one.
func (a *asking) take(e event) *reply {
	f, isFailure := errors.AsType[*Failure](e.err)
	switch {
	case isFailure && (a.work.exhausted() || a.atCeiling()):
		a.stop = f
		a.preferGlue()
	case e.postponed != nil:
		a.preferGlue()
		a.sources = append(a.sources, *e.postponed)
	case e.named != nil:
		a.addNamed(e.named)
	case isFailure:
		a.problem, a.unheard = cmp.Or(a.problem, f.Detail), true
	case e.from == nil:
		a.add(onPort53(e.addresses))
	case errors.Is(e.err, context.DeadlineExceeded), a.ctx.Err() != nil:
	case e.err != nil:
		e.from.tries, e.from.settled = maxTries, neverLeft(e.err)
		a.servers.noteSilence(e.from.server)
		a.problem = cmp.Or(a.problem,
			fmt.Sprintf("%s cannot be reached: %v", serverText(e.from.server), innermost(e.err)))
	default:
		return a.takeReply(e.from, e.reply)
	}
	return nil
}

func (a *asking) takeReply(c *candidate, m *dns.Msg) *reply {
	c.tries, c.settled = maxTries, true
	r, err := read(m, a.d.zone, a.q)
	if err == nil {
		r.server = c.server
		if r.authoritative {
			return r
		}
		// Some load balancers never set AA, and resolvers put up with them.
		err = errors.New("answers without authority")
		switch {
		case a.cfg.RequireAuthority:
		case r.answer == nil && !hasType(r.authority, dns.TypeSOA):
			a.empty = r
		default:
			a.unauthoritative = cmp.Or(a.unauthoritative, r)
		}
	}
	a.heard = true
	if r != nil && r.ns != nil {
		a.named = r
	}
	a.cfg.Observe(LameReply)
	a.servers.noteLame(c.server, a.d.zone)
	a.problem = fmt.Sprintf("%s %v", serverText(c.server), err)
	a.answered = a.answered || m.Rcode != dns.RcodeRefused && m.Rcode != dns.RcodeSuccess || m.Authoritative
	return nil
}

func serverText(server netip.AddrPort) string {
	if server.Port() == 53 {
		return server.Addr().String()
	}
	return server.String()
}

// innermost leaves out what the net package adds, such as our own port.
func innermost(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
