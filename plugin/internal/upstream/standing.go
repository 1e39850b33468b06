package upstream

import (
	"sync"
	"time"

	"github.com/dnskeel/dnskeel/dnssec"
)

const (
	// AvoidFor is how long a server is avoided after maxStrikes lookups in a row failed at it.
	AvoidFor   = 30 * time.Second
	maxStrikes = 3
	// strikeMemory is how long a failure counts towards that.
	strikeMemory = 2 * AvoidFor
	// plainFor is how long a server that has answered only without EDNS is asked that way first.
	plainFor = 5 * time.Minute
)

// standing is how a server has done lately. Silence and bad replies are counted
// apart, since a server that strips signatures is still right about unsigned names.
type standing struct {
	silent, bad           int
	lastStrike, avoidedTo time.Time
	// Until plainTo it is asked without EDNS first. suspect says that it has once answered only that way.
	plainTo time.Time
	suspect bool
}

func (s standing) avoided() bool { return time.Now().Before(s.avoidedTo) }

func (s standing) dropsEDNS() bool { return time.Now().Before(s.plainTo) }

// standings has an entry for each server that has failed, so it is as small as the Corefile.
type standings struct {
	mu       sync.Mutex
	byServer map[string]standing
}

func (all *standings) of(server string) standing {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.byServer[server]
}

// strike reports whether the server is avoided from now on.
func (all *standings) strike(server string, cause dnssec.Verdict) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	s, now := all.byServer[server], time.Now()
	if now.Sub(s.lastStrike) > strikeMemory {
		s = standing{plainTo: s.plainTo, suspect: s.suspect}
	}
	s.lastStrike = now
	if cause.Reason == dnssec.NetworkError {
		s.silent++
	} else {
		s.silent, s.bad = 0, s.bad+1
	}
	begins := !s.avoided() && max(s.silent, s.bad) >= maxStrikes
	if begins {
		s.avoidedTo = now.Add(AvoidFor)
	}
	all.set(server, s)
	return begins
}

// set needs mu held.
func (all *standings) set(server string, s standing) {
	if all.byServer == nil {
		all.byServer = map[string]standing{}
	}
	all.byServer[server] = s
}

// noteDropsEDNS is for a server that has answered only without EDNS. The end of a short
// outage looks the same, so it takes another lookup, begun under suspicion, to be sure.
func (all *standings) noteDropsEDNS(server string, again bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	s := all.byServer[server]
	s.suspect = true
	if again {
		s.plainTo = time.Now().Add(plainFor)
	}
	all.set(server, s)
}

// credit notes that a server's reply held.
func (all *standings) credit(server string, verdict dnssec.Verdict, withEDNS bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	s, known := all.byServer[server]
	if !known {
		return
	}
	if withEDNS {
		s.plainTo, s.suspect = time.Time{}, false
	}
	s.silent = 0
	if s.bad < maxStrikes {
		s.avoidedTo = time.Time{}
	}
	if verdict.Status == dnssec.Secure {
		s = standing{}
	}
	all.byServer[server] = s
}
