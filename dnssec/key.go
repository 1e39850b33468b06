package dnssec

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	_ "crypto/sha1" // These register their crypto.Hash.
	_ "crypto/sha256"
	_ "crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/big"
	"strings"

	"github.com/cloudflare/circl/sign/ed448"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/p256"
)

// dns.RRSIG.Verify is not used: it lacks Ed448, short RSA moduli and large
// exponents, and it compares names as strings.

func supportedAlgorithm(algorithm uint8, sha1 bool) bool {
	switch algorithm {
	case dns.RSASHA256, dns.RSASHA512, dns.ECDSAP256SHA256, dns.ECDSAP384SHA384, dns.ED25519, dns.ED448:
		return true
	case dns.RSASHA1, dns.RSASHA1NSEC3SHA1:
		return sha1
	}
	return false
}

var digests = map[uint8]crypto.Hash{dns.SHA1: crypto.SHA1, dns.SHA256: crypto.SHA256, dns.SHA384: crypto.SHA384}

func usableDS(ds *dns.DS, sha1 bool) bool {
	return supportedAlgorithm(ds.Algorithm, sha1) && digests[ds.DigestType] != 0
}

func sum(hash crypto.Hash, parts ...[]byte) []byte {
	h := hash.New()
	for _, p := range parts {
		h.Write(p)
	}
	return h.Sum(nil)
}

// key is a DNSKEY.
type key struct {
	tag       uint16
	flags     uint16
	algorithm uint8
	protocol  uint8
	rdata     []byte
	// size is the length that rdata had.
	size int
	// verify is nil if the key is malformed or of an unknown algorithm.
	verify func(data, signature []byte) bool
	// onP256 is set for a valid key on that curve.
	onP256 *p256.Key
}

func newKey(rr *dns.DNSKEY) *key {
	public, _ := base64.StdEncoding.DecodeString(rr.PublicKey) // A bad key matches nothing.
	k := &key{flags: rr.Flags, algorithm: rr.Algorithm, protocol: rr.Protocol}
	k.rdata = append(append(binary.BigEndian.AppendUint16(nil, rr.Flags), rr.Protocol, rr.Algorithm), public...)
	var total uint32 // RFC 4034 appendix B
	for i, b := range k.rdata {
		total += uint32(b) << (8 * (1 - i&1))
	}
	k.tag = uint16(total + total>>16)

	switch public = k.rdata[4:]; rr.Algorithm {
	case dns.RSASHA1, dns.RSASHA1NSEC3SHA1:
		k.verify = rsaVerifier(public, crypto.SHA1)
	case dns.RSASHA256:
		k.verify = rsaVerifier(public, crypto.SHA256)
	case dns.RSASHA512:
		k.verify = rsaVerifier(public, crypto.SHA512)
	case dns.ECDSAP256SHA256:
		k.onP256 = p256.ParseKey(public)
		if k.onP256 != nil {
			k.verify = k.onP256.Verify
		}
	case dns.ECDSAP384SHA384:
		k.verify = p384Verifier(public)
	case dns.ED25519:
		if len(public) == ed25519.PublicKeySize {
			k.verify = func(data, sig []byte) bool { return ed25519.Verify(public, data, sig) }
		}
	case dns.ED448:
		if len(public) == ed448.PublicKeySize {
			k.verify = func(data, sig []byte) bool { return ed448.Verify(public, data, sig, "") }
		}
	}
	return k
}

// flaw says why the key may sign nothing, or returns no reason.
func (k *key) flaw() (Reason, string) {
	switch {
	case k.flags&dns.REVOKE != 0: // RFC 5011 section 2.1
		return KeyMissing, "is revoked"
	case k.flags&dns.ZONE == 0 || k.protocol != 3: // RFC 4034 section 2.1
		return NotZoneKey, "is not a zone key"
	case k.verify == nil:
		return KeyMissing, "is malformed or of an unsupported size"
	}
	return "", ""
}

func (k *key) digest(zone dnsname.Name, digestType uint8) string {
	return hex.EncodeToString(sum(digests[digestType], []byte(zone), k.rdata))
}

func (k *key) matches(zone dnsname.Name, ds *dns.DS) bool {
	return strings.EqualFold(k.digest(zone, ds.DigestType), ds.Digest)
}

// p384Verifier reads a key of RFC 6605 section 4.
func p384Verifier(public []byte) func(data, sig []byte) bool {
	pub, err := ecdsa.ParseUncompressedPublicKey(elliptic.P384(), append([]byte{4}, public...))
	if err != nil {
		return nil
	}
	return func(data, sig []byte) bool {
		half := len(public) / 2
		return len(sig) == len(public) &&
			ecdsa.Verify(pub, sum(crypto.SHA384, data), new(big.Int).SetBytes(sig[:half]),
				new(big.Int).SetBytes(sig[half:]))
	}
}

// digestInfo holds the prefixes of RFC 8017 section 9.2.
var digestInfo = map[crypto.Hash]string{
	crypto.SHA1:   "\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14",
	crypto.SHA256: "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20",
	crypto.SHA512: "\x30\x51\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x03\x05\x00\x04\x40",
}

// rsaVerifier reads a key of RFC 3110 section 2. The exponent is held to 64
// bits, since the cost of a verification grows with it.
func rsaVerifier(public []byte, hash crypto.Hash) func(data, sig []byte) bool {
	if len(public) < 3 {
		return nil
	}
	length, rest := int(public[0]), public[1:]
	if length == 0 {
		length, rest = int(binary.BigEndian.Uint16(rest)), rest[2:]
	}
	if length >= len(rest) {
		return nil
	}
	e, n := new(big.Int).SetBytes(rest[:length]), new(big.Int).SetBytes(rest[length:])
	if n.BitLen() < 512 || n.BitLen() > 4096 || e.BitLen() < 2 || e.BitLen() > 64 || e.Bit(0) == 0 || n.Bit(0) == 0 {
		return nil
	}
	size := (n.BitLen() + 7) / 8
	return func(data, sig []byte) bool {
		s := new(big.Int).SetBytes(sig)
		if len(sig) > size || s.Cmp(n) >= 0 {
			return false
		}
		if n.BitLen() >= 1024 && e.Uint64() <= math.MaxInt32 {
			// Some signers drop leading zeros.
			return rsa.VerifyPKCS1v15(&rsa.PublicKey{N: n, E: int(e.Int64())}, hash, sum(hash, data),
				s.FillBytes(make([]byte, size))) == nil
		}
		// crypto/rsa refuses these keys, and real zones have them. The whole
		// expected block is compared, as RFC 8017 section 8.2.2 prescribes.
		tail := append([]byte("\x00"+digestInfo[hash]), sum(hash, data)...)
		padding := size - 2 - len(tail)
		if padding < 8 {
			return false
		}
		want := append(append([]byte{0, 1}, bytes.Repeat([]byte{0xff}, padding)...), tail...)
		return bytes.Equal(s.Exp(s, e, n).FillBytes(make([]byte, size)), want)
	}
}
