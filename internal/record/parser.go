package record

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/miekg/dns"
)

// HeaderLen is the length of a message's header.
const HeaderLen = 12

var (
	errShort = errors.New("the message ends inside a record")
	errName  = errors.New("a name is too long, or has a bad label or pointer")
)

// Wire is a record with its names uncompressed. Its slices are valid until
// the next call of the Parser that returned it.
type Wire struct {
	Owner       []byte
	Type, Class uint16
	TTL         uint32
	Data        []byte
}

// Parser walks a message. The zero value is ready for Reset and Pack.
type Parser struct {
	msg                 []byte
	off                 int
	owner, data, packed []byte
}

// Reset starts behind the header of msg.
func (p *Parser) Reset(msg []byte) { p.msg, p.off = msg, HeaderLen }

// Offset returns where the next record starts.
func (p *Parser) Offset() int { return p.off }

// Question reads a question, which is a Wire without TTL and data.
func (p *Parser) Question() (r Wire, err error) {
	if p.owner, p.off, err = appendName(p.owner[:0], p.msg, p.off); err != nil {
		return r, err
	}
	fixed := p.msg[p.off:]
	if len(fixed) < 4 {
		return r, errShort
	}
	p.off += 4
	return Wire{Owner: p.owner, Type: binary.BigEndian.Uint16(fixed), Class: binary.BigEndian.Uint16(fixed[2:])}, nil
}

// Record reads a record.
func (p *Parser) Record() (Wire, error) {
	r, err := p.Question()
	if err != nil {
		return r, err
	}
	fixed := p.msg[p.off:]
	if len(fixed) < 6 {
		return r, errShort
	}
	r.TTL = binary.BigEndian.Uint32(fixed)
	start := p.off + 6
	end := start + int(binary.BigEndian.Uint16(fixed[4:]))
	if end > len(p.msg) {
		return r, errShort
	}
	p.off, r.Data = end, p.msg[start:end]
	if layout := layoutOf(r.Type); layout != nil {
		if !p.expand(layout, start, end) {
			return r, fmt.Errorf("the data of %s %s is malformed", NameText(string(r.Owner)), dns.Type(r.Type))
		}
		r.Data = p.data
	}
	return r, nil
}

func (p *Parser) expand(layout []int, off, end int) bool {
	p.data = p.data[:0]
	for _, field := range layout {
		if field == name || field == keptName {
			var err error
			if p.data, off, err = appendName(p.data, p.msg[:end], off); err != nil {
				return false
			}
			continue
		}
		n := fieldLen(field, p.msg[off:end])
		if n < 0 {
			return false
		}
		p.data = append(p.data, p.msg[off:off+n]...)
		off += n
	}
	return off == end && len(p.data) <= dns.MaxMsgSize
}

// Pack converts rr, which it does not change.
func (p *Parser) Pack(rr dns.RR) (Wire, error) {
	// dns.PackRR would write to the header of a record that is not ours.
	m := dns.Msg{Answer: []dns.RR{rr}}
	packed, err := m.PackBuffer(p.packed[:cap(p.packed)])
	if err != nil {
		return Wire{}, fmt.Errorf("%s %s has no wire form: %w", rr.Header().Name, dns.Type(rr.Header().Rrtype), err)
	}
	p.packed = packed
	p.Reset(packed)
	return p.Record()
}

// appendName appends the name at off, and returns the offset behind it.
func appendName(dst, msg []byte, off int) (_ []byte, next int, _ error) {
	start := len(dst)
	for jumps := 0; off < len(msg); {
		n := int(msg[off])
		switch {
		case n < 64:
			if off+1+n > len(msg) {
				return dst, 0, errShort
			}
			dst = append(dst, msg[off:off+1+n]...)
			off += 1 + n
			if len(dst)-start > 255 {
				return dst, 0, errName
			}
			if n > 0 {
				continue
			}
			if jumps == 0 {
				next = off
			}
			return dst, next, nil
		case n >= 0xC0 && off+1 < len(msg):
			if jumps++; jumps == 1 {
				next = off + 2
			}
			target := (n&0x3F)<<8 | int(msg[off+1])
			if target >= off || jumps > 127 {
				return dst, 0, errName
			}
			off = target
		default:
			return dst, 0, errName
		}
	}
	return dst, 0, errShort
}
