package dnssec

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/dnskeel/dnskeel/internal/namedconf"
)

var bindStatement = regexp.MustCompile(`(?im)^(?:[^;#\n]|\};|";)*\b(trust-anchors|managed-keys|trusted-keys)\s*\{`)

// bindToZoneFormat rewrites the anchors of a BIND configuration as records, each
// on the line where it began. Any other text is returned as it is.
func bindToZoneFormat(path string, text []byte) ([]byte, error) {
	if !bindStatement.Match(text) {
		return text, nil
	}
	var (
		out         []string
		words       []string
		inside      bool
		line, start = 1, 1
	)
	for _, t := range namedconf.Tokens(string(text)) {
		line = t.Line
		switch token := t.Text; {
		case token == `"`:
			return nil, fmt.Errorf("%s:%d: a quote is not closed", path, line)
		case token == "{":
			inside, words = len(words) > 0 && bindStatement.MatchString(words[len(words)-1]+"{"), nil
		case token == ";" && inside && len(words) > 0:
			record, err := bindAnchor(words)
			if err != nil {
				return nil, fmt.Errorf("%s:%d: %w", path, start, err)
			}
			for len(out) < start-1 {
				out = append(out, "")
			}
			out, words = append(out, record), nil
		case token == "}" && inside && len(words) > 0:
			return nil, fmt.Errorf(`%s:%d: expected ";" after the anchor`, path, start)
		case token == "}":
			inside, words = false, nil
		case token == ";":
			words = nil
		default:
			if len(words) == 0 {
				start = line
			}
			words = append(words, strings.Join(strings.Fields(t.Word()), ""))
		}
	}
	if inside {
		return nil, fmt.Errorf(`%s:%d: the file ends before the "}" of its anchors`, path, line)
	}
	return []byte(strings.Join(out, "\n")), nil
}

func bindAnchor(words []string) (string, error) {
	if len(words) == 5 && !strings.Contains(words[1], "-") { // This is the form of trusted-keys.
		return words[0] + " DNSKEY " + strings.Join(words[1:], " "), nil
	}
	if len(words) == 6 {
		switch strings.ToLower(words[1]) {
		case "static-key", "initial-key":
			return words[0] + " DNSKEY " + strings.Join(words[2:], " "), nil
		case "static-ds", "initial-ds":
			return words[0] + " DS " + strings.Join(words[2:], " "), nil
		}
	}
	return "", fmt.Errorf(`the anchor for %q is not NAME static-key|initial-key|static-ds|initial-ds, `+
		`three numbers and data in straight quotes`, words[0])
}
