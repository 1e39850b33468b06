package record

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// Word is a word or quoted string of a zone file, with its escapes still in it.
type Word struct {
	Text string
	// Joined says that no space is before it, as with the value in alpn="h2".
	Joined bool
}

// ParseData returns the checked data that words spell. absolute completes a name.
func ParseData(rrtype uint16, words []Word, absolute func(string) (string, error)) ([]byte, error) {
	g, known := grammars[rrtype]
	if !known {
		return nil, errors.New(`write this type as \# LENGTH HEX (RFC 3597)`)
	}
	s := &scanner{words: words, absolute: absolute}
	for _, f := range g.fields {
		f.scan(s)
	}
	if s.more() {
		s.fail(fmt.Errorf("%s follows its last field", printable.Word([]byte(s.next()))))
	}
	if s.err != nil {
		return nil, g.cure(s.err)
	}
	return s.data, Check(rrtype, s.data)
}

// scanner turns words into data. After its first error it reads nothing more.
type scanner struct {
	words    []Word
	absolute func(string) (string, error)
	data     []byte
	err      error
}

func (s *scanner) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// require fails unless ok, and says that word is not what was expected.
func (s *scanner) require(ok bool, word, expected string) bool {
	if !ok {
		s.fail(fmt.Errorf("%s is not %s", printable.Word([]byte(word)), expected))
	}
	return ok
}

func (s *scanner) more() bool { return s.err == nil && len(s.words) > 0 }

func (s *scanner) next() string {
	if !s.more() {
		s.fail(errors.New("a field is missing"))
		return ""
	}
	word := s.words[0].Text
	s.words = s.words[1:]
	return word
}

// remainder joins the words that are left, since hex and base64 may have spaces anywhere.
func (s *scanner) remainder() string {
	var all strings.Builder
	for all.WriteString(s.next()); s.more(); {
		all.WriteString(s.next())
	}
	return all.String()
}

func (s *scanner) put(data ...byte) { s.data = append(s.data, data...) }

func (s *scanner) putNumber(n uint64, size int) {
	for i := size - 1; i >= 0; i-- {
		s.put(byte(n >> (8 * i)))
	}
}

// putCounted puts a byte of length before data.
func (s *scanner) putCounted(data []byte) {
	if len(data) > 255 {
		s.fail(errors.New("a field is longer than 255 bytes"))
	}
	s.put(byte(len(data)))
	s.put(data...)
}

func (s *scanner) putName() {
	name, err := s.absolute(s.next())
	var packed [dnsname.MaxLen + 1]byte
	n := 0
	if err == nil {
		n, err = dns.PackDomainName(name, packed[:], 0, nil, false)
	}
	s.fail(err)
	s.put(packed[:min(n, len(packed))]...)
}

func (s *scanner) number(word string, most uint64) uint64 {
	n, err := strconv.ParseUint(word, 10, 64)
	if err != nil || n > most {
		s.require(false, word, fmt.Sprint("a number from 0 to ", most))
		return 0
	}
	return n
}

func (s *scanner) unescape(word string) []byte {
	raw, err := Unescape(word)
	s.fail(err)
	return []byte(raw)
}

var moreTypes = map[string]uint16{
	"WKS": TypeWKS, "NSAP": TypeNSAP, "A6": typeA6, "SINK": typeSINK, "DSYNC": TypeDSYNC, "HHIT": typeHHIT,
	"BRID": typeBRID, "DOA": typeDOA, "WALLET": TypeWALLET,
}

// TypeNamed returns the type that word names, in any case and also as TYPE123, or else zero.
func TypeNamed(word string) uint16 {
	word = strings.ToUpper(word)
	if digits, ok := strings.CutPrefix(word, "TYPE"); ok {
		if n, err := strconv.ParseUint(digits, 10, 16); err == nil {
			return uint16(n)
		}
	}
	return max(dns.StringToType[word], moreTypes[word])
}

// typeOrNumber also takes a bare number, as old signers wrote it.
func (s *scanner) typeOrNumber() uint16 {
	if s.more() && isDigits(s.words[0].Text) {
		return uint16(s.number(s.next(), 65535))
	}
	return s.recordType()
}

func (s *scanner) recordType() uint16 {
	word := s.next()
	t := TypeNamed(word)
	s.require(t != 0 || strings.EqualFold(word, "TYPE0"), word, "a record type")
	return t
}
