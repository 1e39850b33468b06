package record

import (
	"strings"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
)

var quoteEscaper = strings.NewReplacer(`"`, `\"`, `\`, `\\`)

// Escape spells bytes for use between quotes in a zone file, in printable ASCII.
func Escape(s string) string { return printable.Decimal(quoteEscaper.Replace(s)) }

// Unescape resolves \X and \DDD (RFC 1035 section 5.1).
func Unescape(s string) (string, error) {
	var out []byte
	for {
		before, rest, found := strings.Cut(s, `\`)
		if !found {
			return string(out) + s, nil
		}
		c, width := dnsname.Unescape(rest)
		if width == 0 {
			return "", dnsname.ErrEscape
		}
		out, s = append(append(out, before...), c), rest[width:]
	}
}
