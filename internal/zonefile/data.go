package zonefile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/record"
)

// data reads a record's data. fault says what is wrong with a record that can be read all the same.
func (r *reader) data(h dns.RR_Header, fields []field, origin string) (rr dns.RR, fault, err error) {
	if (h.Rrtype == dns.TypeA || h.Rrtype == dns.TypeAAAA) && len(fields) > 0 && !isGeneric(fields) {
		rr, err = address(h, fields)
		return rr, nil, err
	}
	wire, fault := checkedData(h, fields, origin)
	if fault == nil {
		return recordOf(h, wire), nil, nil
	}
	rr, err = r.lenientData(h, fields, origin)
	if err == nil {
		return rr, fault, nil
	}
	// For these the lenient reader knows the likely slip, and so has the better message.
	if h.Rrtype == dns.TypeCAA || len(fields) < max(1, fieldCounts[h.Rrtype]) || errors.Is(err, ErrBadName) ||
		errors.Is(err, ErrNoOrigin) {
		return nil, nil, err
	}
	return nil, nil, fault
}

func isGeneric(fields []field) bool {
	return len(fields) > 0 && !fields[0].quoted && string(fields[0].text) == `\#`
}

func checkedData(h dns.RR_Header, fields []field, origin string) (wire []byte, err error) {
	if isGeneric(fields) {
		if wire, err = genericData(fields[1:]); err == nil {
			err = record.Check(h.Rrtype, wire)
		}
	} else {
		words := make([]record.Word, len(fields))
		for i, f := range fields {
			words[i] = record.Word{Text: string(f.text), Joined: f.joined}
		}
		wire, err = record.ParseData(h.Rrtype, words,
			func(name string) (string, error) { return absolute(name, origin) })
	}
	if err != nil {
		return nil, wrongData(h, err)
	}
	return wire, nil
}

func wrongData(h dns.RR_Header, err error) error {
	return fmt.Errorf("the data of the %s record is wrong: %w", dns.Type(h.Rrtype), err)
}

// genericData reads what follows \# (RFC 3597 section 5).
func genericData(fields []field) ([]byte, error) {
	var digits []byte
	for _, f := range fields[min(1, len(fields)):] {
		digits = append(digits, f.text...)
	}
	wire, err := hex.AppendDecode(nil, digits)
	if err != nil || len(fields) == 0 || string(fields[0].text) != strconv.Itoa(len(wire)) || len(wire) > maxData {
		return nil, errors.New(`\# must be followed by a length, and that many bytes in hex`)
	}
	return wire, nil
}

func recordOf(h dns.RR_Header, wire []byte) dns.RR {
	if h.Rrtype == dns.TypeCAA {
		caa, _ := record.UnpackCAA(wire) // It has been checked.
		return caa.RR(h)
	}
	rr := record.RR(h.Name, h.Rrtype, h.Ttl, string(wire))
	*rr.Header() = h
	return rr
}

func address(h dns.RR_Header, fields []field) (dns.RR, error) {
	addr, err := netip.ParseAddr(string(fields[0].text))
	switch {
	case len(fields) > 1:
		return nil, fmt.Errorf(`%s follows the address: write one address a record, and start a comment with ";"`,
			printable.Word(fields[1].text))
	case h.Rrtype == dns.TypeA && err == nil && addr.Is4():
		return &dns.A{Hdr: h, A: addr.AsSlice()}, nil
	case h.Rrtype == dns.TypeA:
		return nil, fmt.Errorf("%s is not an IPv4 address, which an A record needs", printable.Word(fields[0].text))
	case err == nil && addr.Is6() && addr.Zone() == "":
		return &dns.AAAA{Hdr: h, AAAA: addr.AsSlice()}, nil
	}
	return nil, fmt.Errorf("%s is not an IPv6 address, which an AAAA record needs", printable.Word(fields[0].text))
}
