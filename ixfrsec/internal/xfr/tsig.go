package xfr

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

const (
	// fudge is the clock skew that we allow, in seconds (RFC 8945 section 10).
	fudge = 300
	// maxUnsigned is the most messages in a row without TSIG (RFC 8945 section 5.3.1).
	maxUnsigned = 99
)

// Algorithms has the supported TSIG algorithms.
var Algorithms = map[string]func() hash.Hash{
	dns.HmacSHA1: sha1.New, dns.HmacSHA224: sha256.New224, dns.HmacSHA256: sha256.New,
	dns.HmacSHA384: sha512.New384, dns.HmacSHA512: sha512.New,
}

// Key is a TSIG key with one of Algorithms.
type Key struct {
	Name, Algorithm dnsname.Name
	Secret          []byte
}

// signature is a TSIG record (RFC 8945 section 4.2).
type signature struct {
	name, algorithm dnsname.Name
	// timers is the time signed and the fudge; trailer is the error and the other data.
	timers, mac, originalID, trailer string
}

func parseSignature(r record.Wire) (*signature, error) {
	data := string(r.Data)
	n := record.NameLen(data)
	if n < 0 || len(data) < n+10 || len(data) < n+10+int(record.Uint16(data[n+8:]))+6 {
		return nil, errors.New("the TSIG record is malformed")
	}
	end := n + 10 + int(record.Uint16(data[n+8:]))
	return &signature{
		name: dnsname.Name(record.Fold(string(r.Owner))), algorithm: dnsname.Name(record.Fold(data[:n])),
		timers: data[n : n+8], mac: data[n+10 : end], originalID: data[end : end+2], trailer: data[end+2:],
	}, nil
}

func (s *signature) errorCode() int { return int(record.Uint16(s.trailer)) }

// session signs one request and checks the messages that answer it. The TSIG
// code of miekg/dns cannot take unsigned messages between signed ones.
type session struct {
	key      *Key
	digest   hash.Hash
	verified bool
	unsigned int
}

func newSession(key *Key) *session {
	return &session{key: key, digest: hmac.New(Algorithms[key.Algorithm.String()], key.Secret)}
}

func (s *session) write(parts ...string) {
	for _, p := range parts {
		s.digest.Write([]byte(p))
	}
}

const classAnyNoTTL = "\x00\xff\x00\x00\x00\x00"

// chain starts the digest of the next message with the last MAC.
func (s *session) chain(mac []byte) {
	s.digest.Reset()
	s.digest.Write(binary.BigEndian.AppendUint16(nil, uint16(len(mac))))
	s.digest.Write(mac)
}

// sign returns the packed request with a TSIG record.
func (s *session) sign(msg []byte, now time.Time) []byte {
	const noError = "\x00\x00\x00\x00"
	timers := binary.BigEndian.AppendUint64(nil, uint64(now.Unix())<<16|fudge)
	s.digest.Write(msg)
	s.write(string(s.key.Name), classAnyNoTTL, string(s.key.Algorithm), string(timers), noError)
	mac := s.digest.Sum(nil)
	s.chain(mac)

	data := binary.BigEndian.AppendUint16(append([]byte(s.key.Algorithm), timers...), uint16(len(mac)))
	data = append(append(append(data, mac...), msg[:2]...), noError...)
	msg = binary.BigEndian.AppendUint16(append(msg, s.key.Name...), dns.TypeTSIG)
	msg = binary.BigEndian.AppendUint16(append(msg, classAnyNoTTL...), uint16(len(data)))
	msg[11]++ // This is ARCOUNT.
	return append(msg, data...)
}

// check takes the next message, without its signature if it has one.
func (s *session) check(msg []byte, sig *signature, now time.Time) error {
	name := s.key.Name.Display()
	if sig == nil {
		if !s.verified {
			return fmt.Errorf("the reply is not signed, expected key %q", name)
		}
		if s.unsigned++; s.unsigned > maxUnsigned {
			return fmt.Errorf("more than %d messages in a row are not signed", maxUnsigned)
		}
		s.digest.Write(msg)
		return nil
	}
	if sig.name != s.key.Name || sig.algorithm != s.key.Algorithm {
		return fmt.Errorf("the reply is signed with key %q (%s), expected %q (%s)",
			sig.name.Display(), sig.algorithm.Display(), name, s.key.Algorithm.Display())
	}
	s.write(sig.originalID)
	s.digest.Write(msg[2:10])
	s.digest.Write(binary.BigEndian.AppendUint16(nil, binary.BigEndian.Uint16(msg[10:])-1))
	s.digest.Write(msg[record.HeaderLen:])
	if s.verified {
		s.write(sig.timers)
	} else {
		s.write(string(sig.name), classAnyNoTTL, string(sig.algorithm), sig.timers, sig.trailer)
	}
	mac := s.digest.Sum(nil)
	if !hmac.Equal(mac, []byte(sig.mac)) {
		return fmt.Errorf("the reply's signature with key %q is wrong (BADSIG)", name)
	}
	signed := int64(record.Uint16(sig.timers))<<32 | int64(record.Uint32(sig.timers[2:]))
	if skew := max(signed-now.Unix(), now.Unix()-signed); skew > int64(record.Uint16(sig.timers[6:])) {
		return fmt.Errorf("the reply was signed %d seconds off our clock (BADTIME)", skew)
	}
	s.verified, s.unsigned = true, 0
	s.chain(mac)
	return nil
}
