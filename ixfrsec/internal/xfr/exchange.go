// Package xfr is the client side of SOA queries, zone transfers (RFC 1995, RFC
// 5936) and NOTIFY (RFC 1996), with TSIG (RFC 8945) and EDNS EXPIRE (RFC 7314).
package xfr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// ErrMalformed is returned for a reply that breaks the protocol.
var ErrMalformed = errors.New("malformed reply")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrMalformed, fmt.Errorf(format, args...))
}

// RcodeError is a reply with an error code.
type RcodeError struct {
	Rcode int
	tsig  int
	key   string
}

// ByPolicy reports whether the peer took the request as authentic, and will not
// answer requests of its kind.
func (e *RcodeError) ByPolicy() bool {
	return e.tsig == 0 && (e.Rcode == dns.RcodeRefused || e.Rcode == dns.RcodeNotImplemented ||
		e.Rcode == dns.RcodeNotAuth)
}

func rcodeText(rcode int) string {
	if s, ok := dns.RcodeToString[rcode]; ok {
		return s
	}
	return fmt.Sprintf("rcode %d", rcode)
}

func (e *RcodeError) Error() string {
	codes, hint := rcodeText(e.Rcode), ""
	if e.tsig != 0 {
		codes += ", " + rcodeText(e.tsig)
	}
	switch {
	case e.tsig == dns.RcodeBadKey:
		hint = fmt.Sprintf(": it does not know key %q with this algorithm, or does not accept it here", e.key)
	case e.tsig == dns.RcodeBadSig:
		hint = fmt.Sprintf(": it has another secret for key %q", e.key)
	case e.tsig == dns.RcodeBadTime:
		hint = ": its clock and ours are more than 5 minutes apart"
	case e.Rcode == dns.RcodeRefused || e.Rcode == dns.RcodeNotAuth:
		hint = ": check that it serves the zone, and allows our address and key"
	}
	return fmt.Sprintf("refused (%s)%s", codes, hint)
}

// exchange is one request and the messages that answer it.
type exchange struct {
	origin  dnsname.Name
	id      uint16
	opcode  int
	qtype   uint16
	session *session
	parser  record.Parser

	messages      int
	authoritative bool
	expire        *uint32
}

// newExchange returns the packed and signed request too.
func newExchange(m *dns.Msg, origin dnsname.Name, key *Key) (*exchange, []byte, error) {
	m.Id = dns.Id()
	e := &exchange{origin: origin, id: m.Id, opcode: m.Opcode, qtype: m.Question[0].Qtype}
	packed, err := m.Pack()
	if err == nil && key != nil {
		e.session = newSession(key)
		packed = e.session.sign(packed, time.Now())
	}
	return e, packed, err
}

// answers reports whether msg claims to answer the request.
func (e *exchange) answers(msg []byte) bool {
	return len(msg) >= record.HeaderLen && binary.BigEndian.Uint16(msg) == e.id && msg[2]&0x80 != 0 &&
		int(msg[2]>>3&0xF) == e.opcode
}

// authentic returns an error unless all messages so far are covered by a signature.
func (e *exchange) authentic() error {
	if e.session != nil && e.session.unsigned > 0 {
		return errors.New("the last message is not signed")
	}
	return nil
}

// take checks a message, and hands its answer section to each. What each
// gathers counts only once take and authentic have succeeded.
func (e *exchange) take(msg []byte, each func(record.Wire) error) error {
	if !e.answers(msg) {
		return malformed("the message does not answer our request")
	}
	count := func(section int) int { return int(binary.BigEndian.Uint16(msg[4+2*section:])) }
	rcode := int(msg[3] & 0xF)
	if rcode == dns.RcodeSuccess && msg[2]&0x02 != 0 {
		return malformed("the message is truncated")
	}
	if e.messages++; e.messages == 1 {
		e.authoritative = msg[2]&0x04 != 0
	}
	p := &e.parser
	p.Reset(msg)
	for range count(0) {
		q, err := p.Question()
		if err != nil {
			return malformed("%w", err)
		}
		// Some primaries answer IXFR with the question of an AXFR.
		sameType := q.Type == e.qtype || q.Type == dns.TypeAXFR && e.qtype == dns.TypeIXFR
		if !sameType || record.Fold(string(q.Owner)) != string(e.origin) {
			return malformed("the message has another question")
		}
	}
	var sig *signature
	signed, total := msg, count(1)+count(2)+count(3)
	for i := range total {
		start := p.Offset()
		r, err := p.Record()
		switch {
		case err != nil:
			return malformed("%w", err)
		case i < count(1):
			if rcode == dns.RcodeSuccess {
				err = each(r)
			}
		case r.Type == dns.TypeOPT:
			rcode |= int(r.TTL>>24) << 4
			e.options(r.Data)
		case r.Type == dns.TypeTSIG:
			if i != total-1 || count(3) == 0 {
				return malformed("the TSIG record is not the last")
			}
			signed = msg[:start]
			sig, err = parseSignature(r)
		}
		if err != nil {
			return err
		}
	}
	if rcode != dns.RcodeSuccess {
		refusal := &RcodeError{Rcode: rcode}
		if sig != nil {
			refusal.tsig, refusal.key = sig.errorCode(), sig.name.Display()
		}
		return refusal
	}
	if e.session != nil {
		return e.session.check(signed, sig, time.Now())
	}
	return nil
}

func (e *exchange) options(data []byte) {
	for len(data) >= 4 {
		code, end := binary.BigEndian.Uint16(data), 4+int(binary.BigEndian.Uint16(data[2:]))
		if end > len(data) {
			return
		}
		if code == dns.EDNS0EXPIRE && end == 8 && e.expire == nil {
			e.expire = new(binary.BigEndian.Uint32(data[4:]))
		}
		data = data[end:]
	}
}

// serialOf returns the serial of r, if it is the zone's SOA.
func serialOf(r record.Wire, origin dnsname.Name) (serial uint32, ok bool) {
	if r.Type != dns.TypeSOA || r.Class != dns.ClassINET || record.Fold(string(r.Owner)) != string(origin) {
		return 0, false
	}
	return record.SOA(r.Data).Serial(), true
}

func question(origin dnsname.Name, qtype uint16) *dns.Msg {
	return &dns.Msg{Question: []dns.Question{{Name: origin.String(), Qtype: qtype, Qclass: dns.ClassINET}}}
}
