package record

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
)

var backslashPair = regexp.MustCompile(`(?s)\\(.)`)

// checkNAPTR follows the grammar of a substitution in RFC 3402 section 3.2.
func checkNAPTR(parts [][]byte) error {
	expression := string(parts[4][1:])
	if expression == "" {
		return nil
	}
	pieces := splitUnescaped(expression[1:], expression[0])
	if len(pieces) != 3 || strings.Trim(pieces[2], "i") != "" || strings.Contains(expression, "\x00") ||
		strings.Contains(`0123456789\i`, expression[:1]) {
		return errors.New(`write its expression as "!PATTERN!RESULT!", with all three delimiters, or as ""`)
	}
	groups, ok := countGroups(pieces[0])
	if !ok {
		return errors.New(
			`its pattern is no POSIX regular expression; correct it, and double each backslash, as in \\+`)
	}
	for _, pair := range backslashPair.FindAllString(pieces[1], -1) {
		if pair == `\0` || refersPast(pair, groups) {
			return fmt.Errorf("its result has %s, and its pattern has no such group; add the parentheses", pair)
		}
	}
	return nil
}

func refersPast(token string, groups int) bool {
	return token[0] == '\\' && isDigits(token[1:]) && int(token[1]-'0') > groups
}

var (
	// patternToken is an escape, a bracket expression, the start of a repeat count, or one character.
	patternToken = regexp.MustCompile(
		`(?s)\\.|\[(?:\^.|[^^])(?:\[:\w+:\]|\[\.[^\]]+\.\]|\[=[^\]]+=\]|[^\]])*\]|\{\d[\d,]*\}?|.`)
	namedClassFirst = regexp.MustCompile(`^\[\^?\[:\w+:\](?:\[:\w+:\]|[^\]])*\]`)
	repeatCount     = regexp.MustCompile(`^\{(\d+)(?:,(\d*))?\}$`)
	notGoSyntax     = regexp.MustCompile(`\[\.[^\]]+\.\]|\[=[^\]]+=\]|[^\x00-\x7f]`)
)

// countGroups checks an extended regular expression. Like BIND, and unlike Go's parser, it refuses
// what POSIX leaves undefined, such as a repeated anchor or an empty alternative.
func countGroups(pattern string) (groups int, ok bool) {
	depth, last, repeatable := 0, "|", false
	for pattern != "" {
		token := namedClassFirst.FindString(pattern)
		if token == "" {
			token = patternToken.FindString(pattern)
		}
		isRepeat := strings.Contains("*+?", token) || len(token) > 1 && token[0] == '{'
		switch {
		case isRepeat && (!repeatable || len(token) > 1 && !isRepeatCount(token)),
			token == "|" && (last == "|" || last == "("), token == ")" && depth > 0 && last == "|",
			token[0] == '[' && !isBracket(token), token == `\`, refersPast(token, groups):
			return 0, false
		case token == "(":
			depth, groups = depth+1, groups+1
		case token == ")":
			depth = max(0, depth-1)
		}
		repeatable = !isRepeat && (len(token) > 1 || !strings.Contains("(|^$", token))
		last, pattern = token, pattern[len(token):]
	}
	return groups, depth == 0 && last != "|"
}

func isRepeatCount(token string) bool {
	m := repeatCount.FindStringSubmatch(token)
	if m == nil {
		return false
	}
	least, err := strconv.ParseUint(m[1], 10, 8)
	most := least
	if err == nil && m[2] != "" {
		most, err = strconv.ParseUint(m[2], 10, 8)
	}
	return err == nil && least <= most
}

// isBracket leaves ranges and class names to Go. In POSIX a backslash is no escape there.
func isBracket(token string) bool {
	_, err := syntax.Parse(strings.ReplaceAll(notGoSyntax.ReplaceAllString(token, "~"), `\`, `\\`), syntax.POSIX)
	return err == nil
}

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
