package record

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// MaxData is the longest data of a record, in bytes.
const MaxData = 65535

// Check says what is wrong with uncompressed data, by the RFC of its type. Valid asks only for
// the shape that we need to serve it, which is all that a secondary may demand.
func Check(rrtype uint16, data []byte) error {
	if len(data) > MaxData {
		return fmt.Errorf("it is longer than %d bytes", MaxData)
	}
	g, known := grammars[rrtype]
	if !known {
		return nil
	}
	parts := make([][]byte, len(g.fields))
	for i, f := range g.fields {
		n := f.length(data)
		if n < 0 || n > len(data) {
			return g.cure(errors.New("a field is missing or malformed"))
		}
		parts[i], data = data[:n], data[n:]
	}
	if len(data) > 0 {
		return g.cure(errors.New("there are bytes behind its last field"))
	}
	if g.rule == nil {
		return nil
	}
	return g.rule(parts)
}

// Reference returns the RFC that defines a type's data.
func Reference(rrtype uint16) string {
	if rfc := grammars[rrtype].rfc; rfc != "" {
		return "RFC " + rfc
	}
	return "RFC 3597"
}

func (g grammar) cure(err error) error { return fmt.Errorf("%w; write %s", err, g.usage) }

func obsolete([][]byte) error { return errors.New("the type is obsolete; write an MX record") }

// digestLength is the rule for data that ends in a digest's type and the digest.
func digestLength(byType map[byte]int, least int) func([][]byte) error {
	return func(parts [][]byte) error {
		kind, got := parts[len(parts)-2][0], len(parts[len(parts)-1])
		switch want, known := byType[kind]; {
		case known && got != want:
			return fmt.Errorf("a digest of type %d has %d bytes, and this has %d; copy it again", kind, want, got)
		case got < least:
			return fmt.Errorf("a digest has at least %d bytes, and this has %d; copy it again", least, got)
		}
		return nil
	}
}

func checkX25(parts [][]byte) error {
	if address := parts[0][1:]; len(address) < 4 || !isDigits(string(address)) {
		return errors.New("write an address of at least four digits")
	}
	return nil
}

func checkKEY(parts [][]byte) error {
	const noKey = 0xC0 // RFC 2535 section 3.1.2
	if (parts[0][0]&noKey == noKey) != (len(parts[3]) == 0) {
		return errors.New("leave the key out if its flags say that there is none, and only then")
	}
	return nil
}

func checkRKEY(parts [][]byte) error {
	if !bytes.Equal(parts[0], []byte{0, 0}) {
		return errors.New("write 0 as its flags")
	}
	return nil
}

func checkRRSIG(parts [][]byte) error {
	if int(parts[2][0]) < dns.CountLabel(NameText(string(parts[7]))) {
		return errors.New("it counts fewer labels than its signer has; sign the zone again")
	}
	return nil
}

func checkNSEC3(parts [][]byte) error {
	const sha1Length, longestInALabel = 20, 39
	if n := len(parts[4]) - 1; n == 0 || n > longestInALabel || parts[0][0] == dns.SHA1 && n != sha1Length {
		return fmt.Errorf("its algorithm makes no hash of %d bytes; sign the zone again", n)
	}
	return nil
}

var caaTag = regexp.MustCompile(`^[A-Za-z0-9]+$`)

func checkCAA(parts [][]byte) error {
	if !caaTag.Match(parts[1][1:]) {
		return errors.New("write a tag of letters and digits only, such as issue")
	}
	return nil
}

var hashedOwner = regexp.MustCompile(`^(?:[0-9a-v]{8})*(?:[0-9a-v]{2}|[0-9a-v]{4,5}|[0-9a-v]{7,8})\.`)

// CheckOwner says why a type cannot stand at a name. apex is empty if it is not known.
func CheckOwner(rrtype uint16, owner, apex string) error {
	switch {
	case rrtype == dns.TypeNSEC3 && !hashedOwner.MatchString(strings.ToLower(owner)): // RFC 5155 section 3
		return errors.New("the name of an NSEC3 record must start with a hash; sign the zone again")
	case rrtype == dns.TypeDS && apex != "" && dnsname.Of(apex) == dnsname.Of(owner): // RFC 4034 section 5
		return errors.New("a zone's own DS record belongs in its parent; move it there, or make it a CDS")
	case rrtype == dns.TypeNS && dnsname.Of(owner).IsWildcard(): // RFC 4592 section 4.2
		return errors.New("a wildcard cannot have NS records; delegate each name by itself")
	}
	return nil
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
