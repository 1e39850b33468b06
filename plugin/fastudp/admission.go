package fastudp

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/dnskeel/dnskeel/internal/record"
)

const (
	// maxInChain bounds a socket's queries that are in the plugin chain.
	maxInChain = 16_000
	// The last places are kept for domains with few queries in the chain. So those that wait for a dead
	// upstream leave room for the cluster's own names, which never wait.
	reservedPlaces, fewQueries = 4_000, 8
)

// admission counts the queries in the chain, in all and by the last two labels of their names.
type admission struct {
	all      atomic.Int32
	byDomain [1 << 14]atomic.Int32
}

var domainSeed = maphash.MakeSeed()

// enter returns nil if there is no room for a datagram. Otherwise the caller gives the result to leave.
func (a *admission) enter(datagram []byte) (domain *atomic.Int32) {
	domain = &a.byDomain[domainHash(datagram[record.HeaderLen:])%uint64(len(a.byDomain))]
	all, like := a.all.Add(1), domain.Add(1)
	if all > maxInChain || all > maxInChain-reservedPlaces && like > fewQueries {
		a.leave(domain)
		return nil
	}
	return domain
}

func (a *admission) leave(domain *atomic.Int32) {
	a.all.Add(-1)
	domain.Add(-1)
}

// domainHash is the same for all malformed questions.
func domainHash(question []byte) uint64 {
	end := record.NameLen(question)
	if end < 0 {
		return 0
	}
	last, beforeLast := 0, 0
	for at := 0; question[at] != 0; at += 1 + int(question[at]) {
		last, beforeLast = at, last
	}
	var room [2*64 + 1]byte
	lower := room[:0]
	for _, c := range question[beforeLast:end] {
		lower = append(lower, record.Lower(c))
	}
	return maphash.Bytes(domainSeed, lower)
}
