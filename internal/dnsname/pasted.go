package dnsname

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// Underscores are fine in domain names, so host name rules are off.
var idnaProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.Transitional(false), idna.BidiRule())

// ParsePasted reads a name as people paste it: in any case, in Unicode, with
// space around it. It refuses URLs, addresses and lists, which would be legal
// labels but are never what was meant.
func ParsePasted(s string) (Name, error) {
	if strings.ContainsRune(s, utf8.RuneError) {
		return "",
			fmt.Errorf("%q is not UTF-8, and its code page cannot be told: save it as UTF-8, or give the xn-- form", s)
	}
	if n, err := Parse(s); err == nil && n.String() == s {
		return n, nil // This is how we print names, also those with odd labels.
	}
	text := strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
	if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		ascii, err := idnaProfile.ToASCII(text)
		if err != nil {
			return "", fmt.Errorf("%q is not a domain name: %w", s, err)
		}
		text = ascii
	}
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c <= ' ' || c == 0x7f || strings.IndexByte(`:@,;"'<>`, c) >= 0:
			return "", fmt.Errorf(
				`%q is not a domain name: it contains %q (give the bare name, or write that byte as \%03d)`, s, c, c)
		}
	}
	return Parse(text)
}
