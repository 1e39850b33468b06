package p256

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"math/big"
	"slices"
	"testing"

	"filippo.io/nistec"
)

func number(n int64) *big.Int { return big.NewInt(n) }

func reduced(n *big.Int) *big.Int { return n.Mod(n, order) }

func timesGenerator(t testing.TB, n *big.Int) *nistec.P256Point {
	p, err := nistec.NewP256Point().ScalarBaseMult(n.FillBytes(make([]byte, scalarBytes)))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// agree compares a table's verdict with that of Go's own code, and returns it.
func agree(t testing.TB, k *Key, tab *table, e, r, s *big.Int) bool {
	digest := e.FillBytes(make([]byte, scalarBytes))
	got, want := tab.verify(digest, r, s), ecdsa.Verify(k.public, digest, r, s)
	if got != want {
		t.Fatalf("e %x, r %x, s %x: %v, expected %v", e, r, s, got, want)
	}
	return got
}

// checkScalars makes the signature whose verification multiplies the generator by u and the key by v.
func checkScalars(t testing.TB, private *big.Int, k *Key, tab *table, u, v *big.Int) {
	x, err := timesGenerator(t, reduced(new(big.Int).Add(u, new(big.Int).Mul(v, private)))).BytesX()
	r := number(1) // The sum may be the point at infinity, for which no r is right.
	if err == nil {
		r = reduced(new(big.Int).SetBytes(x))
	}
	s := reduced(new(big.Int).Mul(r, new(big.Int).ModInverse(v, order)))
	e := reduced(new(big.Int).Mul(u, s))
	if agree(t, k, tab, e, r, s) != (err == nil) {
		t.Fatalf("u %x, v %x: the wrong verdict", u, v)
	}
	for _, change := range []*big.Int{number(1), order} {
		agree(t, k, tab, e, new(big.Int).Add(r, change), s)
		agree(t, k, tab, e, r, new(big.Int).Add(s, change))
	}
	agree(t, k, tab, new(big.Int).Add(e, number(1)), r, s)
	agree(t, k, tab, e, r, new(big.Int).Sub(order, s))
}

// Small keys and scalars make additions that double a point or reach infinity.
func TestEdgesAgreeWithGo(t *testing.T) {
	edges := []*big.Int{new(big.Int).Lsh(number(1), 252), new(big.Int).Lsh(number(1), 255)}
	for _, n := range []int64{1, 2, 255, 256, 257} {
		edges = append(edges, number(n), new(big.Int).Sub(order, number(n)))
	}
	for _, private := range edges[:6] {
		k := ParseKey(timesGenerator(t, private).Bytes()[1:])
		tab := newTable(k.public)
		for _, u := range append(edges, number(0)) {
			for _, v := range edges {
				checkScalars(t, private, k, tab, u, v)
			}
			agree(t, k, tab, u, number(0), u)
			agree(t, k, tab, u, u, number(0))
			agree(t, k, tab, u, order, order)
		}
	}
}

func FuzzVerify(f *testing.F) {
	hash := func(s string) []byte { sum := sha256.Sum256([]byte(s)); return sum[:] }
	private := reduced(new(big.Int).SetBytes(hash("key")))
	k := ParseKey(timesGenerator(f, private).Bytes()[1:])
	tab := newTable(k.public)
	for i := range 100 {
		f.Add(hash(string(rune(i))), hash(string(rune(i+100))))
	}
	f.Fuzz(func(t *testing.T, a, b []byte) {
		u, v := reduced(new(big.Int).SetBytes(a)), reduced(new(big.Int).SetBytes(b))
		agree(t, k, tab, u, u, v)
		if v.Sign() > 0 {
			checkScalars(t, private, k, tab, u, v)
		}
	})
}

func TestLimitTables(t *testing.T) {
	var (
		all  Tables
		keys []*Key
	)
	data := []byte("data")
	digest := sha256.Sum256(data)
	for range maxTables + 2 {
		private, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		encoded, _ := private.PublicKey.Bytes()
		r, s, _ := ecdsa.Sign(rand.Reader, private, digest[:])
		signature := slices.Concat(r.FillBytes(make([]byte, scalarBytes)), s.FillBytes(make([]byte, scalarBytes)))
		k := ParseKey(encoded[1:])
		k.uses.Store(usesForTable - 2)
		for range 3 {
			all.CountUse(k)
			if !k.Verify(data, signature) || k.Verify(data[1:], signature) || k.Verify(data, signature[1:]) {
				t.Fatal("a wrong verdict")
			}
		}
		keys = append(keys, k)
	}
	for i, k := range keys {
		if has := k.table.Load() != nil; has != (i >= 2) {
			t.Errorf("key %d has a table: %v", i, has)
		}
	}
	if ParseKey(make([]byte, 2*scalarBytes)) != nil {
		t.Error("a point off the curve was taken")
	}
}
