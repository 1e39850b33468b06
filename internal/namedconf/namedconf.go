// Package namedconf reads BIND's configuration, with its includes. Its errors
// quote nothing but paths, since any other token may be a secret.
package namedconf

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dnskeel/dnskeel/internal/include"
)

// maxNesting bounds the blocks within blocks of one file.
const maxNesting = 64

// keywords are the statements that stand at the top of named.conf or rndc.conf.
var keywords = strings.Fields(`acl controls dlz dnssec-policy dyndb http key key-store logging managed-keys masters
	options parental-agents plugin primaries remote-servers server statistics-channels template tls trust-anchors
	trusted-keys view zone`)

// Statement is words, up to a semicolon or through a block. The words that some
// options have behind their block are a Statement of their own.
type Statement struct {
	include.Position
	Words    []string // They have no quotes.
	HasBlock bool
	Block    []Statement
}

// Keyword returns the first word in lower case, or "" if there is none.
func (s Statement) Keyword() string {
	if len(s.Words) == 0 {
		return ""
	}
	return strings.ToLower(s.Words[0])
}

// IsKnown reports whether it is one of the statements that stand at the top.
func (s Statement) IsKnown() bool { return slices.Contains(keywords, s.Keyword()) }

// Is reports whether text begins as a BIND configuration does.
func Is(text string) bool {
	l := lexer{rest: text}
	first, _, _ := l.next()
	if first = strings.ToLower(first); first == "include" {
		path, _, _ := l.next()
		return strings.HasPrefix(path, `"`)
	}
	if !slices.Contains(keywords, first) && first != "validate-except" {
		return false
	}
	for range 3 { // A name and a class may come before the block.
		if token, _, _ := l.next(); token == "{" || token == ";" {
			return token == "{"
		}
	}
	return false
}

// Parse returns the statements of text, which is the file at path, with each
// include replaced by its files' statements. skipped names those that were not.
func Parse(path, text string) (statements []Statement, skipped []string, err error) {
	p := parser{include.NewFollower(path)}
	statements, err = p.file(path, text, "")
	return statements, p.includes.Skipped, err
}

type parser struct{ includes *include.Follower }

func (p parser) file(path, text, within string) ([]Statement, error) {
	return p.block(&lexer{rest: text, at: include.Position{File: path, Line: 1}}, within, 0)
}

// block reads up to the end of a block, or of the file at depth 0. within is the
// keyword of the enclosing statement.
func (p parser) block(l *lexer, within string, depth int) (statements []Statement, err error) {
	var s Statement
	for {
		token, at, err := l.next()
		if err != nil {
			return nil, err
		}
		if len(s.Words) == 0 {
			s.Position = at
		}
		switch token {
		case "", "}":
			switch {
			case depth == 0 && (token == "}" || len(s.Words) > 0):
				// BIND refuses this, but pasted anchors often have it, and release 0.1.0 took them.
				p.includes.Skipped = append(p.includes.Skipped,
					fmt.Sprintf("%s: skipped text that is no whole statement", s.Position))
				s = Statement{}
				continue
			case len(s.Words) > 0:
				return nil, s.Errorf(`expected ";" after the statement`)
			case token == "" && depth > 0:
				return nil, at.Errorf(`the file ends before the "}" of a block`)
			}
			return statements, nil
		case "{":
			if depth == maxNesting {
				return nil, at.Errorf("blocks are nested too deeply: the limit is %d levels", maxNesting)
			}
			s.HasBlock = true
			if s.Block, err = p.block(l, s.Keyword(), depth+1); err != nil {
				return nil, err
			}
			statements, s = append(statements, s), Statement{}
		case ";":
			expanded, err := p.expand(s, within)
			if err != nil {
				return nil, err
			}
			statements, s = append(statements, expanded...), Statement{}
		default:
			s.Words = append(s.Words, strings.TrimSuffix(strings.TrimPrefix(token, `"`), `"`))
		}
	}
}

// expand returns what a statement without a block stands for.
func (p parser) expand(s Statement, within string) (statements []Statement, err error) {
	switch {
	case len(s.Words) == 0:
		return nil, nil
	case len(s.Words) == 2 && s.Keyword() == "directory" && within == "options":
		p.includes.SetDirectory(s.Words[1])
	case len(s.Words) == 2 && s.Keyword() == "include":
		err = p.includes.Follow(s.Position, s.Words[1], func(path, text string) error {
			more, err := p.file(path, text, within)
			statements = append(statements, more...)
			return err
		})
		return statements, err
	case len(s.Words) > 2 && s.Keyword() == "include":
		return nil, s.Errorf(`expected include "FILE";`)
	}
	return []Statement{s}, nil
}

// Select returns the wanted statements at the top, in options and in views. notes
// name the views that they came from, and the statements at the top that had none.
func Select(statements []Statement, wanted func(Statement) bool) (found []Statement, notes []string) {
	var others []string
	var first include.Position
	for _, s := range statements {
		before := len(found)
		if wanted(s) {
			found = append(found, s)
		} else if s.Keyword() == "options" || s.Keyword() == "view" {
			for _, inner := range s.Block {
				if wanted(inner) {
					found = append(found, inner)
				}
			}
		}
		switch {
		case len(found) > before && s.Keyword() == "view":
			notes = append(notes, fmt.Sprintf("%s: what was read from this view applies to all clients", s.Position))
		case len(found) > before:
		case !s.IsKnown():
			notes = append(notes, fmt.Sprintf("%s: skipped a statement that is not known", s.Position))
		case !slices.Contains(others, s.Keyword()):
			if others = append(others, s.Keyword()); len(others) == 1 {
				first = s.Position
			}
		}
	}
	if others != nil {
		notes = append(notes, fmt.Sprintf("%s: skipped statements of other kinds, from here on: %s",
			first, strings.Join(others, ", ")))
	}
	return found, notes
}
