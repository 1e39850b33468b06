package upstream

import (
	"context"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

// attempts is one lookup. It implements dnssec.Attempts.
type attempts struct {
	pool   *Pool
	query  dnssec.Query
	routes []Route
	// final says that an upstream has refused the name on purpose.
	begun, final bool

	// candidates are the servers of routes[0], and earlier those of the Routes before.
	candidates, earlier []*candidate
	tries, silent       int
	// last gave the reply that is being judged. again is to be asked before any other.
	last, again *candidate
	// theirs is the lookup at the Upstream of routes[0], until that has nothing left to try.
	theirs dnssec.Attempts
}

// Next implements dnssec.Attempts.
func (a *attempts) Next(ctx context.Context, rejected dnssec.Verdict) (*dns.Msg, error) {
	if !a.begun {
		a.begun = true
		if err := a.enter(ctx); err != nil {
			return nil, err
		}
	}
	if c := a.last; c != nil {
		a.last = nil
		c.blame(rejected)
		c.vary(a.query)
		// Data that only the upstream can judge counts only if it comes without CD.
		if c.gaveData && rejected.Reason == dnssec.UpstreamError {
			c.cd = a.query.Msg.CheckingDisabled
		}
	}
	for {
		if a.theirs != nil {
			reply, err := a.theirs.Next(ctx, rejected)
			if !errors.Is(err, dnssec.ErrNoMoreAttempts) {
				return reply, err
			}
			a.theirs.End(rejected)
			a.theirs = nil
		}
		c := a.pick()
		if c == nil && len(a.routes) > 1 && a.routes[0].Fallback {
			a.earlier, a.routes = append(a.earlier, a.candidates...), a.routes[1:]
			_ = a.enter(ctx) // Then it has no candidates.
			rejected = dnssec.Verdict{}
			continue
		}
		if c == nil {
			return nil, dnssec.ErrNoMoreAttempts
		}
		reply, err := a.ask(ctx, c)
		a.noteSilence(c.Name(), err != nil)
		route := a.routes[0]
		switch {
		case err != nil:
			a.silent++
		case slices.Contains(route.Failover, reply.Rcode) && a.hasUntried():
			// Its answer is no fault, and it is asked again only if the others fail.
			c.vary(a.query)
			continue
		case route.PassesOn != nil && route.PassesOn(reply):
			a.routes = a.routes[1:]
			if err := a.enter(ctx); err != nil {
				return nil, err
			}
			continue
		case isFiltered(reply):
			c.declines, a.final = true, reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError
		case reply.Rcode == dns.RcodeRefused && !a.query.Msg.RecursionDesired:
			c.declines, c.tries = true, maxTriesPerServer // Many resolvers let nobody look into their cache.
		case reply.Rcode == dns.RcodeServerFailure && !c.cd && !a.query.KeepCD:
			a.again = c // It may validate, and hands over bogus data only with CD.
		}
		a.last = c
		return reply, err
	}
}

// enter starts on routes[0].
func (a *attempts) enter(ctx context.Context) error {
	a.candidates, a.again, a.tries, a.silent = nil, nil, 0, 0
	if len(a.routes) == 0 {
		return ErrNoRoute
	}
	route := a.routes[0]
	if route.Admit != nil {
		if err := route.Admit(ctx); err != nil {
			a.routes = nil
			return err
		}
	}
	if route.Upstream != nil && !a.final {
		a.theirs = route.Upstream.Begin(a.query)
	}
	up := slices.DeleteFunc(slices.Clone(route.Servers), Server.Down)
	if len(up) == 0 {
		if route.FailFast {
			return errAllDown
		}
		up = route.Servers // The health checks may be what is broken.
	}
	for _, server := range a.silentLast(up) {
		s := a.pool.standings.of(server.Name())
		a.candidates = append(a.candidates, &candidate{
			Server: server, avoided: s.avoided(), cd: a.query.Msg.CheckingDisabled,
			plain: s.dropsEDNS() && needsNoEDNS(a.query), suspect: s.suspect,
		})
	}
	if !slices.ContainsFunc(a.candidates, func(c *candidate) bool { return !c.avoided }) {
		for _, c := range a.candidates {
			c.avoided = false
		}
	}
	return nil
}

func (a *attempts) noteSilence(server string, silent bool) {
	list := a.query.Silent
	if list == nil {
		return
	}
	*list = slices.DeleteFunc(*list, func(s string) bool { return s == server })
	if silent {
		*list = append(*list, server)
	}
}

// silentLast moves back the servers that have been silent to this client. Silence to another
// client does not count: upstreams may have different data, and keys must fit the answer.
func (a *attempts) silentLast(servers []Server) []Server {
	if a.query.Silent == nil || len(*a.query.Silent) == 0 {
		return servers
	}
	var heard, silent []Server
	for _, s := range servers {
		if slices.Contains(*a.query.Silent, s.Name()) {
			silent = append(silent, s)
		} else {
			heard = append(heard, s)
		}
	}
	return append(heard, silent...)
}

// spent reports whether the lookup has sent all that it may on this Route.
func (a *attempts) spent() bool { return a.final || a.tries >= max(8, 2*len(a.candidates)) }

func (a *attempts) hasUntried() bool {
	return !a.spent() && slices.ContainsFunc(a.candidates, func(c *candidate) bool {
		return c.tries == 0 && !c.avoided
	})
}

// pick returns the server that has been tried least. One that is avoided gets a
// single try when the others have had two.
func (a *attempts) pick() (best *candidate) {
	if len(a.routes) == 0 || a.spent() || a.routes[0].MaxSilent > 0 && a.silent >= a.routes[0].MaxSilent {
		return nil
	}
	best, a.again = a.again, nil
	if best != nil && best.tries < maxTriesPerServer {
		return best
	}
	best = nil
	turn := func(c *candidate) int {
		if c.avoided {
			return 3
		}
		return 2 * c.tries
	}
	for _, c := range a.candidates {
		spent := c.tries >= maxTriesPerServer || c.avoided && c.tries > 0
		if !spent && (best == nil || turn(c) < turn(best)) {
			best = c
		}
	}
	return best
}

// ask sends the query, and repeats it at once if the reply says how to do better.
func (a *attempts) ask(ctx context.Context, c *candidate) (*dns.Msg, error) {
	var perhapsCut *dns.Msg
	for {
		query, size := c.query(a.query.Msg, a.pool.UDPSize)
		a.tries++
		c.tries++
		reply, err := c.Exchange(ctx, query, c.tcp)
		c.unanswered = err != nil
		if err == nil {
			reply.CheckingDisabled = c.cd // Not every server repeats it.
			c.gaveData = reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError
		}
		switch {
		case err != nil && c.needsTCP && !c.large && !c.plain && c.tries < maxTriesPerServer:
			// It may lack TCP, and ignore the size that we offer.
			c.tcp, c.large = false, true
		case err != nil && perhapsCut != nil && !fillsExactly(perhapsCut, size):
			return perhapsCut, nil
		case err != nil:
			return nil, err
		case !c.tcp && reply.Truncated:
			// This was no failure (RFC 9520 section 3.1 counts each transport apart).
			c.tcp, c.needsTCP = true, true
			if !c.large {
				c.tries--
			}
		case !c.tcp && mayBeCut(reply, size):
			perhapsCut, c.tcp, c.needsTCP = reply, true, true
		case !c.plain && rejectsEDNS(reply) && c.tries < maxTriesPerServer:
			c.plain = true
		default:
			return reply, nil
		}
	}
}

// End implements dnssec.Attempts. If all servers fail alike the domain is at fault,
// so a bad reply counts against a server only if another did better.
func (a *attempts) End(last dnssec.Verdict) {
	if a.theirs != nil {
		a.theirs.End(last)
	}
	held := a.last != nil && last != dnssec.Verdict{} && !last.Failed()
	if a.last != nil {
		a.last.blame(last)
	}
	for _, c := range slices.Concat(a.earlier, a.candidates) {
		outdone := held && slices.Contains(a.candidates, c) &&
			(c.fault.Reason != a.last.fault.Reason || c.fault.Reason == dnssec.NetworkError)
		switch reason := c.fault.Reason; {
		case held && c == a.last:
			a.pool.standings.credit(c.Name(), last, !c.plain)
			if c.plain && c.silences == silencesBeforePlain {
				a.pool.standings.noteDropsEDNS(c.Name(), c.suspect)
			}
		case reason == "", c.declines:
		case reason == dnssec.NetworkError && a.tries == a.silent:
			a.pool.OnFailure(c.Name(), c.fault) // The health checks tell whether it is down.
		case outdone, reason == dnssec.NetworkError, reason == dnssec.UpstreamStrips:
			a.pool.OnFailure(c.Name(), c.fault)
			if a.pool.standings.strike(c.Name(), c.fault) {
				a.pool.OnAvoid(c.Name(), c.fault)
			}
		}
	}
}

// blame keeps the most telling of a server's failures.
func (c *candidate) blame(v dnssec.Verdict) {
	if v.Failed() && (v.Reason != dnssec.NetworkError || c.fault.Reason == "") {
		c.fault = v
	}
	if c.plain && v.Status == dnssec.Bogus {
		c.fault.Detail = "it rejects EDNS, and so sends no signatures"
	}
}
