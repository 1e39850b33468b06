package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/textfile"
)

func (r *reader) directive(s *source, e *entry) error {
	args := e.fields[1:]
	switch strings.ToUpper(string(e.fields[0].text)) {
	case "$ORIGIN":
		if len(args) != 1 {
			return errors.New("write $ORIGIN NAME")
		}
		name, base := string(args[0].text), s.origin
		if base == "" && name != "@" {
			base = "." // There is nothing else that it could be relative to.
		}
		origin, err := absolute(name, base)
		if err == nil {
			s.origin = origin
		}
		return err
	case "$TTL":
		if len(args) != 1 || len(args[0].text) == 0 {
			return errors.New("write $TTL TIME")
		}
		ttl, err := parseTTL(string(args[0].text))
		r.ttl, r.haveTTL, r.ttlSet = ttl, true, true
		return err
	case "$INCLUDE":
		return r.include(s, args)
	case "$GENERATE":
		return r.generate(s, e.line, args)
	}
	return fmt.Errorf(`%s is not a directive: those are $ORIGIN, $TTL, $INCLUDE and $GENERATE; start a name with \$`,
		printable.Word(e.fields[0].text))
}

func (r *reader) include(s *source, args []field) error {
	if r.options.NoInclude {
		return errors.New("$INCLUDE is not allowed here")
	}
	if len(args) < 1 || len(args) > 2 {
		return errors.New("write $INCLUDE FILE [ORIGIN]")
	}
	sub := &source{path: string(args[0].text), origin: s.origin, owner: s.owner, parent: s}
	if len(args) == 2 {
		var err error
		if sub.origin, err = absolute(string(args[1].text), s.origin); err != nil {
			return err
		}
	}
	if !filepath.IsAbs(sub.path) {
		sub.path = filepath.Join(filepath.Dir(s.path), sub.path)
	}
	depth := 0
	for outer := s; outer != nil; outer = outer.parent {
		depth++
		if filepath.Clean(outer.path) == sub.path {
			return fmt.Errorf("$INCLUDE of %q is a loop: the file includes itself", sub.path)
		}
	}
	if depth > MaxIncludeDepth {
		return fmt.Errorf("$INCLUDE is nested too deeply: the limit is %d levels", MaxIncludeDepth)
	}
	if r.includes++; r.includes > MaxIncludes {
		return fmt.Errorf("too many $INCLUDE directives: the limit is %d", MaxIncludes)
	}
	if r.options.OnInclude != nil {
		r.options.OnInclude(sub.path)
	}
	// Opening a pipe would wait for ever.
	if info, err := os.Stat(sub.path); err != nil {
		return fmt.Errorf("$INCLUDE cannot read %q: %w", sub.path, errors.Unwrap(err))
	} else if !info.Mode().IsRegular() {
		return fmt.Errorf("$INCLUDE cannot read %q: it is not a regular file", sub.path)
	}
	text, err := textfile.Read(sub.path, MaxFileSize)
	if err != nil {
		return fmt.Errorf("$INCLUDE: %w", err)
	}
	r.read(sub, text)
	if s.origin == "" && r.soa != nil {
		s.origin = r.soa.Header().Name
	}
	return nil
}

var (
	generateRange = regexp.MustCompile(`^(\d{1,18})-(\d{1,18})(?:/(\d{1,9}))?$`)
	modifier      = regexp.MustCompile(`^\{([-+]?\d{1,10})(?:,(\d{1,2})(?:,([doxXnN]))?)?\}`)
)

// generate reads BIND's $GENERATE START-STOP[/STEP] NAME [TTL] [CLASS] TYPE DATA.
func (r *reader) generate(s *source, line int, args []field) error {
	usage := errors.New("write $GENERATE START-STOP[/STEP] NAME [TTL] [CLASS] TYPE DATA, with START not above STOP")
	if len(args) < 4 {
		return usage
	}
	m := generateRange.FindStringSubmatch(string(args[0].text))
	if m == nil {
		return usage
	}
	start, stop, step := number(m[1], 0), number(m[2], 0), number(m[3], 1)
	if start > stop || step == 0 {
		return usage
	}
	count := (stop-start)/step + 1
	if count > MaxGenerate {
		return fmt.Errorf("$GENERATE would make %d records and the limit is %d: split the range", count, MaxGenerate)
	}
	if r.made+int(count) > MaxGenerateTotal {
		return fmt.Errorf("$GENERATE would pass the limit of %d generated records in a zone", MaxGenerateTotal)
	}
	r.made += int(count)

	var template, text []byte
	for i, f := range args[1:] {
		if i > 0 && !f.joined {
			template = append(template, ' ')
		}
		afterType := record.TypeNamed(string(args[i].text)) != 0
		switch {
		case f.quoted && afterType && i == len(args)-2: // The quotes only hold DATA together.
			template = append(template, bytes.ReplaceAll(f.text, []byte(`\"`), []byte(`"`))...)
		case f.quoted:
			template = append(append(append(template, '"'), f.text...), '"')
		default:
			template = append(template, f.text...)
		}
	}
	// The directive leaves the current owner alone.
	scope, e := *s, new(entry)
	for n := start; n <= stop && !r.done; n += step {
		var err error
		if text, err = substitute(text[:0], template, n); err != nil {
			return err
		}
		if l := (lexer{text: text, line: line - 1}); !l.next(e) {
			return usage
		}
		if e.err != nil {
			return e.err
		}
		if err := r.record(&scope, e); err != nil {
			return err
		}
	}
	return nil
}

func number(digits string, missing int64) int64 {
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return missing
	}
	return n
}

// substitute appends template with n in place of $ and ${OFFSET,WIDTH,BASE}.
func substitute(out, template []byte, n int64) ([]byte, error) {
	for len(template) > 0 {
		c, rest := template[0], template[1:]
		switch {
		case len(rest) > 0 && (c == '\\' || c == '$' && rest[0] == '$'):
			out, rest = append(out, '\\', rest[0]), rest[1:]
		case c != '$':
			out = append(out, c)
		case len(rest) == 0 || rest[0] != '{':
			out = strconv.AppendInt(out, n, 10)
		default:
			m := modifier.FindSubmatch(rest)
			if m == nil || n+number(string(m[1]), 0) < 0 {
				return nil, errors.New(
					"write ${OFFSET,WIDTH,BASE} with a base of d, o, x, X, n or N, and a result that is not negative")
			}
			out = append(out, format(n+number(string(m[1]), 0), int(number(string(m[2]), 0)), string(m[3]))...)
			rest = rest[len(m[0]):]
		}
		template = rest
	}
	return out, nil
}

func format(n int64, width int, base string) string {
	digits := "0123456789abcdef"
	switch base {
	case "":
		return fmt.Sprintf("%0*d", width, n)
	case "N":
		digits = strings.ToUpper(digits)
	case "d", "o", "x", "X":
		return fmt.Sprintf("%0*"+base, width, n)
	}
	// Nibbles, lowest first. The width counts the dots.
	var out []byte
	for len(out) == 0 || n > 0 || len(out) < width {
		if len(out)%2 == 1 {
			out = append(out, '.')
		} else {
			out, n = append(out, digits[n&15]), n>>4
		}
	}
	return string(out)
}
