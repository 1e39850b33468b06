package namedconf

import (
	"regexp"
	"strings"

	"github.com/dnskeel/dnskeel/internal/include"
)

// lexer yields "{", "}", ";", words, and strings with their quotes.
type lexer struct {
	rest string
	at   include.Position // This is where rest begins.
	last string           // This is the token before rest.
}

var (
	blank   = regexp.MustCompile(`^(?s:[\s\x{a0}]+|/\*.*?\*/|(?://|#)[^\n]*)`)
	quoted  = regexp.MustCompile(`^(?s:"(?:[^"\\]|\\.)*")`)
	wordEnd = regexp.MustCompile(`[\s\x{a0}{};"#]|/[/*]`)
	// A "//" in base64 without quotes is data, although BIND takes it for a comment.
	bareBase64   = regexp.MustCompile(`^([A-Za-z0-9+/]+=*)[ \t]*;`)
	beforeBase64 = regexp.MustCompile(`(?i)^(?:secret|algorithm|\d+)$`)
)

func (l *lexer) take(n int) string {
	text := l.rest[:n]
	l.rest = l.rest[n:]
	l.at.Line += strings.Count(text, "\n")
	return text
}

// next returns the next token and its position, or "" at the end.
func (l *lexer) next() (string, include.Position, error) {
	for skip := blank.FindString(l.rest); skip != ""; skip = blank.FindString(l.rest) {
		l.take(len(skip))
	}
	at, length := l.at, len(l.rest)
	switch {
	case l.rest == "":
	case strings.HasPrefix(l.rest, "/*"):
		return "", at, at.Errorf("a comment is not closed")
	case l.rest[0] == '"':
		if length = len(quoted.FindString(l.rest)); length == 0 {
			return "", at, at.Errorf("a quote is not closed")
		}
	case strings.IndexByte("{};", l.rest[0]) >= 0:
		length = 1
	default:
		if m := bareBase64.FindStringSubmatch(l.rest); m != nil && beforeBase64.MatchString(l.last) {
			length = len(m[1])
		} else if end := wordEnd.FindStringIndex(l.rest); end != nil {
			length = end[0]
		}
	}
	l.last = l.take(length)
	return l.last, at, nil
}
