package ixfrsec

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// inbox holds the NOTIFYs that the scheduler has yet to act on.
type inbox struct {
	mu      sync.Mutex
	senders notices
	// taken is when the last ones were acted on.
	taken time.Time
	// resolved has the addresses of the primaries that are given by name.
	resolved map[string]netip.Addr
}

// Notify takes a NOTIFY for the zone and returns the reply. It is refused unless
// it has a primary's address or key, or Config.NotifyFrom allows it. The first is
// acted on at once, and those within NotifyInterval of it together at its end.
func (z *Zone) Notify(request *dns.Msg, from Client) *dns.Msg {
	reply := new(dns.Msg).SetReply(request)
	if request.Question[0].Qtype != dns.TypeSOA {
		reply.Rcode = dns.RcodeNotImplemented
		return reply
	}
	accepted, first := z.inbox.put(z.config.Load(), from, noticeOf(soaIn(request.Answer, z.origin)))
	if !accepted {
		z.count(&z.counters.NotifiesRefused)
		reply.Rcode = dns.RcodeRefused
		return reply
	}
	z.count(&z.counters.NotifiesIn)
	if first {
		z.wakeUp()
	}
	reply.Authoritative = true
	return reply
}

// put takes a NOTIFY if c allows its sender. first says that none was waiting.
func (in *inbox) put(c *Config, from Client, n notice) (accepted, first bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	first = in.senders == nil
	add := func(sender string) {
		in.senders.add(sender, n)
		accepted = true
	}
	for _, p := range c.Primaries {
		addr := in.resolved[p.Address]
		if literal, err := netip.ParseAddrPort(p.Address); err == nil {
			addr = plain(literal.Addr())
		}
		if addr.IsValid() && addr == plain(from.Addr) {
			add(p.Address)
		}
	}
	// A NOTIFY only makes us ask the primaries, so the address or the key will do.
	hasKey := func(p Primary) bool { return p.Key != nil && p.Key.admits(from.Key) }
	allows := func(g Grant) bool { return g.allows(from) }
	if !accepted && len(c.Primaries) > 0 &&
		(slices.ContainsFunc(c.Primaries, hasKey) || slices.ContainsFunc(c.NotifyFrom, allows)) {
		add(otherSender)
	}
	return accepted, first
}

// putBack returns NOTIFYs that were taken and not acted on. They are due at once.
func (in *inbox) putBack(senders notices) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for sender, n := range senders {
		in.senders.add(sender, n)
		in.taken = time.Time{}
	}
}

// take returns the senders, if interval has passed since it last returned any.
func (in *inbox) take(interval time.Duration) (senders notices) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.senders != nil && time.Since(in.taken) >= interval {
		senders, in.senders, in.taken = in.senders, nil, time.Now()
	}
	return senders
}

// due returns when take will have something, or the zero time.
func (in *inbox) due(interval time.Duration) time.Time {
	in.mu.Lock()
	defer in.mu.Unlock()
	switch {
	case in.senders == nil:
		return time.Time{}
	case in.taken.IsZero():
		return time.Now()
	}
	return in.taken.Add(interval)
}

// learn notes the address at which a primary was reached.
func (in *inbox) learn(primary string, addr netip.Addr) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.resolved == nil {
		in.resolved = map[string]netip.Addr{}
	}
	in.resolved[primary] = plain(addr)
}

// plain is the form in which addresses are compared.
func plain(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }
