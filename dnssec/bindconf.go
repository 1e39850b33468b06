package dnssec

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/dnskeel/dnskeel/internal/namedconf"
)

var bindStatement = regexp.MustCompile(`(?im)^(?:[^;#\n]|\};|";)*\b(trust-anchors|managed-keys|trusted-keys)\s*\{`)

// anchorText is anchors in zone file format, and the file that they came from.
type anchorText struct {
	path string
	text []byte
}

// bindToZoneFormat rewrites the anchors of a BIND configuration as records, each
// on the line where it began. Any other text is returned as it is.
func bindToZoneFormat(path string, text []byte) (files []anchorText, notes []string, err error) {
	if !bindStatement.Match(text) && !namedconf.Is(string(text)) {
		return []anchorText{{path, text}}, nil, nil
	}
	statements, notes, err := namedconf.Parse(path, string(text))
	if err != nil {
		return nil, nil, err
	}
	lists, others := namedconf.Select(statements, func(s namedconf.Statement) bool {
		// Pasted text may stand before the keyword, but an acl may also be named like it.
		return s.HasBlock && (len(s.Words) == 1 || len(s.Words) > 1 && !s.IsKnown()) &&
			bindStatement.MatchString(s.Words[len(s.Words)-1]+"{")
	})
	line := 1
	for _, list := range lists {
		for _, s := range list.Block {
			if s.HasBlock {
				return nil, nil, s.Errorf("expected a trust anchor, not a block")
			}
			for i, word := range s.Words {
				s.Words[i] = strings.Join(strings.Fields(word), "")
			}
			record, err := bindAnchor(s.Words)
			if err != nil {
				return nil, nil, s.Errorf("%w", err)
			}
			if len(files) == 0 || files[len(files)-1].path != s.File {
				files, line = append(files, anchorText{path: s.File}), 1
			}
			file, gap := &files[len(files)-1], max(0, s.Line-line)
			file.text = append(file.text, strings.Repeat("\n", gap)+record+"\n"...)
			line += gap + 1
		}
	}
	return files, append(notes, others...), nil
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
