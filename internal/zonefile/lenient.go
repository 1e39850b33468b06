package zonefile

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/record"
)

const maxData = record.MaxData

// fieldCounts is the least number of fields, for types where miekg/dns fills in
// what is missing.
var fieldCounts = map[uint16]int{
	dns.TypeSOA: 7, dns.TypeMX: 2, dns.TypeSRV: 4, dns.TypeDS: 4, dns.TypeCDS: 4, dns.TypeDNSKEY: 4, dns.TypeCDNSKEY: 4,
	dns.TypeRRSIG: 9, dns.TypeTLSA: 4, dns.TypeSSHFP: 3, dns.TypeZONEMD: 4, dns.TypeNSEC3PARAM: 4, dns.TypeNSEC3: 5,
}

// nameFields says which fields of the common types are names.
var nameFields = map[uint16][]int{
	dns.TypeNS: {0}, dns.TypeCNAME: {0}, dns.TypePTR: {0}, dns.TypeDNAME: {0}, dns.TypeNSEC: {0}, dns.TypeSOA: {0, 1},
	dns.TypeMX: {1}, dns.TypeSRV: {3}, dns.TypeRRSIG: {7}, dns.TypeSVCB: {1}, dns.TypeHTTPS: {1}, dns.TypeNAPTR: {5},
}

// lenientData reads what release 0.1.0 read. It decides whether data that fails its check is a
// Fault or an Error, so that an upgrade takes no zone down.
func (r *reader) lenientData(h dns.RR_Header, fields []field, origin string) (dns.RR, error) {
	switch {
	case len(fields) == 0:
		return nil, fmt.Errorf("the %s record has no data", dns.Type(h.Rrtype))
	case isGeneric(fields):
		return generic(h, fields[1:])
	case h.Rrtype == dns.TypeCAA:
		return caa(h, fields)
	case dns.TypeToRR[h.Rrtype] == nil || misread(h.Rrtype):
		return opaque(h, fields, origin)
	case len(fields) < fieldCounts[h.Rrtype]:
		return nil, fmt.Errorf(
			`the %s record has %d fields and needs %d: if it goes on in the next line, put "(" and ")" around it`,
			dns.Type(h.Rrtype), len(fields), fieldCounts[h.Rrtype])
	}
	r.line = strconv.AppendUint(append(r.line[:0], ". 0 TYPE"...), uint64(h.Rrtype), 10)
	names := nameFields[h.Rrtype]
	for i, f := range fields {
		if i == 0 || !f.joined {
			r.line = append(r.line, ' ')
		}
		switch {
		case slices.Contains(names, i):
			name, err := absolute(string(f.text), origin)
			if err != nil {
				return nil, err
			}
			r.line = append(r.line, name...)
		case f.quoted:
			r.line = append(append(append(r.line, '"'), f.text...), '"')
		default:
			r.line = append(r.line, respell(h.Rrtype, i, f.text)...)
		}
	}
	r.line = append(r.line, '\n')
	parser := dns.NewZoneParser(bytes.NewReader(r.line), origin, "")
	rr, ok := parser.Next()
	if !ok {
		return nil, dataError(h, cmp.Or(parser.Err(), errors.New("it is incomplete")))
	}
	*rr.Header() = h
	sortBitmap(rr)
	// Base64 and hex are not looked at until the record is packed.
	if r.packBuffer == nil {
		r.packBuffer = make([]byte, maxData+512)
	}
	if _, err := dns.PackRR(rr, r.packBuffer, 0, nil, false); err != nil {
		if dns.Len(rr) > maxData {
			err = fmt.Errorf("it is longer than %d bytes", maxData)
		}
		return nil, dataError(h, err)
	}
	rr.Header().Rdlength = 0
	return rr, nil
}

// parserNoise is the part of a miekg/dns error that speaks of our own line.
var parserNoise = regexp.MustCompile(`^dns: |(: "(\\n| )?")? at line: \d+:\d+$`)

func dataError(h dns.RR_Header, err error) error {
	text := parserNoise.ReplaceAllString(err.Error(), "")
	if len(text) > 200 {
		text = text[:197] + "..."
	}
	return wrongData(h, errors.New(printable.QuoteUnlessASCII(text)))
}

// generic reads the form \# LENGTH HEX (RFC 3597 section 5).
func generic(h dns.RR_Header, fields []field) (dns.RR, error) {
	wire, err := genericData(fields)
	if err != nil {
		return nil, dataError(h, err)
	}
	_, known := dns.TypeToRR[h.Rrtype]
	switch {
	case !known || h.Rrtype == dns.TypeNULL || misread(h.Rrtype):
		return &dns.RFC3597{Hdr: h, Rdata: hex.EncodeToString(wire)}, nil
	case h.Rrtype == dns.TypeCAA:
		d, err := record.UnpackCAA(wire)
		if err != nil {
			return nil, dataError(h, err)
		}
		return d.RR(h), nil
	case len(wire) == 0:
		return nil, fmt.Errorf("the %s record has no data", dns.Type(h.Rrtype))
	}
	h.Rdlength = uint16(len(wire))
	rr, _, err := dns.UnpackRRWithHeader(h, wire, 0)
	if err == nil {
		_, err = dns.PackRR(rr, make([]byte, dns.Len(rr)+1), 0, nil, false)
	}
	if err != nil {
		return nil, dataError(h, err)
	}
	rr.Header().Rdlength = 0
	return rr, nil
}

func caa(h dns.RR_Header, fields []field) (dns.RR, error) {
	if len(fields) != 3 {
		return nil, dataError(h, errors.New(
			`write FLAGS TAG "VALUE" with the whole value in one pair of quotes, such as 0 issue "ca.example.net"`))
	}
	d, err := record.ParseCAA(string(fields[0].text), string(fields[1].text), string(fields[2].text))
	if err != nil {
		return nil, dataError(h, err)
	}
	return d.RR(h), nil
}
