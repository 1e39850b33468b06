package certnames

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

const (
	oidCommonName          = "2.5.4.3"
	oidEmailAddress        = "1.2.840.113549.1.9.1"
	oidUnstructuredName    = "1.2.840.113549.1.9.2"
	oidUnstructuredAddress = "1.2.840.113549.1.9.8"
	oidMail                = "0.9.2342.19200300.100.1.3"
	oidSMTPUTF8Mailbox     = "1.3.6.1.5.5.7.8.9" // RFC 9598

	tagUniversalString asn1.Tag = 28
	tagBMPString       asn1.Tag = 30

	domain = `(?:[\pL\pM\pN_-]+\.)*\pL[\pL\pM\pN-]*\.?`
)

// A name of one kind must not pass for one of the other, to which other CAA
// properties apply.
var (
	hostName = regexp.MustCompile(`^(?:\*\.)?` + domain + `$`)
	mailbox  = regexp.MustCompile(`^[^\pC\pZ<:]+@` + domain + `$`)
	// dotted tells what may be a name or an address from words, initials and versions.
	dotted = regexp.MustCompile(`@.|://|[^.][.。．｡]\pL[^.]|\d+\.\d+\.\d+\.\d`)
)

func (n *Names) addOther(kind, text string) {
	n.Other = append(n.Other, fmt.Sprintf("%s %+.200q", kind, text))
}

func (n *Names) add(form *regexp.Regexp, kind, text string) {
	if form.MatchString(text) {
		n.Checkable = append(n.Checkable, text)
	} else {
		n.addOther(kind, text)
	}
}

// readAltNames takes GeneralNames (RFC 5280 section 4.2.1.6).
func (n *Names) readAltNames(s cryptobyte.String) bool {
	for !s.Empty() {
		var value cryptobyte.String
		var tag asn1.Tag
		if !s.ReadAnyASN1(&value, &tag) {
			return false
		}
		switch tag {
		case constructed(0):
			var kind string
			var wrapped, address cryptobyte.String
			if !readOID(&value, &kind) || !value.ReadASN1(&wrapped, constructed(0)) {
				return false
			}
			if kind == oidSMTPUTF8Mailbox && wrapped.ReadASN1(&address, asn1.UTF8String) {
				n.add(mailbox, "malformed e-mail address", string(address))
			} else {
				n.addOther("other name of type", kind)
			}
		case asn1.Tag(1).ContextSpecific():
			n.add(mailbox, "malformed e-mail address", string(value))
		case asn1.Tag(2).ContextSpecific():
			n.add(hostName, "malformed DNS name", string(value))
		case constructed(4):
			n.addOther("directory name", string(value))
		case asn1.Tag(6).ContextSpecific():
			n.addOther("URI", string(value))
		case asn1.Tag(7).ContextSpecific():
			addr, _ := netip.AddrFromSlice(value)
			n.addOther("IP address", addr.String())
		default:
			n.addOther(fmt.Sprintf("alternative name with tag %#x", uint8(tag)), string(value))
		}
	}
	return true
}

// readSubject takes the attributes that CAs copy into a certificate as its names.
func (n *Names) readSubject(subject cryptobyte.String) bool {
	return each(subject, asn1.SET, func(set cryptobyte.String) bool {
		return each(set, asn1.SEQUENCE, func(s cryptobyte.String) bool {
			var kind string
			var value cryptobyte.String
			var tag asn1.Tag
			if !readOID(&s, &kind) || !s.ReadAnyASN1(&value, &tag) {
				return false
			}
			switch kind {
			case oidEmailAddress, oidMail:
				if text := strings.TrimSpace(decodeString(tag, value)); text != "" {
					n.add(mailbox, "malformed e-mail address", text)
				}
			case oidCommonName, oidUnstructuredName, oidUnstructuredAddress:
				n.addFreeText(decodeString(tag, value))
			}
			return true
		})
	})
}

// addFreeText takes the names in text that may as well be a person's name.
func (n *Names) addFreeText(text string) {
	words := strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune(`,;<>()[]"`, r)
	})
	for _, word := range words {
		_, err := netip.ParseAddr(word)
		switch {
		case err == nil:
			n.addOther("IP address", word)
		case mailbox.MatchString(word):
			n.Checkable = append(n.Checkable, word)
		case dotted.MatchString(word), len(words) == 1 && hostName.MatchString(word):
			n.add(hostName, "name in the subject", word)
		}
	}
}

// decodeString reads a DirectoryString. Teletex is Latin-1 in practice.
func decodeString(tag asn1.Tag, value []byte) string {
	width := 1
	switch {
	case tag == tagBMPString:
		width = 2
	case tag == tagUniversalString:
		width = 4
	case utf8.Valid(value):
		return string(value)
	}
	var text strings.Builder
	for unit := range slices.Chunk(value, width) {
		var padded [4]byte
		copy(padded[4-len(unit):], unit)
		text.WriteRune(rune(binary.BigEndian.Uint32(padded[:])))
	}
	return text.String()
}
