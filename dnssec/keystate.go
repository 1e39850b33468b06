package dnssec

import (
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// KeyStatus is where a key of a trust anchor's zone stands (RFC 5011 section 4).
type KeyStatus string

// The statuses. A valid key that the zone no longer publishes stays valid.
const (
	// KeyConfigured is trusted only as long as the configuration names it.
	KeyConfigured KeyStatus = "configured"
	// KeyPending is new, and waits for its hold-down time to pass.
	KeyPending KeyStatus = "pending"
	// KeyValid has been learnt, and is trusted.
	KeyValid KeyStatus = "valid"
	// KeyRevoked is never trusted again, whatever the configuration says.
	KeyRevoked KeyStatus = "revoked"
)

// TrackedKey is what is known of one key.
type TrackedKey struct {
	Zone string `json:"zone"`
	// Tag, Flags, Algorithm and PublicKey are of the key without its REVOKE bit.
	Tag       uint16    `json:"tag"`
	Flags     uint16    `json:"flags"`
	Algorithm uint8     `json:"algorithm"`
	PublicKey string    `json:"public_key"`
	Status    KeyStatus `json:"status"`
	Since     time.Time `json:"since"`
	// VouchedBy has the SHA-256 DS digests of the trusted keys that have signed for
	// it. A learnt key counts only while those lead back to a configured anchor, so
	// replacing a zone's anchors also drops what was learnt from them.
	VouchedBy []string `json:"vouched_by,omitempty"`
}

func (t *TrackedKey) key() *key {
	return newKey(&dns.DNSKEY{Flags: t.Flags, Protocol: 3, Algorithm: t.Algorithm, PublicKey: t.PublicKey})
}

// KeyState is what validators have learnt of the rollovers of their trust anchors.
// Validators with different anchors can share one. The zero value keeps it in
// memory. It is safe for concurrent use.
type KeyState struct {
	mu   sync.Mutex
	keys []TrackedKey
	// file is nil for a state in memory. unsaved says that writing it has failed.
	file      *keyFile
	unsaved   bool
	listeners map[*func(KeyEvent)]struct{}
}

// KeyEvent is a change of a key's status, or with Err a failure to store the state.
type KeyEvent struct {
	Key TrackedKey
	// Dropped says that a pending key is no longer published, or lost its vouchers.
	Dropped bool
	Err     error
}

// Listen has f told of every event until stop is called. When a key is revoked,
// f should flush what has been validated in its zone.
func (s *KeyState) Listen(f func(KeyEvent)) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners == nil {
		s.listeners = map[*func(KeyEvent)]struct{}{}
	}
	s.listeners[&f] = struct{}{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.listeners, &f)
	}
}

// Adopt takes over what an earlier state knows and s does not: its revocations, and
// unless revokedOnly is set, the keys that it has learnt.
func (s *KeyState) Adopt(earlier *KeyState, revokedOnly bool) {
	earlier.mu.Lock()
	known := slices.Clone(earlier.keys)
	earlier.mu.Unlock()
	for _, t := range known {
		if revokedOnly && t.Status != KeyRevoked {
			continue
		}
		t.VouchedBy = slices.Clone(t.VouchedBy)
		s.update(dnsname.Of(t.Zone), func(keys []TrackedKey) (_ []TrackedKey, events []KeyEvent) {
			i := slices.IndexFunc(keys, func(own TrackedKey) bool {
				return own.Flags == t.Flags && own.Algorithm == t.Algorithm && own.PublicKey == t.PublicKey
			})
			if i >= 0 && (t.Status != KeyRevoked || keys[i].Status == KeyRevoked) {
				return keys, nil
			}
			if i >= 0 {
				keys = slices.Delete(keys, i, i+1)
			}
			if t.Status == KeyRevoked {
				events = []KeyEvent{{Key: t}}
			}
			return append(keys, t), events
		})
	}
}

// of returns a copy of the keys of a zone.
func (s *KeyState) of(zone dnsname.Name) []TrackedKey {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ofLocked(zone)
}

func (s *KeyState) ofLocked(zone dnsname.Name) (keys []TrackedKey) {
	for _, t := range s.keys {
		if t.Zone == zone.String() {
			t.VouchedBy = slices.Clone(t.VouchedBy)
			keys = append(keys, t)
		}
	}
	return keys
}

// update replaces the keys of a zone with what change makes of them, and stores
// the outcome. It holds in memory even if that fails, so a revocation is never lost
// to a full disk while the process runs.
func (s *KeyState) update(zone dnsname.Name, change func([]TrackedKey) ([]TrackedKey, []KeyEvent)) {
	s.mu.Lock()
	keys, events := change(s.ofLocked(zone))
	if !reflect.DeepEqual(keys, s.ofLocked(zone)) {
		s.keys = append(slices.DeleteFunc(s.keys, func(t TrackedKey) bool { return t.Zone == zone.String() }), keys...)
		s.unsaved = true
	}
	if s.unsaved && s.file != nil {
		err := s.file.write(s.keys)
		s.unsaved = err != nil
		if err != nil {
			events = append(events, KeyEvent{Err: err})
		}
	}
	listeners := slices.Collect(maps.Keys(s.listeners))
	s.mu.Unlock()

	for _, event := range events {
		for _, f := range listeners {
			(*f)(event)
		}
	}
}
