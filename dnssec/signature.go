package dnssec

import (
	"encoding/base64"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/record"
)

// clockSkew is how far outside its validity period a signature is accepted.
const clockSkew = 5 * time.Minute

// judge decides the status of one RRSet in the answer to qtype. If the set came
// from a wildcard, the caller must still see the proof that no closer name exists.
func (r *run) judge(s *rrset, qtype uint16) Verdict {
	name := s.subject()
	if qtype == dns.TypeDS && s.rrtype == dns.TypeCNAME {
		name = s.name.Parent() // An unsigned child cannot redirect its own DS.
	}
	anchor, v := r.policy(name)
	if anchor == "" {
		return v
	}
	return r.judgeUnder(anchor, name, s)
}

func (r *run) judgeUnder(anchor, name dnsname.Name, s *rrset) Verdict {
	var failure Verdict
	tried := map[dnsname.Name]bool{}
	for _, sig := range s.sigs {
		signer := dnsname.Of(sig.SignerName)
		apexOnly := s.rrtype == dns.TypeSOA
		if tried[signer] || !name.Within(signer) || !signer.Within(anchor) || apexOnly && signer != name {
			continue
		}
		tried[signer] = true
		v := r.judgeSigned(signer, s)
		if !v.Failed() || v.Status == Indeterminate || v.Reason == LimitExceeded {
			return v
		}
		if failure.Status == "" {
			failure = v
		}
	}
	if failure.Status != "" {
		return failure
	}
	zone, v := r.findInsecure(anchor, name)
	if v.Status == Secure {
		return bogus(SignatureMissing, "%s has no signature, although %s is signed",
			label(s.name, s.rrtype), zone.Display())
	}
	return v
}

// judgeSigned judges s by the signatures of one zone.
func (r *run) judgeSigned(zone dnsname.Name, s *rrset) Verdict {
	l := r.link(zone)
	if l.Status != Secure {
		return l.Verdict
	}
	if l.kind != signedZone {
		return bogus(KeyMissing, "%s is signed by %s, which is not a zone", label(s.name, s.rrtype), zone.Display())
	}
	return r.verify(s, zone, l.keys)
}

// verify looks for one good signature by zone (RFC 4035 section 5.3, RFC 6840
// section 5.11), and lowers the set's TTL to what that signature allows.
func (r *run) verify(s *rrset, zone dnsname.Name, keys []*key) Verdict {
	if s.verified != nil && dnsname.Of(s.verified.SignerName) == zone {
		return secure
	}
	fail := func(reason Reason, format string, args ...any) Verdict {
		return bogus(reason, "%s: %s", label(s.name, s.rrtype), fmt.Sprintf(format, args...))
	}
	var sigs []*dns.RRSIG
	for _, sig := range s.sigs {
		if supportedAlgorithm(sig.Algorithm, r.cfg.SHA1) && dnsname.Of(sig.SignerName) == zone {
			sigs = append(sigs, sig)
		}
	}
	if len(sigs) == 0 {
		return fail(SignatureMissing, "no signature by %s in a supported algorithm", zone.Display())
	}
	if len(sigs) > maxSignatures {
		return fail(LimitExceeded, "limit of %d signatures on an RRSet exceeded", maxSignatures)
	}
	data, err := s.canonicalData()
	if err != nil {
		return fail(SignatureInvalid, "malformed record: %s", printable.ASCII(err.Error()))
	}

	// A signature whose key is there tells more than one whose key is not.
	var failure Verdict
	for _, sig := range sigs {
		candidates, v := keysFor(keys, sig.KeyTag, sig.Algorithm)
		if v.Status == Secure {
			v = r.verifyOne(s, zone, sig, candidates, data)
		}
		if v.Status == Secure {
			return v
		}
		if v.Reason == LimitExceeded {
			return fail(v.Reason, "%s", v.Detail)
		}
		if failure.Status == "" || failure.Reason == KeyMissing && v.Reason != KeyMissing {
			failure = v
		}
	}
	return fail(failure.Reason, "%s", failure.Detail)
}

// keysFor returns the keys with a tag and algorithm that may sign.
func keysFor(keys []*key, tag uint16, algorithm uint8) ([]*key, Verdict) {
	var found []*key
	var flawed Verdict
	for _, k := range keys {
		if k.tag != tag || k.algorithm != algorithm {
			continue
		}
		if reason, why := k.flaw(); reason != "" {
			flawed = bogus(reason, "key %d %s", tag, why)
			continue
		}
		found = append(found, k)
	}
	switch {
	case len(found) > maxKeysPerTag:
		return nil, bogus(LimitExceeded, "limit of %d keys with one tag exceeded (tag %d)", maxKeysPerTag, tag)
	case len(found) > 0:
		return found, secure
	case flawed.Status != "":
		return nil, flawed
	}
	return nil, bogus(KeyMissing, "signed by key %d, which the zone does not publish", tag)
}

func (r *run) verifyOne(s *rrset, zone dnsname.Name, sig *dns.RRSIG, keys []*key, data [][]byte) Verdict {
	if int(sig.Labels) > s.name.Labels() || int(sig.Labels) < zone.Labels() {
		return bogus(SignatureInvalid, "the signature of key %d has a wrong label count", sig.KeyTag)
	}
	at := r.cfg.SignatureTime
	if at.IsZero() {
		at = r.now
	}
	// The fields wrap at 2^32 (RFC 4034 section 3.1.5).
	since := time.Duration(int32(uint32(at.Unix())-sig.Inception)) * time.Second
	left := time.Duration(int32(sig.Expiration-uint32(at.Unix()))) * time.Second
	switch {
	case left < -clockSkew:
		return bogus(SignatureExpired, "signature expired %s ago (key %d)", roughly(-left), sig.KeyTag)
	case since < -clockSkew:
		return bogus(SignatureNotYetValid, "signature is not valid for another %s (key %d)",
			roughly(-since), sig.KeyTag)
	case since+left < 0:
		return bogus(SignatureInvalid, "the signature of key %d expires before its inception", sig.KeyTag)
	}

	signature, _ := base64.StdEncoding.DecodeString(sig.Signature) // A bad signature fails below.
	signed := s.signedData(sig, zone, data)
	for _, k := range keys {
		if v := r.spend(&r.verifications, maxVerifications, "signature verifications"); v.Failed() {
			return v
		}
		if !k.verify(signed, signature) {
			continue
		}
		r.p256Tables.CountUse(k.onP256)
		if r.free > 0 && r.waived < maxWaived {
			r.free--
			r.waived++
			r.verifications--
		}
		s.verified = sig
		s.ttl = min(s.ttl, record.TTL(sig.OrigTtl), record.TTL(sig.Hdr.Ttl), uint32(max(left, 0)/time.Second))
		r.signedUntil = lowered(r.signedUntil, r.now.Truncate(time.Second).Add(left))
		return secure
	}
	return bogus(SignatureInvalid, "the signature of key %d does not match the data", sig.KeyTag)
}

func roughly(d time.Duration) string {
	switch {
	case d >= 47*time.Hour+30*time.Minute:
		return fmt.Sprintf("%d days", d.Round(24*time.Hour)/(24*time.Hour))
	case d >= 2*time.Hour:
		return fmt.Sprintf("%d hours", d.Round(time.Hour)/time.Hour)
	}
	return fmt.Sprintf("%d minutes", d/time.Minute)
}
