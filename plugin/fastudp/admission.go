package fastudp

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

const (
	// maxInChain bounds a socket's queries that are in the plugin chain.
	maxInChain = 16_000
	// The last places are kept for names and domains with few queries in the chain. So those that wait
	// for a dead upstream leave room for those that this server answers by itself.
	reservedPlaces, fewForAName, fewForADomain = 4_000, 8, 64

	buckets = 1 << 14
)

// admission counts the queries in the chain: in all, by name, and by the last two labels of the name.
type admission struct {
	all              atomic.Int32
	byName, byDomain [buckets]atomic.Int32
}

// place is one query's buckets.
type place struct{ name, domain uint64 }

var bucketSeed = maphash.MakeSeed()

// placeOf is the same for all malformed questions.
func placeOf(question []byte) place {
	end := record.NameLen(question)
	if end < 0 {
		return place{}
	}
	last, beforeLast := 0, 0
	for at := 0; question[at] != 0; at += 1 + int(question[at]) {
		last, beforeLast = at, last
	}
	var lower [dnsname.MaxLen]byte
	for i, c := range question[:end] {
		lower[i] = record.Lower(c)
	}
	return place{
		maphash.Bytes(bucketSeed, lower[:end]) % buckets, maphash.Bytes(bucketSeed, lower[beforeLast:end]) % buckets,
	}
}

// enter reports whether there is room. If so, the caller must call leave.
func (a *admission) enter(p place) bool {
	all, forName, forDomain := a.all.Add(1), a.byName[p.name].Add(1), a.byDomain[p.domain].Add(1)
	if all > maxInChain || all > maxInChain-reservedPlaces && (forName > fewForAName || forDomain > fewForADomain) {
		a.leave(p)
		return false
	}
	return true
}

func (a *admission) leave(p place) {
	a.all.Add(-1)
	a.byName[p.name].Add(-1)
	a.byDomain[p.domain].Add(-1)
}
