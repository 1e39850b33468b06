package recurse

import (
	"context"
	"net/netip"

	"github.com/miekg/dns"
)

// This file starts and ends what an asking waits for: exchanges, and lookups of addresses.

// event is the end of an exchange with from, or else of a lookup of addresses or of the NS set.
type event struct {
	from      *candidate
	reply     *dns.Msg
	addresses []netip.Addr
	named     *reply
	// postponed is a lookup that must wait until the parent's glue has been tried.
	postponed *source
	err       error
}

func (a *asking) send(c *candidate) bool {
	if c.tries == 0 {
		c.route = a.servers.routeOf(c.server)
		if a.silences >= smallAfter {
			c.route = max(c.route, smallUDP)
		}
	}
	x, f := a.begin(exchangeKey{c.server, a.q, c.tries, (c.route + route(c.tries)) % routes}, a.d.zone, !a.sent)
	if f != nil {
		a.stop = f
		return false
	}
	a.sent = true
	if c.tries == 0 {
		a.extendDeadline()
	}
	c.tries++
	if a.newest == nil {
		a.pending++
	} else {
		a.await(a.newest, a.newestWith)
	}
	a.newest, a.newestWith = x, c
	return true
}

func (a *asking) await(x *exchange, with *candidate) {
	a.spawn(func() event {
		defer a.exchanges.leave(x)
		select {
		case <-x.done:
			return event{from: with, reply: x.reply, err: x.err}
		case <-a.ctx.Done():
			return event{from: with, err: a.ctx.Err()}
		}
	})
}

// end gives up all that is pending.
func (a *asking) end() {
	if a.newest != nil {
		a.exchanges.leave(a.newest)
	}
	if a.cancel != nil {
		a.cancel()
	}
}

func (a *asking) spawn(work func() event) {
	if a.events == nil {
		a.events = make(chan event)
		a.ctx, a.cancel = context.WithCancel(a.ctx)
	}
	a.pending++
	go func() {
		select {
		case a.events <- work():
		case <-a.ctx.Done():
		}
	}()
}

// draw takes the next source, and reports whether its addresses have to be waited for.
func (a *asking) draw() bool {
	s := a.sources[0]
	a.sources = a.sources[1:]
	if s.host.name == "" {
		a.add(s.servers)
		return false
	}
	a.lookups++
	ceiling := a.ceiling
	if a.gluePending() {
		a.work.glueAt.CompareAndSwap(0, a.work.queries.Load()+maxQueriesAheadOfGlue)
		ceiling = a.work.glueAt.Load()
	}
	a.spawn(func() event {
		part := *a.task
		part.ceiling = ceiling
		addresses, f := part.lookUpHost(s.host, a.d.zone)
		switch {
		case f == nil:
			return event{addresses: addresses}
		case ceiling != a.ceiling && part.atCeiling():
			return event{postponed: &s}
		}
		return event{err: f}
	})
	return true
}
