// Package recurse resolves names from the root down (RFC 1034 section 5.3.3). It
// caches the way to a zone's servers, and leaves answers to a cache in front of it.
// It asks for DNSSEC records and does not validate them.
package recurse

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/flight"
)

// Config configures a Resolver. The zero value resolves on the Internet.
type Config struct {
	// Hints are the root's servers; nil means RootHints.
	Hints []netip.Addr
	// Stubs has the servers of zones that are not found from the root.
	Stubs map[string][]netip.AddrPort
	// Reach allows name servers at addresses that are otherwise skipped: loopback,
	// link-local and private ones. Those of Hints and Stubs are always allowed.
	Reach []netip.Prefix
	// NoMinimize sends each server the whole question (RFC 9156).
	NoMinimize     bool
	NoIPv4, NoIPv6 bool
	// CacheBytes bounds the cache; zero means 16 MiB.
	CacheBytes int

	// Forward, if set, is offered each alias target and name server's name first. It
	// returns nil, nil for one that it does not take.
	Forward Exchange
	// Local, if set, reports whether the caller holds a name itself. An alias from a stub
	// or from Forward that leads to one is not followed, unless a stub has data for it too.
	Local func(name string) bool
	// Finder, if set, is a recursive resolver that says where a zone's servers are, so
	// that neither the root nor Hints are needed. Then no name is kept local.
	Finder Exchange
	// RequireAuthority refuses a reply without the AA bit even if there is no other.
	RequireAuthority bool

	// Send sends one query and returns the reply that matches it; nil uses the network.
	Send func(ctx context.Context, server netip.AddrPort, query *dns.Msg, tcp bool) (*dns.Msg, error)
	// Now is the clock of the cache; nil means time.Now.
	Now func() time.Time
	// Observe, if set, is told of each Event. It must not block.
	Observe func(Event)
}

// Exchange sends a query to a recursive resolver.
type Exchange func(ctx context.Context, query *dns.Msg) (*dns.Msg, error)

// Event is something to count. The values are fit for a metric label.
type Event string

// The events. A cache lookup is a hit if it finds servers below the root.
const (
	SentUDP   Event = "udp"
	SentTCP   Event = "tcp"
	TimedOut  Event = "timeout"
	LameReply Event = "lame"
	CacheHit  Event = "hit"
	CacheMiss Event = "miss"
)

// Resolver is safe for concurrent use.
type Resolver struct {
	cfg   Config
	stubs map[dnsname.Name]*delegation
	// hints is the root's delegation before priming.
	hints *delegation
	// given has the addresses of the hints and stubs.
	given map[netip.Addr]bool
	local dnsname.Set

	cache     *cache
	servers   *servers
	exchanges exchanges
	priming   flight.Group[struct{}, *delegation]
	questions flight.Group[sharedQuestion, outcome]
	waiting   atomic.Int64
}

// New returns a Resolver. It sends nothing until it is asked.
func New(cfg Config) (*Resolver, error) {
	if cfg.Hints == nil {
		cfg.Hints = RootHints()
	}
	if cfg.Send == nil {
		cfg.Send = send
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	if cfg.Observe == nil {
		cfg.Observe = func(Event) {}
	}
	r := &Resolver{
		cfg: cfg, stubs: map[dnsname.Name]*delegation{}, given: map[netip.Addr]bool{}, local: localZones(&cfg),
		cache: newCache(cmp.Or(cfg.CacheBytes, 16<<20), cfg.Now), servers: newServers(cfg.Now),
	}
	var err error
	if r.hints, err = r.fixedDelegation(dnsname.Root, onPort53(cfg.Hints)); err != nil {
		return nil, err
	}
	for text, addresses := range cfg.Stubs {
		zone, err := dnsname.Parse(text)
		if err != nil {
			return nil, fmt.Errorf("stub zone: %w", err)
		}
		if r.stubs[zone], err = r.fixedDelegation(zone, addresses); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (r *Resolver) fixedDelegation(zone dnsname.Name, addresses []netip.AddrPort) (*delegation, error) {
	d := &delegation{zone: zone}
	for _, a := range addresses {
		addr := a.Addr().Unmap()
		r.given[addr] = true
		if r.Reaches(addr) {
			d.fixed = append(d.fixed, netip.AddrPortFrom(addr, a.Port()))
		}
	}
	if len(d.fixed) == 0 {
		return nil, fmt.Errorf("no server of %s has an address in a family that is on", zoneText(zone))
	}
	return d, nil
}

func zoneText(zone dnsname.Name) string {
	if zone == dnsname.Root {
		return "the root"
	}
	return zone.Display()
}

// Flush forgets all that is cached at and below each domain, also what is being fetched.
func (r *Resolver) Flush(domains ...string) {
	subtrees := dnsname.SetOf(domains...)
	r.cache.flush(subtrees)
	r.servers.forgive(subtrees)
}

// Usage is what a Resolver holds at one moment.
type Usage struct{ CacheEntries, CacheBytes, QueriesInFlight int }

// Usage returns that.
func (r *Resolver) Usage() (u Usage) {
	u.CacheEntries, u.CacheBytes = r.cache.usage()
	u.QueriesInFlight = r.exchanges.inFlight()
	return u
}
