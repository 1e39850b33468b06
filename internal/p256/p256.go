// Package p256 verifies ECDSA P-256 signatures, and does so in about half the time for keys that are used often.
//
// A few keys, such as that of com, sign most of what a resolver sees. Most of a verification is
// multiplying the key's point, which a table of its multiples turns into 32 additions. The arithmetic is
// filippo.io/nistec, the public copy of Go's own. All inputs are public, so time may depend on them.
package p256

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/fips140"
	"crypto/sha256"
	"math/big"
	"sync"
	"sync/atomic"

	"filippo.io/nistec"
)

const (
	scalarBytes = 32

	// usesForTable is high enough that making tables, at the cost of 50 verifications each, is never a burden.
	usesForTable = 2048
	// maxTables take 780 kB each.
	maxTables = 8
)

// table has the key's point times (d+1) * 256^w at [w][d].
type table [scalarBytes][255]nistec.P256Point

// Key is a public key. It is safe for concurrent use.
type Key struct {
	public *ecdsa.PublicKey
	uses   atomic.Int64
	table  atomic.Pointer[table]
}

// ParseKey reads the two coordinates of a point (RFC 6605 section 4). It returns nil if that is not on the curve.
func ParseKey(coordinates []byte) *Key {
	public, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), append([]byte{4}, coordinates...))
	if err != nil {
		return nil
	}
	return &Key{public: public}
}

// Verify reports whether signature, which is r and s, is the key's over the SHA-256 of data.
func (k *Key) Verify(data, signature []byte) bool {
	if len(signature) != 2*scalarBytes {
		return false
	}
	digest := sha256.Sum256(data)
	r, s := new(big.Int).SetBytes(signature[:scalarBytes]), new(big.Int).SetBytes(signature[scalarBytes:])
	if t := k.table.Load(); t != nil {
		return t.verify(digest[:], r, s)
	}
	return ecdsa.Verify(k.public, digest[:], r, s)
}

// Tables bounds the keys that have a table. The zero value is ready.
type Tables struct {
	mu sync.Mutex
	// keys is a ring, in which next is the oldest.
	keys [maxTables]*Key
	next int
}

// CountUse gives a key a table once it has been used often. k may be nil.
func (all *Tables) CountUse(k *Key) {
	// In FIPS mode, only Go's certified module may verify.
	if k == nil || k.uses.Add(1) != usesForTable || fips140.Enabled() {
		return
	}
	t := newTable(k.public)
	all.mu.Lock()
	defer all.mu.Unlock()
	if oldest := all.keys[all.next]; oldest != nil {
		oldest.table.Store(nil)
		oldest.uses.Store(0)
	}
	k.table.Store(t)
	all.keys[all.next], all.next = k, (all.next+1)%maxTables
}

// newTable returns nil for a key that ParseKey would not have taken.
func newTable(public *ecdsa.PublicKey) *table {
	encoded, _ := public.Bytes()
	base, err := nistec.NewP256Point().SetBytes(encoded)
	if err != nil {
		return nil
	}
	t := new(table)
	for w := range t {
		row := &t[w]
		row[0].Set(base)
		for d := 1; d < len(row); d++ {
			row[d].Add(&row[d-1], base)
		}
		base.Add(&row[len(row)-1], base)
	}
	return t
}

var order = elliptic.P256().Params().N

// verify follows FIPS 186-5 section 6.4.2.
func (t *table) verify(digest []byte, r, s *big.Int) bool {
	if r.Sign() <= 0 || s.Sign() <= 0 || r.Cmp(order) >= 0 || s.Cmp(order) >= 0 {
		return false
	}
	inverse := new(big.Int).ModInverse(s, order)
	u, v := new(big.Int).SetBytes(digest), new(big.Int).Mul(r, inverse)
	u.Mul(u, inverse).Mod(u, order)
	v.Mod(v, order)

	sum, err := nistec.NewP256Point().ScalarBaseMult(u.FillBytes(make([]byte, scalarBytes)))
	if err != nil {
		return false
	}
	for i, digit := range v.FillBytes(make([]byte, scalarBytes)) { // The highest comes first.
		if digit > 0 {
			sum.Add(sum, &t[scalarBytes-1-i][digit-1])
		}
	}
	encoded, err := sum.BytesX() // It fails for the point at infinity.
	if err != nil {
		return false
	}
	x := u.SetBytes(encoded)
	return x.Mod(x, order).Cmp(r) == 0
}
