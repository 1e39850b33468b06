package recurse

import (
	"math"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// maxTTL bounds how long the way to a zone is remembered.
const maxTTL = 24 * time.Hour

// ownedBy returns the records of class IN at a name that have one of the types.
func ownedBy(records []dns.RR, owner dnsname.Name, types ...uint16) (found []dns.RR) {
	for _, rr := range records {
		if h := rr.Header(); slices.Contains(types, h.Rrtype) && h.Class == dns.ClassINET &&
			dnsname.Of(h.Name) == owner {
			found = append(found, rr)
		}
	}
	return found
}

// signedSets returns copies of the RRSets of class IN that keep accepts, with their
// signatures. Each has one TTL, and a TTL with the top bit set is zero (RFC 2181
// sections 5.2 and 8).
func signedSets(records []dns.RR, keep func(owner dnsname.Name, rrtype uint16) bool) (kept []dns.RR) {
	var keys []record.SetKey
	lowest := map[record.SetKey]uint32{}
	for _, rr := range records {
		key, signature := record.SetOf(rr)
		if key.Class != dns.ClassINET || key.Type == dns.TypeOPT || !keep(key.Name, key.Type) {
			continue
		}
		rr = dns.Copy(rr)
		rr.Header().Ttl = ttlOf(rr)
		if ttl, seen := lowest[key]; !signature && (!seen || rr.Header().Ttl < ttl) {
			lowest[key] = rr.Header().Ttl
		}
		kept, keys = append(kept, rr), append(keys, key)
	}
	for i, rr := range kept {
		if ttl, hasData := lowest[keys[i]]; hasData {
			rr.Header().Ttl = min(rr.Header().Ttl, ttl)
		}
	}
	return kept
}

func ttlOf(rr dns.RR) uint32 {
	ttl := rr.Header().Ttl
	if ttl > math.MaxInt32 {
		return 0
	}
	return ttl
}

// lifetime returns the lowest TTL of the records, and at most maxTTL.
func lifetime(records ...[]dns.RR) time.Duration {
	life := maxTTL
	for _, rr := range slices.Concat(records...) {
		life = min(life, time.Duration(ttlOf(rr))*time.Second)
	}
	return life
}

// hostsOf returns the names in NS records, in order and each once.
func hostsOf(records []dns.RR) (hosts []dnsname.Name) {
	for _, rr := range records {
		if ns, ok := rr.(*dns.NS); ok && len(dnsname.Of(ns.Ns)) > 1 {
			hosts = append(hosts, dnsname.Of(ns.Ns))
		}
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

func hasType(records []dns.RR, rrtype uint16) bool {
	return slices.ContainsFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == rrtype })
}
