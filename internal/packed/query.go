// Package packed is queries and replies whose names and data stay in wire form.
// Caches and zones make a Reply of what they have stored, without copying it. That
// is then written to the wire, or unpacked for the plugin chain.
package packed

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/cookie"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// The flags of a header (RFC 1035 section 4.1.1, RFC 4035 section 3), and that of an OPT record.
const (
	flagQR = 1 << 15
	flagAA = 1 << 10
	flagTC = 1 << 9
	flagRD = 1 << 8
	flagRA = 1 << 7
	flagAD = 1 << 5
	flagCD = 1 << 4
	flagDO = 1 << 15
)

const (
	// questionFixed is the length of a question without its name.
	questionFixed = 4
	// recordFixed is the length of a record without its owner and data.
	recordFixed  = 10
	emptyOPT     = 1 + recordFixed
	optionHeader = 4
)

// Query is what decides the reply to a question of class IN.
type Query struct {
	Name       dnsname.Name
	Type       uint16
	RD, CD, AD bool
	EDNS, DO   bool
	// Size is the UDP size in the OPT record.
	Size uint16

	// The rest is set by Parse alone, and points into the message.
	Cookie   []byte
	id       uint16
	question []byte
}

// QueryOf describes a message with one question, whose name is name.
func QueryOf(name dnsname.Name, m *dns.Msg) Query {
	q := Query{
		Name: name, Type: m.Question[0].Qtype, RD: m.RecursionDesired, CD: m.CheckingDisabled, AD: m.AuthenticatedData,
	}
	if opt := m.IsEdns0(); opt != nil {
		q.EDNS, q.DO, q.Size = true, opt.Do(), opt.UDPSize()
	}
	return q
}

// Parse reads a query of the everyday kind: for data of class IN, with a name that needs
// no escapes, and with no EDNS option but a cookie. It reports false for any other
// message, valid or not.
func (q *Query) Parse(wire []byte) bool {
	if len(wire) < record.HeaderLen {
		return false
	}
	const oneQuestion = 1 << 48
	flags, counts := binary.BigEndian.Uint16(wire[2:]), binary.BigEndian.Uint64(wire[4:])
	if flags&^(flagRD|flagAD|flagCD) != 0 || counts&^1 != oneQuestion {
		return false
	}
	body := wire[record.HeaderLen:]
	nameLen := record.NameLen(body)
	if nameLen < 0 || len(body) < nameLen+questionFixed {
		return false
	}
	*q = Query{
		Type: binary.BigEndian.Uint16(body[nameLen:]), RD: flags&flagRD != 0, CD: flags&flagCD != 0,
		AD: flags&flagAD != 0, EDNS: counts&1 != 0, id: binary.BigEndian.Uint16(wire),
		question: body[:nameLen+questionFixed],
	}
	if binary.BigEndian.Uint16(body[nameLen+2:]) != dns.ClassINET || !record.IsData(q.Type) {
		return false
	}
	if rest := body[len(q.question):]; q.EDNS && !q.parseOPT(rest) || !q.EDNS && len(rest) > 0 {
		return false
	}
	q.Name = plainName(body[:nameLen])
	return q.Name != ""
}

func (q *Query) parseOPT(wire []byte) bool {
	if len(wire) < emptyOPT || wire[0] != 0 || binary.BigEndian.Uint16(wire[1:]) != dns.TypeOPT {
		return false
	}
	flags, options := binary.BigEndian.Uint32(wire[5:]), wire[emptyOPT:]
	if flags&^flagDO != 0 || int(binary.BigEndian.Uint16(wire[9:])) != len(options) {
		return false
	}
	q.Size, q.DO = binary.BigEndian.Uint16(wire[3:]), flags != 0
	if len(options) == 0 {
		return true
	}
	if len(options) < optionHeader || binary.BigEndian.Uint16(options) != dns.EDNS0COOKIE {
		return false
	}
	q.Cookie = options[optionHeader:]
	return int(binary.BigEndian.Uint16(options[2:])) == len(q.Cookie) && cookie.WellFormed(q.Cookie)
}

// plainName returns a valid name in lower case, or "" if its text might need an escape.
// CoreDNS routes queries by that text.
func plainName(wire []byte) dnsname.Name {
	var lower [dnsname.MaxLen]byte
	nextLabel := 0
	for i, c := range wire {
		c = record.Lower(c)
		switch {
		case i == nextLabel:
			nextLabel += 1 + int(c)
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9', c == '-', c == '_':
		default:
			return ""
		}
		lower[i] = c
	}
	return dnsname.Name(lower[:len(wire)])
}
