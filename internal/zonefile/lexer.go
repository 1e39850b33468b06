package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"unicode"
	"unicode/utf8"

	"github.com/dnskeel/dnskeel/internal/printable"
)

// A field is a word or a quoted string, with its escapes still in it.
type field struct {
	text   []byte
	quoted bool
	joined bool // No space is before it, as with the value in alpn="h2".
}

// An entry is a record or a directive: a line, or several in parentheses.
type entry struct {
	fields   []field
	line     int
	indented bool
	comment  []byte
	err      error
	errLine  int
}

func (e *entry) fail(line int, err error) {
	if e.err == nil && err != nil {
		e.err, e.errLine = err, line
	}
}

type lexer struct {
	text      []byte
	pos, line int // line counts the newlines before pos.
}

var endsWord = [256]bool{' ': true, '\t': true, '\f': true, '\n': true, ';': true, '(': true, ')': true, '"': true}

// next reads the next entry that is not empty into e.
func (l *lexer) next(e *entry) bool {
	for l.pos < len(l.text) {
		c := l.text[l.pos]
		*e = entry{fields: e.fields[:0], line: l.line + 1, indented: c == ' ' || c == '\t'}
		l.scan(e)
		if len(e.fields) > 0 || e.err != nil {
			return true
		}
	}
	return false
}

func (l *lexer) scan(e *entry) {
	var open lexer // This is where the outermost "(" is.
	depth, lastEnd := 0, -1
scan:
	for l.pos < len(l.text) {
		switch l.text[l.pos] {
		case ' ', '\t', '\f':
			l.pos++
		case '\n':
			l.pos++
			l.line++
			if depth == 0 {
				return
			}
		case ';':
			start := l.pos + 1
			l.toLineEnd()
			if e.comment == nil {
				e.comment = l.text[start:l.pos]
			}
		case '(':
			if depth == 0 {
				open = *l
			} else if l.line > open.line {
				break scan // It belongs to a later record.
			}
			depth++
			l.pos++
		case ')':
			if depth == 0 {
				e.fail(l.line+1, errors.New(`")" closes nothing: remove it, or add the "("`))
			}
			depth = max(0, depth-1)
			l.pos++
		default:
			joined := l.pos == lastEnd
			f, err := l.field()
			f.joined, lastEnd = joined, l.pos
			e.fields = append(e.fields, f)
			e.fail(l.line+1, err)
		}
	}
	if depth == 0 {
		return
	}
	e.fail(open.line+1, errors.New(`"(" is never closed: add ")" at the end of the record`))
	// Go on at the next line that has an owner.
	for *l = open; l.toLineEnd(); {
		l.pos++
		l.line++
		if l.pos < len(l.text) && !endsWord[l.text[l.pos]] {
			return
		}
	}
}

// toLineEnd moves to the next newline, and reports whether there is one.
func (l *lexer) toLineEnd() bool {
	n := bytes.IndexByte(l.text[l.pos:], '\n')
	if n < 0 {
		l.pos = len(l.text)
		return false
	}
	l.pos += n
	return true
}

func (l *lexer) field() (field, error) {
	f := field{quoted: l.text[l.pos] == '"'}
	if f.quoted {
		l.pos++
	}
	start, plain := l.pos, true
	for ; l.pos < len(l.text); l.pos++ {
		c := l.text[l.pos]
		if endsWord[c] && (!f.quoted || c == '"' || c == '\n') {
			break
		}
		plain = plain && c >= ' ' && c < 0x7f
		if c == '\\' {
			if l.pos++; l.pos == len(l.text) || l.text[l.pos] == '\n' {
				return f, errors.New(`the line ends in a backslash: continue a record with "(" and ")"`)
			}
		}
	}
	f.text = l.text[start:l.pos]
	closed := f.quoted && l.pos < len(l.text) && l.text[l.pos] == '"'
	if closed {
		l.pos++
		return f, nil
	}
	if !plain {
		if err := lookalike(f.text); err != nil {
			return f, err
		}
	}
	if f.quoted {
		return f, errors.New(`a quoted string is not closed on its line: add the closing "`)
	}
	return f, nil
}

// lookalike finds what word processors and web pages put in place of quotes and
// spaces. Those bytes are legal in a label, so it cannot be mended silently.
func lookalike(word []byte) error {
	for len(word) > 0 {
		r, width := utf8.DecodeRune(word)
		raw := word[:width]
		word = word[width:]
		if r == utf8.RuneError && width == 1 {
			r = windows1252[raw[0]]
		} else if r == 0 {
			return errors.New(`a NUL byte: this is not a text file, or it mixes encodings; save it as UTF-8`)
		}
		var what, instead string
		switch {
		case r == '\x1b' && bytes.HasPrefix(word, []byte("[")):
			what, instead = "a terminal's colour code", "delete it"
		case r >= '‘' && r <= '‟':
			what, instead = "a curly quote", `type a straight " instead`
		case r == '\u00a0' || r == '\u202f' || r == '\u2007':
			what, instead = "a no-break space", "type a plain space instead"
		case r > unicode.MaxASCII && unicode.IsSpace(r):
			what, instead = "a Unicode space", "type a plain space instead"
		case r == '\u200b' || r == '\u2060' || r == '\ufeff' || r == '\u00ad' || r == '\u200e' || r == '\u200f':
			what, instead = "an invisible character", "delete it"
		default:
			continue
		}
		escaped := printable.Decimal(string(raw))
		return fmt.Errorf("%s (%U): %s, or write %s if it is meant as data", what, r, instead, escaped)
	}
	return nil
}

var windows1252 = map[byte]rune{0x84: '„', 0x91: '‘', 0x92: '’', 0x93: '“', 0x94: '”', 0xa0: '\u00a0'}
