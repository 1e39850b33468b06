package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/record"
)

// reader is the state that carries over from one file to the next.
type reader struct {
	options Options
	yield   func(Record, error) bool
	done    bool

	class            uint16
	ttl              uint32
	haveTTL, ttlSet  bool // ttlSet says that $TTL set it, so a record's own TTL is not inherited.
	soa              dns.RR
	includes, made   int
	line, packBuffer []byte
}

// source is the state that ends with one file.
type source struct {
	path, origin, owner string
	badOwner            bool
	parent              *source
}

func (r *reader) read(s *source, text []byte) {
	// Old Windows tools end a file with Ctrl-Z.
	l := lexer{text: bytes.TrimSuffix(text, []byte("\x1a"))}
	for e := new(entry); !r.done && l.next(e); {
		line, err := e.line, e.err
		switch {
		case err != nil:
			line = e.errLine
			if !e.indented && len(e.fields) > 0 {
				_ = s.setOwner(e.fields[0]) // The next lines may inherit it.
			}
		case !e.fields[0].quoted && e.fields[0].text[0] == '$':
			err = r.directive(s, e)
		default:
			err = r.record(s, e)
		}
		if err != nil && !r.done {
			r.done = !r.yield(Record{}, &Error{s.path, line, err}) || errors.Is(err, ErrNoOrigin)
		}
	}
}

func (s *source) setOwner(f field) error {
	owner, err := absolute(string(f.text), s.origin)
	s.badOwner = err != nil
	if owner != s.owner { // Equal owners share one string.
		s.owner = owner
	}
	return err
}

// record reads [OWNER] [TTL] [CLASS] TYPE DATA, with TTL and CLASS in any order.
func (r *reader) record(s *source, e *entry) error {
	fields := e.fields
	if !e.indented {
		if err := s.setOwner(fields[0]); err != nil {
			return err
		}
		fields = fields[1:]
	} else if s.badOwner {
		return nil // It was reported at the owner's line.
	}
	h := dns.RR_Header{Name: s.owner, Class: r.class, Ttl: r.ttl}
	ownTTL, ownClass := false, false
	for ; h.Rrtype == 0; fields = fields[1:] {
		if len(fields) == 0 {
			return errors.New("the record has no type: write NAME [TTL] [CLASS] TYPE DATA")
		}
		word := strings.ToUpper(string(fields[0].text))
		if word != "" && (word[0] == '-' || isDigit(word[0])) && !ownTTL {
			var err error
			if h.Ttl, err = parseTTL(string(fields[0].text)); err != nil {
				return err
			}
			ownTTL = true
		} else if class := mnemonic(word, "CLASS", dns.StringToClass); class != 0 && !ownClass {
			h.Class, ownClass = class, true
		} else if h.Rrtype = record.TypeNamed(word); h.Rrtype == 0 {
			if e.indented && len(fields) == len(e.fields) {
				return fmt.Errorf("%s is not a record type: if it is the name, remove the space before it",
					printable.Word(fields[0].text))
			}
			return fmt.Errorf("%s is not a record type: write NAME [TTL] [CLASS] TYPE DATA",
				printable.Word(fields[0].text))
		}
	}
	switch {
	case h.Rrtype == dns.TypeTSIG:
		return nil
	case h.Rrtype == dns.TypeOPT || h.Rrtype >= 128 && h.Rrtype <= 255:
		return fmt.Errorf("%s is a type for queries and messages, not for data: remove the record", dns.Type(h.Rrtype))
	case h.Name == "" && s.origin == "":
		return fmt.Errorf("the first record has no name and %w: remove the space before its name, or add $ORIGIN",
			ErrNoOrigin)
	case h.Name == "":
		h.Name = s.origin
	}
	if h.Rrtype == dns.TypeSOA && s.origin == "" {
		s.origin = h.Name
	}
	if ownTTL && !r.ttlSet {
		r.ttl, r.haveTTL = h.Ttl, true
	}
	rr, fault, err := r.data(h, fields, s.origin)
	if err != nil {
		return &DataError{h.Rrtype, err}
	}
	if fault == nil {
		fault = r.misplaced(h)
	}
	if soa, ok := rr.(*dns.SOA); ok {
		if !ownTTL && !r.haveTTL { // That was the rule before RFC 2308, and BIND keeps it.
			soa.Hdr.Ttl, r.ttl, r.haveTTL, r.ttlSet = soa.Minttl, soa.Minttl, true, true
		}
		if r.soa == nil {
			r.soa, r.class = dns.Copy(rr), h.Class
		} else if dns.IsDuplicate(r.soa, rr) {
			return nil
		}
	}
	if !ownTTL && !r.haveTTL {
		return errors.New("the record has no TTL: give it one, or put $TTL before it")
	}
	r.done = !r.yield(Record{
		RR: rr, File: s.path, Line: e.line, Origin: s.origin, Comment: string(e.comment), Fault: fault,
	}, nil)
	return nil
}

// mnemonic looks up a type or class, also as TYPE123 (RFC 3597 section 5). It
// returns zero for any other word.
func mnemonic(word, prefix string, known map[string]uint16) uint16 {
	if digits, ok := strings.CutPrefix(word, prefix); ok {
		if n, err := strconv.ParseUint(digits, 10, 16); err == nil {
			return uint16(n)
		}
	}
	return known[word]
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// parseTTL puts the errors of record.ParsePeriod into words.
func parseTTL(word string) (uint32, error) {
	ttl, err := record.ParsePeriod(word)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("the TTL %s is too large: %w", printable.Word(word), ErrTTLRange)
	case err != nil:
		return 0, fmt.Errorf("%s is not a TTL: write seconds, or a time such as 1h30m", printable.Word(word))
	}
	return ttl, nil
}

// misplaced finds a record that cannot stand at its name.
func (r *reader) misplaced(h dns.RR_Header) error {
	apex := r.options.Origin
	if apex == "" && r.soa != nil {
		apex = r.soa.Header().Name
	}
	return record.CheckOwner(h.Rrtype, h.Name, apex)
}
