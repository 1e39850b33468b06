// Package dnsname holds domain names in canonical wire form (RFC 4034 section
// 6.2). Presentation text has many spellings of one name ("A", "a", "\097"),
// and the helpers of miekg/dns compare the spelling.
package dnsname

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"
)

// Name is an uncompressed, lower-case, wire-form domain name. Equal names are
// equal values, and every ancestor is a substring, so climbing allocates
// nothing. The zero value is no name; Root is the root.
type Name string

// Root is the root name.
const Root Name = "\x00"

// MaxLen is the longest name on the wire (RFC 2181 section 11).
const MaxLen = 255

var (
	errEmptyLabel = errors.New("it has an empty label")
	errLongLabel  = errors.New("a label is longer than 63 bytes")
	errLongName   = errors.New("it is longer than 255 bytes")
)

// ErrEscape is the error for an escape that Unescape cannot read.
var ErrEscape = errors.New(`a backslash must be followed by a character, or by three digits up to 255`)

// Parse reads a name in presentation format, with or without the final dot.
func Parse(s string) (Name, error) {
	var buf [MaxLen + 1]byte
	wire, err := Append(buf[:0], s)
	if err != nil {
		return "", fmt.Errorf("%q is not a domain name: %w", s, err)
	}
	return Name(wire), nil
}

// MustParse is Parse for constants. It panics on a bad name.
func MustParse(s string) Name {
	n, err := Parse(s)
	if err != nil {
		panic(err)
	}
	return n
}

// Of is Parse for names out of an unpacked message, which are well formed. It
// returns the zero Name, which is within no name, for any other.
func Of(s string) Name {
	n, _ := Parse(s)
	return n
}

// Append appends the canonical wire form of s to dst. With room for MaxLen+1
// bytes in dst it does not allocate.
func Append(dst []byte, s string) ([]byte, error) {
	if s == "." {
		return append(dst, 0), nil
	}
	if s == "" {
		return nil, errEmptyLabel
	}
	start, head := len(dst), len(dst)
	dst = append(dst, 0)
	for i := 0; i < len(s); i++ {
		c := s[i]
		switch c {
		case '.':
			if dst[head] == 0 {
				return nil, errEmptyLabel
			}
			head = len(dst)
			dst = append(dst, 0)
			continue
		case '\\':
			var width int
			if c, width = Unescape(s[i+1:]); width == 0 {
				return nil, ErrEscape
			}
			i += width
		}
		if dst[head] == 63 {
			return nil, errLongLabel
		}
		if len(dst)-start >= MaxLen-1 {
			return nil, errLongName
		}
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst[head]++
		dst = append(dst, c)
	}
	if dst[head] != 0 {
		dst = append(dst, 0)
	}
	return dst, nil
}

// Unescape reads what follows a backslash. A width of zero means malformed.
func Unescape(s string) (c byte, width int) {
	if s == "" {
		return 0, 0
	}
	if s[0] < '0' || s[0] > '9' {
		return s[0], 1
	}
	if len(s) < 3 {
		return 0, 0
	}
	v := 0
	for i := range 3 {
		if s[i] < '0' || s[i] > '9' {
			return 0, 0
		}
		v = v*10 + int(s[i]-'0')
	}
	if v > 255 {
		return 0, 0
	}
	return byte(v), 3
}

// String returns the name in presentation format, with the final dot. Bytes
// that are not printable ASCII are escaped, so it is safe in a log line.
func (n Name) String() string {
	s, _, err := dns.UnpackDomainName([]byte(n), 0)
	if err != nil {
		return ""
	}
	return s
}

// Display is String without the final dot, for messages to people.
func (n Name) Display() string {
	if n == Root {
		return "."
	}
	return strings.TrimSuffix(n.String(), ".")
}

// Parent returns n without its first label. The root is its own parent.
func (n Name) Parent() Name {
	if len(n) <= 1 {
		return n
	}
	return n[1+int(n[0]):]
}

// FirstLabel returns the bytes of the leftmost label; the root has none.
func (n Name) FirstLabel() string {
	if len(n) <= 1 {
		return ""
	}
	return string(n[1 : 1+int(n[0])])
}

// Labels counts the labels; the root has none.
func (n Name) Labels() int {
	count := 0
	for ; len(n) > 1; n = n.Parent() {
		count++
	}
	return count
}

// Ancestor returns the rightmost labels of n, or n if it has no more.
func (n Name) Ancestor(labels int) Name {
	for drop := n.Labels() - labels; drop > 0; drop-- {
		n = n.Parent()
	}
	return n
}

// Within reports whether n is zone or is below it, by whole labels.
func (n Name) Within(zone Name) bool {
	if zone == "" {
		return false
	}
	for len(n) > len(zone) {
		n = n.Parent()
	}
	return n == zone
}

// Below reports whether n is strictly below zone.
func (n Name) Below(zone Name) bool { return n != zone && n.Within(zone) }

// Wildcard returns "*." followed by n.
func (n Name) Wildcard() Name { return "\x01*" + n }

// IsWildcard reports whether the first label is exactly "*".
func (n Name) IsWildcard() bool { return strings.HasPrefix(string(n), "\x01*") }

// Common returns the longest name that both a and b are within.
func Common(a, b Name) Name {
	if a == "" || b == "" {
		return ""
	}
	for a != b {
		if len(a) > len(b) {
			a = a.Parent()
		} else {
			b = b.Parent()
		}
	}
	return a
}

// Compare orders names canonically (RFC 4034 section 6.1).
func Compare(a, b Name) int {
	shared := Common(a, b)
	if a == shared || b == shared {
		return cmp.Compare(len(a), len(b))
	}
	depth := shared.Labels() + 1
	return strings.Compare(a.Ancestor(depth).FirstLabel(), b.Ancestor(depth).FirstLabel())
}

// EqualText reports whether two spellings are of one name, without allocating.
func EqualText(a, b string) bool {
	var bufA, bufB [MaxLen + 1]byte
	wireA, errA := Append(bufA[:0], a)
	wireB, errB := Append(bufB[:0], b)
	return errA == nil && errB == nil && string(wireA) == string(wireB)
}
