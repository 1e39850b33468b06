package record

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"

	"github.com/miekg/dns"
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

// checkNAPTR follows the grammar of a substitution in RFC 3402 section 3.2.
func checkNAPTR(parts [][]byte) error {
	expression := string(parts[4][1:])
	if expression == "" {
		return nil
	}
	pieces := splitUnescaped(expression[1:], expression[0])
	if len(pieces) != 3 || strings.Trim(pieces[2], "i") != "" || strings.Contains(expression, "\x00") ||
		strings.Contains(`0123456789\i`, expression[:1]) || pieces[0] == "" {
		return errors.New(`write its expression as "!PATTERN!RESULT!", with all three delimiters, or as ""`)
	}
	// POSIX lets a backslash stand before more characters than Go does.
	plain := escapedOrWide.ReplaceAllString(pieces[0], "a")
	if openBound.MatchString(boundOrClass.ReplaceAllString(plain, "a")) { // Go would read it as text.
		return errors.New("its pattern has a bad repeat count; write it as {2} or {2,5}, with at most 255")
	}
	pattern, err := syntax.Parse(plain, syntax.POSIX)
	if bad, ok := errors.AsType[*syntax.Error](err); ok {
		return fmt.Errorf("its pattern is no regular expression (%s); correct it", bad.Code)
	}
	for _, escape := range escapedOrWide.FindAllString(pieces[1], -1) {
		if n := escape[len(escape)-1]; n == '0' || isDigits(escape[1:]) && int(n-'0') > pattern.MaxCap() {
			return fmt.Errorf("its result has %s, and its pattern has no such group; add the parentheses", escape)
		}
	}
	return nil
}

const upTo255 = `(?:1?\d?\d|2[0-4]\d|25[0-5])`

var (
	escapedOrWide = regexp.MustCompile(`(?s)\\.|[^\x00-\x7f]`)
	boundOrClass  = regexp.MustCompile(`\{` + upTo255 + `(?:,` + upTo255 + `?)?\}|\[\^?.[^\]]*\]`)
	openBound     = regexp.MustCompile(`\{\d`)
)

// splitUnescaped splits s at each separator that has no backslash before it.
func splitUnescaped(s string, separator byte) (pieces []string) {
	start := 0
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case separator:
			pieces, start = append(pieces, s[start:i]), i+1
		case '\\':
			i++
		}
	}
	return append(pieces, s[start:])
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
