package recurse

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	// MaxQueries is the most queries for one lookup, with all its aliases and name servers.
	MaxQueries = 64
	maxAliases = 16
	// A name is minimised in this many steps, the first of them of one label each (RFC
	// 9156 section 2.3).
	maxMinimized, singleLabels = 10, 4
	// A step can cost several queries. So a name that is longer than those of ip6.arpa is
	// minimised only until its lookup has sent longNameQueries.
	longName, longNameQueries = 34, 8
)

// work is what one lookup has used up.
type work struct {
	maxQueries           int64
	queries, hostLookups atomic.Int64
	// glueAt is the count of queries from which nothing goes ahead of a parent's glue, or zero.
	glueAt atomic.Int64
}

func (w *work) spendQuery() *Failure {
	if w.queries.Add(1) > w.maxQueries {
		return fail(LimitExceeded, "limit of %d queries for one lookup exceeded", w.maxQueries)
	}
	return nil
}

func (w *work) exhausted() bool { return w.queries.Load() > w.maxQueries }

// task is a lookup, or the part of one that looks for a name server.
type task struct {
	*Resolver
	ctx   context.Context
	work  *work
	epoch uint64
	// hosts are the name servers whose addresses this is for, and zones theirs.
	hosts, zones []dnsname.Name
	// ceiling, unless zero, is the count of the lookup's queries at which this part of it ends.
	ceiling int64
}

func (t *task) atCeiling() bool { return t.ceiling > 0 && t.work.queries.Load() >= t.ceiling }

// hop is the answer for one name in a chain of aliases.
type hop struct {
	*reply
	name dnsname.Name
	// expires is until when it may be used to find a name server.
	expires time.Time
	// forwarded says that a resolver has given it.
	forwarded bool
}

// chase returns the answer for q, from none of the rejected servers, and then that for
// each alias's target.
func (t *task) chase(q question, rejected []netip.AddrPort) (hops []hop, _ *Failure) {
	for {
		h, f := t.resolveAfter(hops, q, rejected)
		if f != nil {
			return nil, f
		}
		if h.reply == nil {
			return hops, nil
		}
		h.name, rejected = q.name, nil
		hops, q.name = append(hops, h), h.target
		switch {
		case h.target == "":
			return hops, nil
		case slices.ContainsFunc(hops, func(earlier hop) bool { return earlier.name == h.target }):
			return nil, fail(AliasLoop, "the aliases of %s form a loop", hops[0].name.Display())
		case len(hops) > maxAliases:
			return nil, fail(LimitExceeded, "limit of %d aliases for one lookup exceeded", maxAliases)
		}
	}
}

// resolveAfter answers for the name that hops lead to. The hop is zero if that is left to the caller.
func (t *task) resolveAfter(hops []hop, q question, rejected []netip.AddrPort) (hop, *Failure) {
	if len(hops) == 0 || !t.staysHere(hops[len(hops)-1]) {
		return t.resolve(q, len(hops) > 0 || t.hosts != nil, rejected)
	}
	// Only a stub may hear of the name, and its denial or referral does not count against the caller's data.
	stub := t.stubOf(q.holder())
	if stub == nil {
		return hop{}, nil
	}
	r, f := t.ask(stub, q, askOptions{})
	if f != nil || r.answer == nil {
		return hop{}, f
	}
	return hop{reply: r, expires: stub.until(t.cfg.Now(), r.lifetime())}, nil
}

// resolve answers for one name. derived says that it is not the client's own.
func (t *task) resolve(q question, derived bool, rejected []netip.AddrPort) (hop, *Failure) {
	var elsewhere Exchange
	switch {
	case t.hosts != nil && t.cfg.Finder != nil:
		elsewhere = t.cfg.Finder
	case derived:
		elsewhere = t.cfg.Forward
	}
	if r, f := t.askResolver(elsewhere, q); f != nil {
		f.ofForwarder = t.hosts == nil
		return hop{}, f
	} else if r != nil {
		return hop{reply: r, expires: t.cfg.Now().Add(r.lifetime()), forwarded: true}, nil
	}
	if r := t.answerLocally(q); r != nil {
		return hop{reply: r, expires: t.cfg.Now().Add(localTTL * time.Second)}, nil
	}
	return t.descend(q, rejected)
}

// lifetime is short for a denial without an SOA (RFC 2308 section 5).
func (r *reply) lifetime() time.Duration {
	if r.answer == nil && !hasType(r.authority, dns.TypeSOA) {
		return failureTTL
	}
	return lifetime(r.answer, r.authority)
}

// descend follows referrals from the closest known zone to the one that has q.
func (t *task) descend(q question, rejected []netip.AddrPort) (hop, *Failure) {
	d, f := t.closest(q.holder())
	if f != nil {
		return hop{}, f
	}
	// No zone starts between d's and known.
	known, minimize := d.zone, !t.cfg.NoMinimize
	for steps := 0; ; {
		asked, options := q, askOptions{rejected: rejected}
		if next := t.nextName(known, q.name, steps); minimize && next != q.name {
			asked, options = question{next, dns.TypeA}, askOptions{probe: true}
			steps++
		}
		r, f := t.ask(d, asked, options)
		if f != nil && f.Cause == NoAuthority && options.rejected != nil {
			child := t.hiddenZone(d, q.holder())
			if child != nil {
				d, known, minimize = child, child.zone, false
				continue
			}
		}
		switch {
		case f != nil && (!options.probe || f.Cause != NoAuthority || f.Cached || t.ctx.Err() != nil):
			return hop{}, f
		case f == nil && r.cut != "":
			d = t.follow(d, r)
			known, minimize = d.zone, !t.cfg.NoMinimize
		case !options.probe, f == nil && deniesSubtree(r):
			t.learn(d, asked, r)
			return hop{reply: r, expires: d.until(t.cfg.Now(), r.lifetime())}, nil
		case f != nil || r.rcode != dns.RcodeSuccess || hasType(r.answer, dns.TypeDNAME):
			minimize = false // Many servers deny or fail a name that has only names below it.
		default:
			known = asked.name
			t.cache.put(zoneKey(kindNoCut, known), entry{expires: d.until(t.cfg.Now(), r.lifetime())}, t.epoch)
		}
	}
}

// deniesSubtree is true only of the signed root, which is trusted to follow RFC 8020.
func deniesSubtree(r *reply) bool {
	return r.zone == dnsname.Root && r.rcode == dns.RcodeNameError && hasType(r.authority, dns.TypeNSEC)
}

// nextName returns how much of name to show next (RFC 9156 section 2.3).
func (t *task) nextName(known, name dnsname.Name, steps int) dnsname.Name {
	if name.Labels() > longName && t.work.queries.Load() >= longNameQueries {
		return name
	}
	for known != name && steps < maxMinimized-1 {
		more := 1
		if steps >= singleLabels {
			more = max(1, (name.Labels()-known.Labels())/(maxMinimized-steps))
		}
		known = name.Ancestor(known.Labels() + more)
		// Labels that name a service hide nothing private.
		if _, noCut := t.cache.get(zoneKey(kindNoCut, known)); !noCut && !strings.HasPrefix(known.FirstLabel(), "_") {
			return known
		}
	}
	return name
}
