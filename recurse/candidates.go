package recurse

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// This file chooses the server that an asking turns to next, and how long it waits for it.

type candidate struct {
	server netip.AddrPort
	tries  int
	// route is that of its first try.
	route route
	// settled says that it has replied, or that this host has no route to it.
	settled bool
}

func (c *candidate) isMute() bool { return !c.settled }

// advance asks a server or looks for more, and returns how long to wait before the
// next step. That is zero if there is nothing left to do.
func (a *asking) advance() (asked *candidate, patience time.Duration) {
	for a.stop == nil {
		best, rated, fresh := a.best()
		if len(a.sources) > 0 && (fresh == 0 || a.hurried && a.sources[0].host.name == "") {
			if a.draw() {
				a.extendDeadline()
				return nil, patienceWithOthers
			}
			continue
		}
		if best == nil || best.tries > 0 && (a.unauthoritative != nil || !time.Now().Before(a.deadline)) {
			if a.widen() {
				continue
			}
			break
		}
		if !a.sent && rated.rtt > slowServer && len(a.sources) > 0 && a.sources[0].host.name != "" {
			a.draw()
		}
		patience = a.patienceWith(best, rated)
		if fresh > 1 || len(a.sources) > 0 {
			patience = min(patience, patienceWithOthers)
		}
		if a.send(best) {
			return best, patience
		}
	}
	return nil, 0
}

// patienceWith lets repeats outlast a short loss, and yet gives each silent server its turn
// at each route before the deadline.
func (a *asking) patienceWith(c *candidate, rated rating) time.Duration {
	switch {
	case c.tries == 0:
		return rated.patience
	case slices.ContainsFunc(a.candidates, func(other *candidate) bool { return other != c && other.tries == c.tries }):
		return min(rated.patience, firstPatience/2)
	case a.probe:
		return max(rated.patience, firstPatience)
	}
	return max(rated.patience, time.Duration(c.tries)*2*firstPatience)
}

// extendDeadline gives what has only just begun its time, but a probe no second chance.
func (a *asking) extendDeadline() {
	least := time.Now().Add(zoneTimeout / 2)
	if a.probe && a.sent {
		least = time.Now().Add(probeTimeout)
	}
	if least.After(a.deadline) {
		a.deadline = least
	}
}

// best returns the candidate to ask next. fresh counts those that are neither tried nor avoided.
func (a *asking) best() (best *candidate, rated rating, fresh int) {
	for _, c := range a.candidates {
		if c.tries >= maxTries {
			continue
		}
		r := a.servers.rate(c.server, a.d.zone)
		if r.rtt == 0 && (a.hurried || a.cfg.Finder != nil) {
			r.rtt = firstPatience
		}
		if c.tries == 0 && !r.avoided {
			fresh++
		}
		if best == nil || cmp.Or(c.tries-best.tries, r.compare(rated)) < 0 {
			best, rated = c, r
		}
	}
	return best, rated, fresh
}

func (a *asking) add(servers []netip.AddrPort) {
	for _, server := range servers {
		switch {
		case a.skips(server.Addr()):
			a.problem = cmp.Or(a.problem, serverText(server)+" is out of reach")
		case slices.Contains(a.rejected, server):
		case !slices.ContainsFunc(a.candidates, func(c *candidate) bool { return c.server == server }):
			a.candidates = append(a.candidates, &candidate{server: server})
		}
	}
}
