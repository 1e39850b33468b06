package dnssec

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// This file is RFC 5011: trust anchors follow their zone's key rollovers.

const (
	// DefaultHoldDown is the add hold-down time of RFC 5011 section 2.4.1.
	DefaultHoldDown = 30 * 24 * time.Hour
	// maxTrackedKeys bounds the keys of one zone. Past it no new key is learnt.
	maxTrackedKeys = 64
)

// lineage is the tracked keys of one zone, as a validator with certain anchors sees them.
type lineage struct {
	zone       dnsname.Name
	configured []*dns.DS
	keys       []TrackedKey
}

func (l *lineage) digest(t *TrackedKey) string { return t.key().digest(l.zone, dns.SHA256) }

func (l *lineage) isConfigured(k *key) bool {
	return slices.ContainsFunc(l.configured, func(ds *dns.DS) bool { return k.isNamedBy(l.zone, ds) })
}

func (k *key) isNamedBy(zone dnsname.Name, ds *dns.DS) bool {
	return k.tag == ds.KeyTag && k.algorithm == ds.Algorithm && k.matches(zone, ds)
}

// ours returns, by digest, the keys that are configured or were learnt from such
// keys, revoked or not.
func (l *lineage) ours() map[string]*TrackedKey {
	found := map[string]*TrackedKey{}
	for count := -1; count != len(found); {
		count = len(found)
		for i := range l.keys {
			t := &l.keys[i]
			learnt := t.Status == KeyValid || t.Status == KeyRevoked
			if learnt && vouchedWithin(t, found) || l.isConfigured(t.key()) {
				found[l.digest(t)] = t
			}
		}
	}
	return found
}

func vouchedWithin(t *TrackedKey, keys map[string]*TrackedKey) bool {
	return slices.ContainsFunc(t.VouchedBy, func(digest string) bool { return keys[digest] != nil })
}

// anchors returns the trust anchors that are in force.
func (l *lineage) anchors() []*dns.DS {
	anchors, ours := slices.Clone(l.configured), l.ours()
	for _, digest := range slices.Sorted(maps.Keys(ours)) {
		switch t := ours[digest]; {
		case t.Status == KeyRevoked:
			anchors = slices.DeleteFunc(anchors, func(ds *dns.DS) bool { return t.key().isNamedBy(l.zone, ds) })
		case !l.isConfigured(t.key()):
			anchors = append(anchors, newDS(l.zone, t.Tag, t.Algorithm, digest))
		}
	}
	return anchors
}

// find returns the entry for a published key, or nil.
func (l *lineage) find(rr *dns.DNSKEY) *TrackedKey {
	for i := range l.keys {
		if t := &l.keys[i]; t.Flags == rr.Flags&^dns.REVOKE && t.Algorithm == rr.Algorithm &&
			t.PublicKey == rr.PublicKey {
			return t
		}
	}
	return nil
}

// set gives a published key a status, and returns its entry until the next call.
func (l *lineage) set(rr *dns.DNSKEY, status KeyStatus, now time.Time) *TrackedKey {
	t := l.find(rr)
	if t == nil {
		l.keys = append(l.keys, TrackedKey{
			Zone: l.zone.String(), Flags: rr.Flags &^ dns.REVOKE, Algorithm: rr.Algorithm, PublicKey: rr.PublicKey,
		})
		t = &l.keys[len(l.keys)-1]
		t.Tag = t.key().tag
	}
	t.Status, t.Since = status, now.UTC()
	return t
}

// revoke marks keys as revoked. A pending key for which only revoked keys have
// signed starts again (RFC 5011 section 2.2).
func (l *lineage) revoke(revoked []*dns.DNSKEY, now time.Time) (events []KeyEvent) {
	for _, rr := range revoked {
		if t := l.find(rr); t == nil || t.Status != KeyRevoked {
			events = append(events, KeyEvent{Key: *l.set(rr, KeyRevoked, now)})
		}
	}
	standing := map[string]*TrackedKey{}
	for i := range l.keys {
		if t := &l.keys[i]; t.Status != KeyRevoked {
			standing[l.digest(t)] = t
		}
	}
	return append(events, l.dropPending(func(t *TrackedKey) bool { return !vouchedWithin(t, standing) })...)
}

func (l *lineage) dropPending(drop func(*TrackedKey) bool) (events []KeyEvent) {
	var kept []TrackedKey
	for _, t := range l.keys {
		switch {
		case t.Status != KeyPending || !drop(&t):
			kept = append(kept, t)
		default:
			events = append(events, KeyEvent{Key: t, Dropped: true})
		}
	}
	l.keys = kept
	return events
}

// observe takes a key set that signers, which are trusted, have signed.
func (l *lineage) observe(published, signers []*dns.DNSKEY, now time.Time, holdDown time.Duration) (events []KeyEvent) {
	var vouchers []string
	for _, rr := range signers {
		t := l.find(rr)
		if t == nil {
			t = l.set(rr, KeyConfigured, now)
		}
		if t.Status != KeyRevoked { // Another validator may have been quicker.
			vouchers = append(vouchers, l.digest(t))
		}
	}
	if vouchers == nil {
		return nil
	}
	ours := l.ours()
	events = l.dropPending(func(t *TrackedKey) bool {
		return vouchedWithin(t, ours) && !slices.ContainsFunc(published, func(rr *dns.DNSKEY) bool {
			return rr.Flags == t.Flags && rr.Algorithm == t.Algorithm && rr.PublicKey == t.PublicKey
		})
	})
	ours = l.ours()
	for _, rr := range published {
		t, k := l.find(rr), newKey(rr)
		switch flaw, _ := k.flaw(); {
		case flaw != "" || rr.Flags&dns.SEP == 0 || l.isConfigured(k):
			continue
		case t == nil && len(l.keys) >= maxTrackedKeys, t != nil && t.Status == KeyRevoked:
			continue
		// A key that was learnt under other anchors has had no hold-down under ours.
		case t == nil || t.Status == KeyConfigured || !vouchedWithin(t, ours):
			t = l.set(rr, KeyPending, now)
			t.VouchedBy = slices.Clone(vouchers)
			events, ours = append(events, KeyEvent{Key: *t}), l.ours()
		case t.Status == KeyPending && now.Sub(t.Since) >= holdDown:
			events = append(events, KeyEvent{Key: *l.set(rr, KeyValid, now)})
		}
		// While it is pending, only those who first signed for it count.
		for _, digest := range vouchers {
			if t.Status == KeyValid && digest != l.digest(t) && !slices.Contains(t.VouchedBy, digest) {
				t.VouchedBy = append(t.VouchedBy, digest)
			}
		}
	}
	return events
}

func (v *Validator) lineageOf(zone dnsname.Name, keys []TrackedKey) *lineage {
	return &lineage{zone, v.anchors[zone], keys}
}

// trusted returns the anchors that are in force for a zone that has configured ones.
func (v *Validator) trusted(zone dnsname.Name) []*dns.DS {
	if v.cfg.KeyState == nil {
		return v.anchors[zone]
	}
	anchors := v.lineageOf(zone, v.cfg.KeyState.of(zone)).anchors()
	return slices.DeleteFunc(anchors, func(ds *dns.DS) bool { return !usableDS(ds, v.cfg.SHA1) })
}

func (r *run) track(zone dnsname.Name, change func(*lineage) []KeyEvent) {
	r.cfg.KeyState.update(zone, func(keys []TrackedKey) ([]TrackedKey, []KeyEvent) {
		l := r.lineageOf(zone, keys)
		events := change(l)
		return l.keys, events
	})
}

// verifyAnchorKeys is verifyKeys for a zone with trust anchors. It learns from the set.
func (r *run) verifyAnchorKeys(s *rrset) ([]*key, Verdict) {
	zone, tracks := s.name, r.observes && len(s.records) <= maxKeys
	// A revocation needs no other key's word (RFC 5011 section 2.1), and holds at once.
	if tracks {
		if revoked := r.signers(s, dns.REVOKE); revoked != nil {
			r.track(zone, func(l *lineage) []KeyEvent { return l.revoke(revoked, r.now) })
		}
	}
	anchors := r.trusted(zone)
	if len(anchors) == 0 {
		// RFC 5011 section 5 would stop validating the zone. We fail closed.
		return nil, bogus(KeyMissing, "%s: all its trust anchors are revoked, so it needs a new one", zone.Display())
	}
	keys, v := r.verifyKeys(s, anchors)
	if tracks && v.Status == Secure {
		r.refreshIn = min(time.Duration(s.verified.OrigTtl)*time.Second, r.signedUntil.Sub(r.now)) / 2
		signers := r.signers(s, 0)
		r.track(zone, func(l *lineage) []KeyEvent { return l.observe(dnskeys(s), signers, r.now, r.cfg.HoldDown) })
	}
	return keys, v
}

// withoutRevoked is needed because an earlier key set can be replayed, which shows a
// revoked key as good (RFC 5011 section 2.1).
func (v *Validator) withoutRevoked(zone dnsname.Name, keys []*key) []*key {
	if v.cfg.KeyState == nil || v.anchors[zone] == nil {
		return keys
	}
	l := v.lineageOf(zone, v.cfg.KeyState.of(zone))
	ours := l.ours()
	return slices.DeleteFunc(keys, func(k *key) bool {
		t := ours[k.digest(zone, dns.SHA256)]
		return t != nil && t.Status == KeyRevoked
	})
}

func dnskeys(s *rrset) (all []*dns.DNSKEY) {
	for _, rr := range s.records {
		if rr, ok := rr.(*dns.DNSKEY); ok {
			all = append(all, rr)
		}
	}
	return all
}

// signers returns the trusted keys of a DNSKEY set that have signed it, and whose
// REVOKE bit is as in revoke.
func (r *run) signers(s *rrset, revoke uint16) (found []*dns.DNSKEY) {
	anchors, signedUntil := r.trusted(s.name), r.signedUntil
	defer func() { r.signedUntil = signedUntil }()
	for _, rr := range dnskeys(s) {
		unrevoked := *rr
		unrevoked.Flags &^= dns.REVOKE
		if rr.Flags&dns.REVOKE != revoke {
			continue
		}
		k, plain := newKey(rr), newKey(&unrevoked)
		if k.verify == nil || !slices.ContainsFunc(anchors, func(ds *dns.DS) bool {
			return plain.isNamedBy(s.name, ds)
		}) {
			continue
		}
		own := *s
		own.records = slices.Clone(s.records)
		data, err := own.canonicalData()
		if err == nil && slices.ContainsFunc(s.sigs, func(sig *dns.RRSIG) bool {
			return sig.KeyTag == k.tag && sig.Algorithm == k.algorithm && dnsname.Of(sig.SignerName) == s.name &&
				r.verifyOne(&own, s.name, sig, []*key{k}, data).Status == Secure
		}) {
			found = append(found, rr)
		}
	}
	return found
}

// AnchorZones returns the zones that have trust anchors.
func (v *Validator) AnchorZones() (zones []string) {
	for _, zone := range slices.SortedFunc(maps.Keys(v.anchors), dnsname.Compare) {
		zones = append(zones, zone.String())
	}
	return zones
}

// AnchorKeys counts a zone's trust anchors by their status. KeyConfigured and
// KeyValid are those in force.
func (v *Validator) AnchorKeys(zone string) map[KeyStatus]int {
	name := dnsname.Of(zone)
	counts := map[KeyStatus]int{KeyConfigured: 0, KeyPending: 0, KeyValid: 0, KeyRevoked: 0}
	for _, ds := range v.trusted(name) {
		if slices.Contains(v.anchors[name], ds) {
			counts[KeyConfigured]++
		} else {
			counts[KeyValid]++
		}
	}
	if v.cfg.KeyState != nil {
		l := v.lineageOf(name, v.cfg.KeyState.of(name))
		ours := l.ours()
		for _, t := range l.keys {
			if t.Status == KeyPending && vouchedWithin(&t, ours) ||
				t.Status == KeyRevoked && ours[l.digest(&t)] != nil {
				counts[t.Status]++
			}
		}
	}
	return counts
}

// RefreshAnchor fetches the keys of one of AnchorZones, whatever is cached, so that
// a rollover is followed with no client asking. It returns the time until the next
// call is due (RFC 5011 section 2.3), and whether the keys validated.
func (v *Validator) RefreshAnchor(ctx context.Context, zone string) (next time.Duration, _ Verdict) {
	r, name := v.newRun(ctx), dnsname.Of(zone)
	if v.anchors[name] == nil {
		return v.cfg.HoldDown, Verdict{Indeterminate, NoTrustAnchor, "no trust anchor is at " + name.Display()}
	}
	l := r.fetchLink(name)
	return min(max(time.Hour, min(r.refreshIn, DefaultHoldDown/2)), v.cfg.HoldDown/4), l.Verdict
}
