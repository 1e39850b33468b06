// Package namedconf splits BIND's configuration into tokens. Trust anchors and
// TSIG keys both come in that form.
package namedconf

import (
	"regexp"
	"strings"
)

// pattern matches a comment, a string, punctuation, a word, or a quote that is
// never closed.
var pattern = regexp.MustCompile(`(?s)/\*.*?\*/|(?://|#)[^\n]*|"[^"]*"|[{};]|[^\s{};"]+|"`)

// Token is "{", "}", ";", a word, or a string with its quotes. A quote that is
// never closed is a token by itself.
type Token struct {
	Text string
	Line int
}

// Word returns the text without its quotes.
func (t Token) Word() string { return strings.Trim(t.Text, `"`) }

// Tokens returns the tokens of text, without its comments.
func Tokens(text string) (tokens []Token) {
	line, counted := 1, 0
	for _, at := range pattern.FindAllStringIndex(text, -1) {
		line += strings.Count(text[counted:at[0]], "\n")
		counted = at[0]
		token := text[at[0]:at[1]]
		if token[0] != '#' && !strings.HasPrefix(token, "//") && !strings.HasPrefix(token, "/*") {
			tokens = append(tokens, Token{token, line})
		}
	}
	return tokens
}
