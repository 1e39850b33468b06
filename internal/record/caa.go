package record

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// In miekg/dns, CAA.Value is raw after unpacking, has its escapes after parsing,
// and is unescaped when packed, so a backslash is lost on every hop. This file
// moves CAA data in and out of it without changing a byte.

// maxPackable is the longest CAA.Value that miekg/dns will pack.
const maxPackable = 1025

// CAA is the RDATA of a CAA record, with tag and value as raw bytes.
type CAA struct {
	Flags      uint8
	Tag, Value string
}

// UnpackCAA reads RDATA (RFC 8659 section 4.1).
func UnpackCAA(rdata []byte) (CAA, error) {
	if len(rdata) < 2 || len(rdata) < 2+int(rdata[1]) {
		return CAA{}, errors.New("the data ends before its tag does")
	}
	end := 2 + int(rdata[1])
	return CAA{rdata[0], string(rdata[2:end]), string(rdata[end:])}, nil
}

// Pack returns the RDATA.
func (d CAA) Pack() []byte {
	return append(append([]byte{d.Flags, byte(len(d.Tag))}, d.Tag...), d.Value...)
}

// ParseCAA reads the three fields of a zone file, without quotes.
func ParseCAA(flags, tag, value string) (CAA, error) {
	n, err := strconv.ParseUint(flags, 10, 8)
	if err != nil {
		return CAA{}, fmt.Errorf("the flags are %.20q and must be a number from 0 to 255, usually 0", flags)
	}
	d := CAA{Flags: uint8(n)}
	if d.Tag, err = Unescape(tag); err != nil {
		return CAA{}, err
	}
	if d.Value, err = Unescape(value); err != nil {
		return CAA{}, err
	}
	if d.Tag == "" || len(d.Tag) > 255 || 2+len(d.Tag)+len(d.Value) > 65535 {
		return CAA{}, errors.New("the tag must have 1 to 255 bytes, and the record at most 65535")
	}
	return d, nil
}

// RR returns a record that packs to exactly d: a *dns.CAA if that can.
func (d CAA) RR(h dns.RR_Header) dns.RR {
	h.Rrtype, h.Rdlength = dns.TypeCAA, 0
	value := strings.ReplaceAll(d.Value, `\`, `\\`)
	if len(value) > maxPackable {
		return &dns.RFC3597{Hdr: h, Rdata: hex.EncodeToString(d.Pack())}
	}
	return &dns.CAA{Hdr: h, Flag: d.Flags, Tag: Escape(d.Tag), Value: value}
}

// ReceivedCAA returns the data of a CAA record that was unpacked from the wire.
func ReceivedCAA(rr dns.RR) (CAA, error) { return caaOf(rr, false) }

// CAAOf returns the data of a CAA record from any source. Only unpacking leaves an
// Rdlength that counts each character of the value as a byte.
func CAAOf(rr dns.RR) (CAA, error) {
	d, err := caaOf(rr, false)
	if err != nil || int(rr.Header().Rdlength) == 2+len(d.Tag)+len(d.Value) {
		return d, err
	}
	return caaOf(rr, true)
}

func caaOf(rr dns.RR, escaped bool) (d CAA, err error) {
	switch rr := rr.(type) {
	case *dns.CAA:
		d = CAA{Flags: rr.Flag, Value: rr.Value}
		if d.Tag, err = Unescape(rr.Tag); err == nil && escaped {
			d.Value, err = Unescape(rr.Value)
		}
		return d, err
	case *dns.RFC3597:
		if rdata, err := hex.DecodeString(rr.Rdata); err == nil && rr.Hdr.Rrtype == dns.TypeCAA {
			return UnpackCAA(rdata)
		}
	}
	return CAA{}, errors.New("not a CAA record")
}
