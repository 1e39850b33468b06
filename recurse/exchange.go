package recurse

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	// udpSize avoids fragments on nearly every path (RFC 9715).
	udpSize = 1232
	// detourTimeout is the wait for TCP when a larger UDP reply might do as well.
	detourTimeout = time.Second
	// replyTimeout is how long a reply is waited for, also while other servers are asked.
	replyTimeout = 3 * time.Second
	// These bound the queries in flight. A lookup that has begun may use twice as many,
	// so that a dead server cannot keep it from asking a live one.
	maxZoneInFlight, maxInFlight = 100, 2000
	// maxGroupInFlight is for one server, and for a second-level domain with all its zones.
	maxGroupInFlight = 300
	// maxSlotWait is how long a lookup waits for its turn.
	maxSlotWait = 640 * time.Millisecond
)

// route is how a query is first sent. Each try at a server takes the next one, since
// silence may mean that the path loses large datagrams (RFC 6891 section 6.2.5).
type route int

const (
	largeUDP route = iota
	smallUDP
	// onlyTCP reaches a server that ignores the size that we offer.
	onlyTCP
	routes
)

// exchangeKey is one try at one server. Lookups that need the same one share it,
// which also gives a forger no more than one target (RFC 5452 section 5).
type exchangeKey struct {
	server netip.AddrPort
	question
	try   int
	route route
}

// exchange is a query and its repeats without EDNS or by TCP.
type exchange struct {
	key    exchangeKey
	cancel context.CancelFunc
	// users is guarded by exchanges.mu.
	users int
	// reply and err are set before done is closed. Nobody changes the reply.
	done  chan struct{}
	reply *dns.Msg
	err   error
}

// slot is something that queries in flight count against. The zero value is all of them.
type slot struct {
	zone, domain dnsname.Name
	server       netip.Addr
}

type exchanges struct {
	mu      sync.Mutex
	running map[exchangeKey]*exchange
	counts  map[slot]int
}

func (all *exchanges) inFlight() int {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.counts[slot{}]
}

// join returns the exchange for key, which it starts with run if need be. It returns
// nil if there is no room. Otherwise the caller must call leave. prompt says that the
// server is known to answer soon.
func (all *exchanges) join(
	key exchangeKey, zone dnsname.Name, share int, prompt bool, run func(context.Context) (*dns.Msg, error),
) *exchange {
	all.mu.Lock()
	defer all.mu.Unlock()
	if x := all.running[key]; x != nil {
		x.users++
		return x
	}
	slots := [...]slot{{zone: zone}, {domain: zone.Ancestor(2)}, {server: key.server.Addr()}, {}}
	for i, limit := range [...]int{maxZoneInFlight, maxGroupInFlight, maxGroupInFlight, maxInFlight} {
		// "co.uk" is a second-level domain too, whose healthy zones must not starve.
		if slots[i].domain != "" && (prompt || all.counts[slots[0]] == 0) {
			limit *= 3
		}
		if all.counts[slots[i]] >= share*limit {
			return nil
		}
	}
	if all.running == nil {
		all.running, all.counts = map[exchangeKey]*exchange{}, map[slot]int{}
	}
	ctx, cancel := context.WithCancel(context.Background())
	x := &exchange{key: key, cancel: cancel, users: 1, done: make(chan struct{})}
	all.running[key] = x
	for _, s := range slots {
		all.counts[s]++
	}
	go func() {
		defer close(x.done)
		x.reply, x.err = run(ctx)
		all.mu.Lock()
		defer all.mu.Unlock()
		all.unlist(x)
		for _, s := range slots {
			if all.counts[s]--; all.counts[s] == 0 {
				delete(all.counts, s)
			}
		}
	}()
	return x
}

// leave ends the exchange once nobody waits for it.
func (all *exchanges) leave(x *exchange) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if x.users--; x.users == 0 {
		all.unlist(x)
		x.cancel()
	}
}

func (all *exchanges) unlist(x *exchange) {
	if all.running[x.key] == x {
		delete(all.running, x.key)
	}
}

// begin starts or joins an exchange. first says that the lookup has yet to ask in this zone.
func (t *task) begin(key exchangeKey, zone dnsname.Name, first bool) (*exchange, *Failure) {
	if t.atCeiling() {
		return nil, fail(LimitExceeded, "the name servers of %s take too many queries to find", zoneText(zone))
	}
	if f := t.work.spendQuery(); f != nil {
		return nil, f
	}
	share := 2
	if first {
		share = 1
	}
	rated := t.servers.rate(key.server, zone)
	prompt := !rated.avoided && rated.rtt > 0 && rated.rtt < firstPatience
	run := func(ctx context.Context) (*dns.Msg, error) { return t.converse(ctx, key) }
	for wait := 5 * time.Millisecond; ; wait *= 2 {
		if x := t.exchanges.join(key, zone, share, prompt, run); x != nil {
			return x, nil
		}
		if wait >= maxSlotWait || t.ctx.Err() != nil {
			return nil, fail(Busy, "too many queries are under way to ask the servers of %s", zoneText(zone))
		}
		time.Sleep(wait)
	}
}

// converse asks one server, and again at once if its reply says how to do better.
func (t *task) converse(ctx context.Context, key exchangeKey) (*dns.Msg, error) {
	tcp, edns := key.route == onlyTCP, !t.servers.lacksEDNS(key.server)
	for fellBack := false; ; {
		m, err := t.sendOnce(ctx, key, tcp, edns)
		switch {
		case err != nil && tcp && ctx.Err() == nil && !neverLeft(err) &&
			(key.route == smallUDP || key.route == onlyTCP && !errors.Is(err, context.DeadlineExceeded)):
			// TCP was our own idea, and a server that lacks it may only have lost a packet.
			tcp, key.route = false, largeUDP
		case err != nil:
			return nil, err
		case m.Truncated && !tcp:
			tcp = true
		case edns && rejectsEDNS(m):
			edns, fellBack = false, true
		default:
			if hasOPT := m.IsEdns0() != nil; hasOPT || fellBack && !rejectsEDNS(m) {
				t.servers.noteEDNS(key.server, hasOPT)
			}
			t.servers.noteRoute(key.server, key.route)
			return m, nil
		}
		if f := t.work.spendQuery(); f != nil {
			return nil, f
		}
	}
}

func (t *task) sendOnce(ctx context.Context, key exchangeKey, tcp, edns bool) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(key.name.String(), key.qtype)
	query.RecursionDesired = false
	size, timeout := uint16(udpSize), replyTimeout
	switch {
	case key.route == smallUDP && tcp:
		timeout = detourTimeout
	case key.route == smallUDP:
		size = dns.MinMsgSize
	}
	if edns {
		query.SetEdns0(size, true)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	began := time.Now()
	m, err := t.cfg.Send(ctx, key.server, query, tcp)
	switch {
	case neverLeft(err):
		t.work.queries.Add(-1)
	case tcp:
		t.cfg.Observe(SentTCP)
	default:
		t.cfg.Observe(SentUDP)
	}
	if err == nil && m == nil {
		err = errors.New("no reply")
	}
	if err == nil && (!tcp || key.route == onlyTCP) {
		t.servers.noteReply(key.server, time.Since(began))
	}
	return m, err
}
