// Package zonefile reads master files (RFC 1035 section 5) as people really
// save them. Unlike the parser of miekg/dns, it checks each record's data,
// knows its line, and goes on after an error.
package zonefile

import (
	"errors"
	"fmt"
	"iter"
	"strconv"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

// Limits of one Read or Parse.
const (
	// MaxFileSize is the largest file, in bytes.
	MaxFileSize = 4 << 30
	// MaxIncludeDepth is how deep $INCLUDE may nest.
	MaxIncludeDepth = 8
	// MaxIncludes is the number of $INCLUDE directives that are followed.
	MaxIncludes = 10_000
	// MaxGenerate is the most records that one $GENERATE makes.
	MaxGenerate = 65_536
	// MaxGenerateTotal is the most records that all of them make.
	MaxGenerateTotal = 2_000_000
)

// ErrNoOrigin is wrapped by the error for a relative name while no origin is
// known. Reading ends there.
var ErrNoOrigin = errors.New("no origin is known")

// Record is a record and where it starts.
type Record struct {
	// RR is absolute, keeps its case, and packs to the bytes that the file
	// means. Its TTL is as written, even with the top bit set. For a CAA record
	// that means a Value with backslashes doubled, or a *dns.RFC3597 if the
	// value is too long for miekg/dns to pack.
	RR   dns.RR
	File string
	Line int
	// Origin is what completed its relative names, if anything.
	Origin string
	// Comment is the first comment among or after its fields, without the ";".
	Comment string
	// Fault says why other servers refuse the record, and how to mend it. RR is then a best guess.
	Fault error
}

// Options adjust reading. The zero value takes everything from the file.
type Options struct {
	// Origin completes relative names until a $ORIGIN. If empty, the owner of
	// the first SOA serves.
	Origin string
	// DefaultTTL, unless zero, is for records that the file gives no TTL.
	DefaultTTL uint32
	// NoInclude refuses $INCLUDE, for text that is not the operator's own.
	NoInclude bool
	// OnInclude, if set, is told each included path before it is read.
	OnInclude func(path string)
}

// Error is a fault at one line. Any other error means that the file named by
// the caller could not be read at all.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return e.File + ":" + strconv.Itoa(e.Line) + ": " + e.Err.Error() }

func (e *Error) Unwrap() error { return e.Err }

// DataError is within the Error for a record whose data cannot be read.
type DataError struct {
	Type uint16
	Err  error
}

func (e *DataError) Error() string { return e.Err.Error() }

func (e *DataError) Unwrap() error { return e.Err }

// Read yields the records of a file in order, and an error in place of each
// faulty one. It leaves out what "dig axfr" adds: the repeated SOA, and TSIGs.
func Read(path string, o Options) iter.Seq2[Record, error] {
	return sequence(path, o, func() ([]byte, error) { return textfile.Read(path, MaxFileSize) })
}

// Parse is Read for the content of a file, decoded or not. name appears in
// records and errors, and its directory is where $INCLUDE looks.
func Parse(name string, text []byte, o Options) iter.Seq2[Record, error] {
	return sequence(name, o, func() ([]byte, error) {
		decoded, err := textfile.Decode(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		return decoded, nil
	})
}

func sequence(name string, o Options, load func() ([]byte, error)) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		r := &reader{options: o, yield: yield, class: dns.ClassINET, ttl: o.DefaultTTL, haveTTL: o.DefaultTTL != 0}
		text, err := load()
		origin := ""
		if err == nil && o.Origin != "" {
			origin, err = absolute(o.Origin, ".")
		}
		if err != nil {
			yield(Record{}, err)
			return
		}
		r.read(&source{path: name, origin: origin}, text)
	}
}
