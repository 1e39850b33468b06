package zonefile

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// This file has what the lenient reader takes, and miekg/dns does not.

var (
	// BIND has names of its own for two algorithms.
	moreAlgorithms = map[string]uint8{"NSEC3DSA": dns.DSANSEC3SHA1, "NSEC3RSASHA1": dns.RSASHA1NSEC3SHA1}
	// These types have a list of types from this field on.
	bitmapField = map[uint16]int{dns.TypeNSEC: 1, dns.TypeCSYNC: 2, dns.TypeNSEC3: 5}
)

// respell returns field i of a record as miekg/dns takes it: with numbers for
// mnemonics (RFC 4034 sections 2.2, 3.2 and 5.3).
func respell(rtype uint16, i int, word []byte) []byte {
	isKey := rtype == dns.TypeDNSKEY || rtype == dns.TypeCDNSKEY || rtype == dns.TypeKEY
	isDS := rtype == dns.TypeDS || rtype == dns.TypeCDS
	var n uint8
	switch start, hasBitmap := bitmapField[rtype]; {
	case hasBitmap && i >= start, rtype == dns.TypeRRSIG && i == 0:
		if t := record.TypeNamed(string(word)); t != 0 {
			return fmt.Append(nil, "TYPE", t)
		}
	case isKey && i == 2, (isDS || rtype == dns.TypeRRSIG) && i == 1:
		name := strings.ToUpper(string(word))
		n = max(dns.StringToAlgorithm[name], moreAlgorithms[name])
	case isDS && i == 2:
		n = map[string]uint8{
			"SHA1": dns.SHA1, "SHA256": dns.SHA256, "SHA384": dns.SHA384,
		}[strings.ReplaceAll(strings.ToUpper(string(word)), "-", "")]
	}
	if n == 0 {
		return word
	}
	return fmt.Append(nil, n)
}

// sortBitmap lets types come in any order. Only a sorted list can be packed.
func sortBitmap(rr dns.RR) {
	var types *[]uint16
	switch rr := rr.(type) {
	case *dns.NSEC:
		types = &rr.TypeBitMap
	case *dns.NSEC3:
		types = &rr.TypeBitMap
	case *dns.CSYNC:
		types = &rr.TypeBitMap
	default:
		return
	}
	slices.Sort(*types)
	*types = slices.Compact(*types)
}

// misread reports whether miekg/dns changes or refuses valid data of a type. It
// splits an ISDN address at a space and adds an empty subaddress, takes no quotes
// in X25, has the faults of CAA in URI, and drops the relay of an AMTRELAY whose
// D bit is set.
func misread(t uint16) bool {
	return t == dns.TypeISDN || t == dns.TypeX25 || t == dns.TypeURI || t == dns.TypeAMTRELAY
}

// opaque reads a type that miekg/dns lacks or misreads, into the form of RFC 3597.
func opaque(h dns.RR_Header, fields []field, origin string) (dns.RR, error) {
	words := make([]string, len(fields))
	for i, f := range fields {
		words[i] = string(f.text)
	}
	var wire []byte
	var err error
	switch h.Rrtype {
	case record.TypeWKS:
		wire, err = wks(words)
	case record.TypeNSAP:
		wire, err = nsap(words)
	case record.TypeDSYNC:
		wire, err = dsync(words, origin)
	case dns.TypeAMTRELAY:
		wire, err = amtRelay(words, origin)
	case dns.TypeURI:
		wire, err = uri(words)
	case dns.TypeX25:
		wire, err = characterStrings(words, 1)
	case dns.TypeISDN:
		wire, err = characterStrings(words, 2)
	case record.TypeWALLET:
		wire, err = characterStrings(words, maxData)
	default:
		err = errors.New(`write this type as \# LENGTH HEX (RFC 3597)`)
	}
	if len(wire) > maxData {
		err = fmt.Errorf("it is longer than %d bytes", maxData)
	}
	if err != nil {
		return nil, dataError(h, err)
	}
	return &dns.RFC3597{Hdr: h, Rdata: hex.EncodeToString(wire)}, nil
}

// wks follows RFC 1035 section 3.4.2.
func wks(words []string) ([]byte, error) {
	usage := errors.New("write ADDRESS PROTOCOL SERVICE..., with numbers for names that this system does not know")
	addr, err := netip.ParseAddr(words[0])
	if err != nil || !addr.Is4() || len(words) < 2 {
		return nil, usage
	}
	protocol, ok := numberOr(words[1], map[string]uint8{"TCP": 6, "UDP": 17})
	if !ok {
		return nil, usage
	}
	var bitmap []byte
	services := net.Resolver{PreferGo: true} // It reads a local file, and sends nothing.
	for _, service := range words[2:] {
		port, err := services.LookupPort(context.Background(), map[uint8]string{6: "tcp", 17: "udp"}[protocol], service)
		if err != nil {
			return nil, usage
		}
		bitmap = append(bitmap, make([]byte, max(0, port/8+1-len(bitmap)))...)
		bitmap[port/8] |= 0x80 >> (port % 8)
	}
	return slices.Concat(addr.AsSlice(), []byte{protocol}, bitmap), nil
}

// nsap follows RFC 1706 section 7.
func nsap(words []string) ([]byte, error) {
	digits, prefixed := strings.CutPrefix(strings.ToLower(words[0]), "0x")
	wire, err := hex.DecodeString(strings.ReplaceAll(digits, ".", ""))
	if err != nil || !prefixed || len(words) != 1 || len(wire) == 0 {
		return nil, errors.New("write 0x and the address in hex")
	}
	return wire, nil
}

// dsync follows RFC 9859 section 2.
func dsync(words []string, origin string) ([]byte, error) {
	usage := errors.New("write TYPE SCHEME PORT TARGET")
	if len(words) != 4 {
		return nil, usage
	}
	rtype := record.TypeNamed(words[0])
	scheme, ok := numberOr(words[1], map[string]uint8{"NOTIFY": 1})
	port, err := strconv.ParseUint(words[2], 10, 16)
	if rtype == 0 || !ok || err != nil {
		return nil, usage
	}
	wire := binary.BigEndian.AppendUint16(append(binary.BigEndian.AppendUint16(nil, rtype), scheme), uint16(port))
	return appendName(wire, words[3], origin)
}

// amtRelay follows RFC 8777 section 4.3.
func amtRelay(words []string, origin string) ([]byte, error) {
	usage := errors.New("write PRECEDENCE D-BIT TYPE RELAY, with a relay of that type")
	if len(words) != 4 {
		return nil, usage
	}
	precedence, ok := numberOr(words[0], nil)
	discovery, isBit := map[string]byte{"0": 0, "1": 0x80}[words[1]]
	kind, isKind := numberOr(words[2], nil)
	wire := []byte{precedence, discovery | kind}
	switch addr, _ := netip.ParseAddr(words[3]); {
	case !ok || !isBit || !isKind:
	case kind == 0 && words[3] == ".", kind == 1 && addr.Is4(), kind == 2 && addr.Is6():
		return append(wire, addr.AsSlice()...), nil
	case kind == 3:
		return appendName(wire, words[3], origin)
	}
	return nil, usage
}

// uri follows RFC 7553 section 4.4.
func uri(words []string) ([]byte, error) {
	usage := errors.New(`write PRIORITY WEIGHT "TARGET"`)
	if len(words) != 3 {
		return nil, usage
	}
	var wire []byte
	for _, word := range words[:2] {
		n, err := strconv.ParseUint(word, 10, 16)
		if err != nil {
			return nil, usage
		}
		wire = binary.BigEndian.AppendUint16(wire, uint16(n))
	}
	target, err := record.Unescape(words[2])
	return append(wire, target...), err
}

func characterStrings(words []string, most int) (wire []byte, err error) {
	for i, word := range words {
		if word, err = record.Unescape(word); err != nil {
			return nil, err
		}
		if i == most || len(word) > 255 {
			return nil, errors.New("it has too many strings, or one of more than 255 bytes")
		}
		wire = append(append(wire, byte(len(word))), word...)
	}
	return wire, nil
}

// appendName keeps the case of name.
func appendName(wire []byte, name, origin string) ([]byte, error) {
	name, err := absolute(name, origin)
	if err != nil {
		return nil, err
	}
	packed := make([]byte, dnsname.MaxLen+1)
	end, err := dns.PackDomainName(name, packed, 0, nil, false)
	if err != nil {
		return nil, err
	}
	return append(wire, packed[:end]...), nil
}

func numberOr(word string, names map[string]uint8) (uint8, bool) {
	if n, err := strconv.ParseUint(word, 10, 8); err == nil {
		return uint8(n), true
	}
	n, ok := names[strings.ToUpper(word)]
	return n, ok
}
