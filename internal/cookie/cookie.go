// Package cookie makes and checks DNS server cookies (RFC 7873) in the form of
// RFC 9018, which all servers that share a secret accept from each other.
package cookie

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dchest/siphash"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

const (
	// clientLen is the length of a client cookie.
	clientLen = 8
	// fullLen is the length of both cookies.
	fullLen = clientLen + 16

	version = 1
	// A cookie's time may lie this far back or ahead (RFC 9018 section 4.3).
	maxAge  = time.Hour
	maxSkew = 5 * time.Minute

	maxFile = 4 << 10
	// maxSecrets bounds the hashes that a forged cookie costs.
	maxSecrets = 8
)

type secret [16]byte

// Secrets is one or more secrets. The first makes cookies, and all are accepted,
// so that a new one can be rolled out. Printing it shows none of them.
type Secrets struct{ all []secret }

func (Secrets) String() string { return "cookie secrets" }

// Random returns a new secret.
func Random() Secrets {
	var s secret
	_, _ = rand.Read(s[:]) // It never fails.
	return Secrets{[]secret{s}}
}

// Read reads a file of secrets, each a line of 32 hex digits. "#" starts a
// comment. No error quotes the content.
func Read(path string) (Secrets, error) {
	text, err := textfile.Read(path, maxFile)
	if err != nil {
		return Secrets{}, err
	}
	var s Secrets
	for i, line := range strings.Split(string(text), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		raw, err := hex.DecodeString(line)
		if err != nil || len(raw) != len(secret{}) {
			return Secrets{}, fmt.Errorf(`%s:%d: expected 32 hex digits, as "openssl rand -hex 16" prints them`,
				path, i+1)
		}
		s.all = append(s.all, secret(raw))
	}
	if len(s.all) == 0 || len(s.all) > maxSecrets {
		return Secrets{}, fmt.Errorf("%s has %d secrets, expected 1 to %d", path, len(s.all), maxSecrets)
	}
	return s, nil
}

// WellFormed reports whether a COOKIE option has a legal length (RFC 7873 section 5.2.2).
func WellFormed(option []byte) bool {
	return len(option) == clientLen || len(option) >= clientLen+8 && len(option) <= clientLen+32
}

// Reply returns the COOKIE option that answers a well-formed one.
func (s Secrets) Reply(option []byte, client netip.Addr, now time.Time) []byte {
	reply := append(append(make([]byte, 0, fullLen), option[:clientLen]...), version, 0, 0, 0)
	reply = binary.BigEndian.AppendUint32(reply, uint32(now.Unix()))
	return s.all[0].appendHash(reply, client)
}

// Valid reports whether a COOKIE option proves that the client gets our replies.
func (s Secrets) Valid(option []byte, client netip.Addr, now time.Time) bool {
	if len(option) != fullLen || option[clientLen] != version {
		return false
	}
	age := time.Duration(int32(uint32(now.Unix())-binary.BigEndian.Uint32(option[12:]))) * time.Second
	if age > maxAge || age < -maxSkew {
		return false
	}
	return slices.ContainsFunc(s.all, func(key secret) bool {
		return subtle.ConstantTimeCompare(key.appendHash(option[:16:16], client), option) == 1
	})
}

// appendHash completes the first 16 bytes of an option (RFC 9018 section 4.4).
func (key secret) appendHash(start []byte, client netip.Addr) []byte {
	input := append(append(make([]byte, 0, 32), start...), client.Unmap().AsSlice()...)
	hash := siphash.Hash(binary.LittleEndian.Uint64(key[:]), binary.LittleEndian.Uint64(key[8:]), input)
	return binary.LittleEndian.AppendUint64(start, hash)
}
