// Package printable makes text from strangers safe to show. Such text must not
// steer a terminal, break a table or forge a log line.
package printable

import (
	"fmt"
	"strconv"
	"strings"
)

// maxWord is the most bytes of a word that Word shows.
const maxWord = 80

func isASCII(r rune) bool { return ' ' <= r && r <= '~' }

// ASCII replaces each character that is not printable ASCII with "?".
func ASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if isASCII(r) {
			return r
		}
		return '?'
	}, s)
}

// Decimal writes each byte that is not printable ASCII as \DDD, like a zone file.
func Decimal(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if isASCII(rune(c)) {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, `\%03d`, c)
		}
	}
	return b.String()
}

// Text is for a person's text in any script. It quotes s if s has a character
// that is not printable.
func Text(s string) string {
	if strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(s)
	}
	return s
}

// QuoteUnlessASCII quotes s, in ASCII, unless all of it is printable ASCII.
func QuoteUnlessASCII(s string) string {
	if ASCII(s) != s {
		return strconv.QuoteToASCII(s)
	}
	return s
}

// Word quotes a word of a file for a message, and shortens a long one.
func Word[S string | []byte](word S) string {
	if len(word) > maxWord {
		return strconv.Quote(string(word[:maxWord-3]) + "...")
	}
	return strconv.Quote(string(word))
}
