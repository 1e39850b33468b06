package zone

import (
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"iter"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
)

// ErrNoDigest is returned by VerifyDigest for a zone without ZONEMD at its apex.
var ErrNoDigest = errors.New("the zone has no ZONEMD record")

// zonemdFixed is the length of serial, scheme and hash algorithm.
const zonemdFixed = 6

// VerifyDigest succeeds if one ZONEMD record matches the zone (RFC 8976 section
// 4). It does not check the record's signature.
func (v *Version) VerifyDigest() error {
	set := v.apex.RRs().Of(dns.TypeZONEMD)
	if set == "" {
		return ErrNoDigest
	}
	methods := map[string]int{}
	for r := range set.All() {
		if len(r.Data) >= zonemdFixed {
			methods[r.Data[4:zonemdFixed]]++
		}
	}
	err := errors.New("no ZONEMD record has scheme 1 with hash algorithm 1 or 2")
	for r := range set.All() {
		if len(r.Data) < zonemdFixed || r.Data[4] != dns.ZoneMDSchemeSimple {
			continue
		}
		var h hash.Hash
		switch r.Data[5] {
		case dns.ZoneMDHashAlgSHA384:
			h = sha512.New384()
		case dns.ZoneMDHashAlgSHA512:
			h = sha512.New()
		default:
			continue
		}
		switch serial, digest := record.Uint32(r.Data), r.Data[zonemdFixed:]; {
		case methods[r.Data[4:zonemdFixed]] > 1:
			err = errors.New("two ZONEMD records have the same scheme and hash algorithm")
		case serial != v.Serial():
			err = fmt.Errorf("the ZONEMD record is for serial %d, and the SOA has %d", serial, v.Serial())
		case len(digest) != h.Size():
			err = fmt.Errorf("the ZONEMD digest has %d bytes, expected %d", len(digest), h.Size())
		case digest != string(v.digest(h)):
			err = errors.New("the ZONEMD digest does not match the zone's content")
		default:
			return nil
		}
	}
	return err
}

// digest is the SIMPLE scheme of RFC 8976 section 3.3.1.
func (v *Version) digest(h hash.Hash) []byte {
	var owner, buf []byte
	for plain, hashed := range pairs(v.space(Apex), v.space(Hashed)) {
		key := max(plain.Key(), hashed.Key())
		owner = key.AppendName(owner[:0], v.origin)
		var set RR // It is the first of the RRSet at hand, with its lowest TTL.
		for r, other := range pairRRs(plain.RRs(), hashed.RRs()) {
			if r.Type == 0 {
				r = other
			}
			if key == Apex && (r.Type == dns.TypeZONEMD || r.Covers(dns.TypeZONEMD)) {
				continue
			}
			// We answer with one TTL for an RRSet (RFC 2181 section 5.2), so that is what must verify.
			if r.Type != set.Type || r.Type == dns.TypeRRSIG {
				set = r
				if r.Type != dns.TypeRRSIG {
					set.TTL = min(plain.RRs().Of(r.Type).LowestTTL(), hashed.RRs().Of(r.Type).LowestTTL())
				}
			}
			buf = binary.BigEndian.AppendUint16(append(buf[:0], owner...), r.Type)
			buf = binary.BigEndian.AppendUint16(buf, dns.ClassINET)
			buf = binary.BigEndian.AppendUint32(buf, set.TTL)
			buf = binary.BigEndian.AppendUint16(buf, uint16(len(r.Data)))
			buf = append(buf, record.Canonical(r.Type, r.Data)...)
			h.Write(buf)
		}
	}
	return h.Sum(nil)
}

// space yields the nodes of one name space, with the keys of ordinary names.
func (v *Version) space(space Key) iter.Seq[Node] {
	return func(yield func(Node) bool) {
		for n := range v.tree.from(space) {
			if n.Key()[:1] != space {
				return
			}
			if space != Apex {
				n = n[:2] + Node(Apex) + n[3:]
			}
			if !yield(n) {
				return
			}
		}
	}
}
