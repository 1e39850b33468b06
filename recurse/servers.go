package recurse

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	maxStandings = 20_000
	// standingTTL is how long a measurement counts. Then the server is tried anew.
	standingTTL = 15 * time.Minute
	// routeTTL is short, since one lost packet is enough to choose a route that costs more.
	routeTTL = time.Minute
	// A server that fails is passed over for minBackoff, and twice as long each further time.
	minBackoff, maxBackoff = 5 * time.Second, 5 * time.Minute
	// These bound how long a server may take before another is asked too.
	firstPatience, minPatience, maxPatience = 400 * time.Millisecond, 100 * time.Millisecond, 2 * time.Second
	// familyDownAfter is how many failures in a row suggest that we lack IPv4 or IPv6.
	familyDownAfter = 3
)

// standingKey has a zone for what is known of a server as that zone's.
type standingKey struct {
	server netip.AddrPort
	zone   dnsname.Name
}

type standing struct {
	since time.Time
	// rtt is smoothed as in RFC 6298, and zero until it has been measured.
	rtt       time.Duration
	failures  int
	avoidedTo time.Time
	// route is the one that has worked last, and counts until routeTo.
	route   route
	routeTo time.Time
	// A server that has once answered with EDNS is not believed to lack it, since
	// that word is easy to forge.
	hasEDNS, lacksEDNS bool
}

// servers is what has been measured of name servers.
type servers struct {
	now  func() time.Time
	seed maphash.Seed

	mu        sync.Mutex
	standings *simplelru.LRU[standingKey, *standing]
	// familyFailures is by whether the address is IPv6.
	familyFailures map[bool]int
}

func newServers(now func() time.Time) *servers {
	s := &servers{now: now, seed: maphash.MakeSeed(), familyFailures: map[bool]int{}}
	s.standings, _ = simplelru.NewLRU[standingKey, *standing](maxStandings, nil) // The size is valid.
	return s
}

func (s *servers) peek(k standingKey) standing {
	if st, ok := s.standings.Get(k); ok && s.now().Sub(st.since) < standingTTL {
		return *st
	}
	return standing{since: s.now()}
}

func (s *servers) update(k standingKey, change func(*standing)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.peek(k)
	change(&st)
	s.standings.Add(k, &st)
}

// rating is how promising a server is for a zone.
type rating struct {
	avoided, is6  bool
	rtt, patience time.Duration
	// tie is the same for all lookups, so that concurrent ones pick one server and share a query.
	tie uint64
}

// compare puts a server that has not been measured first, so that each gets to be.
func (a rating) compare(b rating) int {
	order := func(later bool) int {
		if later {
			return 1
		}
		return 0
	}
	return cmp.Or(order(a.avoided)-order(b.avoided), cmp.Compare(a.rtt, b.rtt), order(a.is6)-order(b.is6),
		cmp.Compare(a.tie, b.tie))
}

func (s *servers) rate(server netip.AddrPort, zone dnsname.Name) rating {
	s.mu.Lock()
	defer s.mu.Unlock()
	st, forZone, now := s.peek(standingKey{server: server}), s.peek(standingKey{server, zone}), s.now()
	r := rating{rtt: st.rtt, patience: firstPatience, is6: server.Addr().Is6(), tie: maphash.Comparable(s.seed, server)}
	r.avoided = now.Before(st.avoidedTo) || now.Before(forZone.avoidedTo)
	if st.rtt > 0 {
		r.patience = min(2*st.rtt+minPatience, maxPatience)
	} else if s.familyFailures[r.is6] >= familyDownAfter {
		r.rtt = maxPatience
	}
	return r
}

func (s *servers) backOff(st *standing) {
	// Queries that fail together count once.
	if now := s.now(); !now.Before(st.avoidedTo) {
		st.avoidedTo = now.Add(min(minBackoff<<min(st.failures, 8), maxBackoff))
		st.failures++
	}
}

// noteSilence is for a server that is late or cannot be reached.
func (s *servers) noteSilence(server netip.AddrPort) {
	s.update(standingKey{server: server}, func(st *standing) {
		s.backOff(st)
		s.familyFailures[server.Addr().Is6()]++
	})
}

func (s *servers) noteReply(server netip.AddrPort, rtt time.Duration) {
	s.update(standingKey{server: server}, func(st *standing) {
		st.rtt = max(1, (3*cmp.Or(st.rtt, rtt)+rtt)/4)
		st.failures, st.avoidedTo = 0, time.Time{}
		s.familyFailures[server.Addr().Is6()] = 0
	})
}

func (s *servers) noteRoute(server netip.AddrPort, worked route) {
	if worked != s.routeOf(server) {
		s.update(standingKey{server: server}, func(st *standing) {
			st.route, st.routeTo = worked, s.now().Add(routeTTL)
		})
	}
}

func (s *servers) routeOf(server netip.AddrPort) route {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := s.peek(standingKey{server: server})
	if s.now().Before(st.routeTo) {
		return st.route
	}
	return largeUDP
}

func (s *servers) noteLame(server netip.AddrPort, zone dnsname.Name) {
	s.update(standingKey{server, zone}, s.backOff)
}

func (s *servers) noteEDNS(server netip.AddrPort, works bool) {
	s.update(standingKey{server: server}, func(st *standing) {
		st.hasEDNS = st.hasEDNS || works
		st.lacksEDNS = !st.hasEDNS
	})
}

func (s *servers) lacksEDNS(server netip.AddrPort) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peek(standingKey{server: server}).lacksEDNS
}

// forgive forgets which servers were lame in the subtrees, and which lacked EDNS.
func (s *servers) forgive(subtrees dnsname.Set) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range s.standings.Keys() {
		if st, _ := s.standings.Peek(k); st.lacksEDNS || k.zone != "" && subtrees.Covers(k.zone) {
			s.standings.Remove(k)
		}
	}
}
