package xfr

import (
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// ErrTooLarge is returned for a zone or a transfer past a limit.
var ErrTooLarge = errors.New("too large")

// Limits bound a zone and each transfer of it.
type Limits struct{ Records, Bytes int }

// Check returns an error for sizes past the limits.
func (l Limits) Check(records, bytes int) error {
	switch {
	case records > l.Records:
		return fmt.Errorf("%w: more than %d records (max_records)", ErrTooLarge, l.Records)
	case bytes > l.Bytes:
		return fmt.Errorf("%w: more than %d bytes (max_bytes)", ErrTooLarge, l.Bytes)
	}
	return nil
}

// Result is what a primary said. Without Zone and Deltas it is only a serial.
type Result struct {
	Serial uint32
	// Expire is the EDNS EXPIRE option, if the primary sent it.
	Expire *uint32
	Zone   *zone.Version
	Deltas []*zone.Delta
	// Dropped counts the records outside the zone.
	Dropped int
}

// The states of a stream, named for what comes next.
const (
	openingSOA = iota
	secondRecord
	wholeZone
	deletions
	additions
	nothing
)

// stream turns the records of a transfer into a Result, however they are split
// into messages. The forms are those of RFC 1995 section 4.
type stream struct {
	Result
	origin dnsname.Name
	limits Limits
	// incremental says that we asked for the changes since serial at, which
	// then follows the deltas.
	incremental bool
	at          uint32

	state          int
	opening        string
	builder        *zone.Builder
	deleted        zone.List
	records, bytes int
}

// notNewer reports whether the opening SOA has shown that there is nothing to fetch.
func (s *stream) notNewer() bool {
	return s.incremental && s.state == secondRecord && !record.Newer(s.Serial, s.at)
}

func (s *stream) done() bool { return s.state == nothing || s.notNewer() }

func (s *stream) record(r record.Wire) error {
	if s.notNewer() {
		return nil
	}
	serial, isSOA := serialOf(r, s.origin)
	switch {
	case s.state == nothing:
		return malformed("records follow the closing SOA")
	case s.state == openingSOA:
		if !isSOA {
			return malformed("the transfer does not start with the zone's SOA")
		}
		s.Serial, s.opening = serial, record.Canonical(r.Type, string(r.Data))
		s.begin(secondRecord)
	case !isSOA:
		if s.state == secondRecord {
			s.state = wholeZone
		}
	case s.state == wholeZone || s.state == secondRecord && !s.incremental:
		return s.end(r)
	case s.state == deletions:
		if !record.Newer(serial, s.at) {
			return malformed("a delta leads from serial %d to %d", s.at, serial)
		}
		s.deleted, s.at = s.builder.List(s.at), serial
		s.begin(additions)
	default:
		if s.state == additions {
			s.Deltas = append(s.Deltas, &zone.Delta{Deleted: s.deleted, Added: s.builder.List(s.at)})
			if s.at == s.Serial {
				return s.end(r)
			}
		}
		if serial != s.at {
			return fmt.Errorf("%w: it starts from serial %d, expected %d", zone.ErrMisfit, serial, s.at)
		}
		s.begin(deletions)
	}
	return s.add(r)
}

func (s *stream) begin(state int) { s.state, s.builder = state, zone.NewBuilder(s.origin) }

func (s *stream) add(r record.Wire) error {
	inside, err := s.builder.Add(r)
	switch {
	case err != nil:
		return malformed("%w", err)
	case !inside:
		s.Dropped++
	case s.state != deletions && (s.state != additions || r.Type != dns.TypeSOA):
		s.records++
	}
	// Uncompressed, as it lies in memory: a pointer of two bytes can stand for 255.
	s.bytes += len(r.Owner) + 10 + len(r.Data)
	return s.limits.Check(s.records, s.bytes)
}

func (s *stream) end(closing record.Wire) (err error) {
	if record.Canonical(closing.Type, string(closing.Data)) != s.opening {
		return malformed("the closing SOA (serial %d) differs from the opening one (serial %d)",
			record.SOA(closing.Data).Serial(), s.Serial)
	}
	if s.state != additions {
		s.Zone, err = s.builder.Version(s.Serial)
	}
	s.state, s.builder = nothing, nil
	return err
}
