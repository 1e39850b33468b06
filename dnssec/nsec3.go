package dnssec

import (
	"encoding/base32"
	"encoding/hex"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

var base32hex = base32.HexEncoding.WithPadding(base32.NoPadding)

const hashLen = 32 // It is SHA-1 in base32hex, which sorts as the bytes do.

type nsec3 struct {
	*rrset
	*dns.NSEC3
	hash, next string
}

func (n *nsec3) types() types { return n.TypeBitMap }
func (n *nsec3) optOut() bool { return n.Flags&1 != 0 }

type hashInput struct {
	name       dnsname.Name
	salt       string
	iterations uint16
}

// nsec3Chain is the NSEC3 records of one zone in a reply (RFC 5155 section 8).
type nsec3Chain struct {
	run     *run
	zone    dnsname.Name
	records []nsec3
	hashes  map[hashInput]string
	limit   Verdict
}

// usableNSEC3 applies RFC 5155 sections 8.1 and 8.2.
func usableNSEC3(zone dnsname.Name, s *rrset) bool {
	rr, ok := s.records[0].(*dns.NSEC3)
	return ok && rr.Hash == dns.SHA1 && rr.Flags <= 1 &&
		s.name.Parent() == zone && len(s.name.FirstLabel()) == hashLen && len(rr.NextDomain) == hashLen
}

func newNSEC3Chain(r *run, zone dnsname.Name, sets section) *nsec3Chain {
	c := &nsec3Chain{run: r, zone: zone}
	for _, s := range sets {
		if rr, ok := s.records[0].(*dns.NSEC3); ok && usableNSEC3(zone, s) {
			c.records = append(c.records,
				nsec3{s, rr, strings.ToUpper(s.name.FirstLabel()), strings.ToUpper(rr.NextDomain)})
		}
	}
	return c
}

// hash returns name's hash under n's parameters, or "" past the bound.
func (c *nsec3Chain) hash(name dnsname.Name, n *nsec3) string {
	in := hashInput{name, n.Salt, n.Iterations}
	if h, ok := c.hashes[in]; ok {
		return h
	}
	if c.limit = c.run.spend(&c.run.hashes, maxHashes, "NSEC3 hashes"); c.limit.Failed() {
		return ""
	}
	salt, _ := hex.DecodeString(n.Salt) // It was hex-encoded by unpacking.
	digest := record.NSEC3Hash(name, string(salt), n.Iterations)
	if c.hashes == nil {
		c.hashes = map[hashInput]string{}
	}
	c.hashes[in] = base32hex.EncodeToString(digest[:])
	return c.hashes[in]
}

func (c *nsec3Chain) find(name dnsname.Name, fits func(n *nsec3, hash string) bool) *nsec3 {
	for i := range c.records {
		h := c.hash(name, &c.records[i])
		if h == "" {
			return nil
		}
		if fits(&c.records[i], h) {
			return &c.records[i]
		}
	}
	return nil
}

func (c *nsec3Chain) match(name dnsname.Name) *nsec3 {
	return c.find(name, func(n *nsec3, h string) bool { return h == n.hash })
}

func (c *nsec3Chain) cover(name dnsname.Name) *nsec3 {
	return c.find(name, func(n *nsec3, h string) bool {
		if n.hash < n.next {
			return n.hash < h && h < n.next
		}
		return n.hash < h || h < n.next // The last record wraps around.
	})
}

// closestEncloser is the proof of RFC 5155 section 8.3.
func (c *nsec3Chain) closestEncloser(name dnsname.Name) (dnsname.Name, *proof) {
	if c.match(name) != nil {
		return "", nil
	}
	for closer := name; closer != c.zone; closer = closer.Parent() {
		encloser := c.match(closer.Parent())
		if encloser == nil {
			continue
		}
		next := c.cover(closer)
		if next == nil || encloser.types().hidesBelow() {
			break
		}
		return closer.Parent(), &proof{sets: section{encloser.rrset, next.rrset}, optOut: next.optOut()}
	}
	return "", nil
}

func (c *nsec3Chain) nameError(name dnsname.Name) *proof {
	encloser, p := c.closestEncloser(name)
	if p == nil {
		return nil
	}
	wildcard := c.cover(encloser.Wildcard())
	if wildcard == nil {
		return nil
	}
	p.sets, p.nameError = append(p.sets, wildcard.rrset), true
	return p
}

func (c *nsec3Chain) noData(name dnsname.Name, qtype uint16) *proof {
	if n := c.match(name); n != nil {
		if !n.types().lack(name, qtype) {
			return nil
		}
		return &proof{sets: section{n.rrset}, types: n.types()}
	}
	encloser, p := c.closestEncloser(name)
	if p == nil {
		return nil
	}
	if n := c.match(encloser.Wildcard()); n != nil && n.types().lack(encloser.Wildcard(), qtype) {
		p.sets = append(p.sets, n.rrset)
		return p
	}
	// An unsigned delegation (section 8.6), or an empty non-terminal that leads
	// only to such (erratum 3441).
	if p.optOut {
		return p
	}
	return nil
}

func (c *nsec3Chain) noCloserMatch(name, encloser dnsname.Name) *proof {
	if n := c.cover(name.Ancestor(encloser.Labels() + 1)); n != nil {
		return &proof{sets: section{n.rrset}, optOut: n.optOut()}
	}
	return nil
}
