package answer

import (
	"encoding/base32"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// maxSkip bounds the search for a link of a chain among names that are not in
// it. Only a broken zone, or one halfway to a new chain, has any such names.
const maxSkip = 1000

var base32hex = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

// proveNoName denies key and the wildcard that could have matched it (RFC 4035
// section 3.1.3.2, RFC 5155 section 7.2.2).
func (l *lookup) proveNoName(key, encloser zone.Key) {
	if !l.dnssec {
		return
	}
	if c, ok := l.chain(); ok {
		l.nsec3(c, l.proveEncloser(c, key, encloser).Wildcard())
		return
	}
	l.nsec(key)
	l.nsec(encloser.Wildcard())
}

// proveNoData shows the types at source, which is key or the wildcard that
// matched it (RFC 4035 section 3.1.3, RFC 5155 sections 7.2.3 to 7.2.5, 7.2.7).
func (l *lookup) proveNoData(key, source zone.Key) {
	if !l.dnssec {
		return
	}
	c, ok := l.chain()
	if !ok {
		l.nsec(key)
		l.nsec(source)
		return
	}
	n, match := c.find(source)
	if match {
		l.addOnce(message.Authority, n, dns.TypeNSEC3)
	}
	// Without a match the name lies in an opt-out span.
	if key != zone.Apex && (!match || source != key) {
		l.proveEncloser(c, key, source.Parent())
	}
}

// proveExpansion shows that a wildcard was the best match for key (RFC 4035
// section 3.1.3.3, RFC 5155 section 7.2.6).
func (l *lookup) proveExpansion(key, encloser zone.Key) {
	if !l.dnssec {
		return
	}
	if c, ok := l.chain(); ok {
		l.nsec3(c, encloser.Toward(key))
		return
	}
	l.nsec(key)
}

// proveEncloser adds the proof of the closest provable encloser, at or above
// from, and returns it (RFC 5155 section 7.2.1).
func (l *lookup) proveEncloser(c chain, key, from zone.Key) zone.Key {
	for ; ; from = from.Parent() {
		if n, match := c.find(from); match || from == zone.Apex {
			l.addOnce(message.Authority, n, dns.TypeNSEC3)
			l.nsec3(c, from.Toward(key))
			return from
		}
	}
}

// nsec adds the NSEC record that matches or covers key.
func (l *lookup) nsec(key zone.Key) {
	if l.v.Apex().RRs().Of(dns.TypeNSEC) == "" {
		return
	}
	skipped := 0
	for n := range l.v.Backward(key) {
		// Occluded names are not in the chain, and the name that hides them is.
		if above := l.redirection(n.Key(), n.Key()); above != "" {
			n = above
		}
		if skipped++; n.RRs().Of(dns.TypeNSEC) != "" || skipped > maxSkip {
			l.addOnce(message.Authority, n, dns.TypeNSEC)
			return
		}
	}
}

// nsec3 adds the NSEC3 record that matches or covers key.
func (l *lookup) nsec3(c chain, key zone.Key) {
	n, _ := c.find(key)
	l.addOnce(message.Authority, n, dns.TypeNSEC3)
}

// chain is the NSEC3 chain that an NSEC3PARAM record names.
type chain struct {
	v *zone.Version
	// params is iterations, the salt's length and the salt, as both types have
	// them from their third byte on.
	params string
}

func (l *lookup) chain() (chain, bool) {
	for r := range l.v.Apex().RRs().Of(dns.TypeNSEC3PARAM).All() {
		// Records with flags are to be ignored (RFC 5155 section 4.1.2).
		if d := r.Data; len(d) >= 5 && d[0] == dns.SHA1 && d[1] == 0 && len(d) == 5+int(d[4]) {
			return chain{l.v, d[2:]}, true
		}
	}
	return chain{}, false
}

// hash returns the key of the hashed owner name (RFC 5155 section 5).
func (c chain) hash(key zone.Key) zone.Key {
	var room [dnsname.MaxLen]byte
	buf := key.AppendName(room[:0], c.v.Origin())
	sum := record.NSEC3Hash(buf, c.params[3:], record.Uint16(c.params))
	return zone.Key(append(base32hex.AppendEncode(append(buf[:0], zone.Hashed...), sum[:]), 0))
}

// find returns the link that matches key, or else the one that covers it.
func (c chain) find(key zone.Key) (link zone.Node, match bool) {
	hashed := c.hash(key)
	// The last link covers the hashes before the first.
	for _, start := range [...]zone.Key{hashed, zone.Hashed + "\xff"} {
		skipped := 0
		for n := range c.v.Backward(start) {
			if skipped++; n.Key() < zone.Hashed || skipped > maxSkip {
				break
			}
			for r := range n.RRs().Of(dns.TypeNSEC3).All() {
				if len(r.Data) > 2+len(c.params) && r.Data[2:2+len(c.params)] == c.params {
					return n, n.Key() == hashed
				}
			}
		}
	}
	return "", false
}
