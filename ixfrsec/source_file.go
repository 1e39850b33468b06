package ixfrsec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/zonefile"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

const (
	// settleTime is how long a zone file must be left alone before it is read.
	// The first half of a file is often a valid zone with the new serial.
	settleTime = 100 * time.Millisecond
)

var errUnsettled = errors.New("changed while it was being read")

// fileSource is the source of a primary that has a zone file.
type fileSource struct {
	*history
	// path is the zone file that was last read, and files is it and its includes
	// as they were then; nil stands for a missing one.
	path  string
	files map[string]fs.FileInfo
	// rejected is what was wrong with those files.
	rejected error
}

// reconfigure forgets a rejection, which a new Config may overturn.
func (s *fileSource) reconfigure(*Config, time.Time) (checkNow bool) {
	if s.rejected != nil {
		s.files, s.rejected = nil, nil
	}
	return true
}

func (s *fileSource) interval(c *Config, err error, failures int) time.Duration {
	if err != nil && s.rejected == nil {
		return backoff(failures, maxBackoff) // It is not the file's fault.
	}
	return c.Reload
}

func stat(path string) fs.FileInfo {
	info, _ := os.Stat(path) // Reading the file gives the error.
	return info
}

// changed reports whether any of the files is not as it was.
func changed(files map[string]fs.FileInfo) bool {
	for path, was := range files {
		is := stat(path)
		if (is == nil) != (was == nil) {
			return true
		}
		if is != nil && (!os.SameFile(is, was) || !is.ModTime().Equal(was.ModTime()) || is.Size() != was.Size() ||
			is.Mode() != was.Mode()) {
			return true
		}
	}
	return false
}

// check serves the zone file, if it has changed.
func (s *fileSource) check(c *Config, a attempt) error {
	if !a.asked && s.files != nil && s.path == c.File && !changed(s.files) {
		if s.rejected == nil {
			s.confirm(c, time.Time{}, false)
		}
		return s.rejected
	}
	files := map[string]fs.FileInfo{}
	err := s.loadFile(c, a, files)
	s.path, s.files, s.rejected = c.File, files, err
	if _, io := errors.AsType[*fs.PathError](err); io || errors.Is(err, errStore) || errors.Is(err, errUnsettled) ||
		a.ctx.Err() != nil {
		s.files, s.rejected = nil, nil // The same files may do next time.
	}
	return err
}

func (s *fileSource) loadFile(c *Config, a attempt, files map[string]fs.FileInfo) error {
	watch := func(path string) {
		if files[path] = stat(path); files[path] != nil {
			if age := time.Since(files[path].ModTime()); age >= 0 {
				time.Sleep(settleTime - age)
			}
		}
	}
	watch(c.File)
	file, err := s.parseFile(a.ctx, c, watch, false)
	held := s.held.Load().Version
	heldIsGood := sync.OnceValue(func() bool { return held != nil && s.isGood(held) })
	if err == nil && file.fault != nil {
		if heldIsGood() {
			return file.fault
		}
		file, c, err = s.withoutFaults(a.ctx, c, file)
	}
	if changed(files) {
		return fmt.Errorf("%s %w", c.File, errUnsettled)
	}
	if err != nil {
		return err
	}
	whole := file.version
	ch, err := replaced(held, whole)
	if err != nil {
		return err
	}
	mayReplace := func() bool {
		return a.force || a.unconfirmed && !isBehind(s.held.Load(), whole) ||
			whole.Serial() == held.Serial() && !heldIsGood()
	}
	if held != nil && ch.version != held && len(ch.deltas) == 0 && !mayReplace() {
		return fmt.Errorf("%s: the zone has changed, but its serial %d is not higher than %d; raise it, "+
			"or run \"dnskeel xfr retransfer\"", file.soaAt, whole.Serial(), held.Serial())
	}
	if err := s.commit(c, ch, c.File); err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	return file.fault
}

// isGood is false for a stored version with a record that peers refuse, as release 0.1.0 could leave it.
func (s *fileSource) isGood(v *zone.Version) bool {
	var parser record.Parser
	apex := s.origin.String()
	for rr := range records(v) {
		r, err := parser.Pack(rr)
		if cmp.Or(err, record.Check(r.Type, r.Data), record.CheckOwner(r.Type, rr.Header().Name, apex)) != nil {
			return false
		}
	}
	return true
}

// isOwnDigest reports whether rr is the zone's ZONEMD, or its signature.
func (s *fileSource) isOwnDigest(rr dns.RR) bool {
	set, _ := record.SetOfWithSIG(rr)
	return set.Type == dns.TypeZONEMD && set.Name == s.origin
}

// parsedFile is what a zone file holds.
type parsedFile struct {
	version *zone.Version
	// soaAt is the file and line of the SOA.
	soaAt string
	// fault is that of the first record that other servers refuse, and faults counts those left out.
	fault  error
	faults int
}

// withoutFaults reads the file again, for a zone that has no last good version. Release 0.1.0 served
// such a file, and an upgrade must not take it down. The Config returned is the one to commit with.
func (s *fileSource) withoutFaults(ctx context.Context, c *Config, whole parsedFile) (parsedFile, *Config, error) {
	if err := checkVersion(c, whole.version); err != nil {
		return whole, c, fmt.Errorf("%w; also %w", whole.fault, err)
	}
	// A ZONEMD has just been verified. It goes too, or secondaries would reject the zone for the mismatch.
	relaxed := *c
	relaxed.Digest = DigestOff
	file, err := s.parseFile(ctx, c, nil, true)
	file.fault = fmt.Errorf("%w (records left out: %d)", whole.fault, file.faults)
	return file, &relaxed, err
}

func (s *fileSource) parseFile(
	ctx context.Context, c *Config, onInclude func(string), skipFaults bool,
) (file parsedFile, err error) {
	where := func(r zonefile.Record) string { return fmt.Sprintf("%s:%d", r.File, r.Line) }
	records, firstDropped := newCollector(c, s.origin), ""
	for r, err := range zonefile.Read(c.File, zonefile.Options{Origin: s.origin.String(), OnInclude: onInclude}) {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return file, err
		}
		if r.Fault != nil {
			file.fault = cmp.Or(file.fault, fmt.Errorf("%s: %w", where(r), r.Fault))
			if skipFaults && r.RR.Header().Rrtype != dns.TypeSOA {
				file.faults++
				continue
			}
		}
		if skipFaults && s.isOwnDigest(r.RR) {
			continue
		}
		isSOA, err := records.add(r.RR)
		switch {
		case err != nil:
			return file, cmp.Or(file.fault, fmt.Errorf("%s: %w", where(r), err))
		case isSOA:
			file.soaAt = where(r)
		case records.dropped == 1 && firstDropped == "":
			firstDropped = where(r)
		}
	}
	if file.version, err = records.version(); err != nil {
		return file, fmt.Errorf("%s: %w", c.File, err)
	}
	if owner, rrtype, err := file.version.Conflict(file.version.Nodes()); err != nil {
		// Keeping every record's line for this rare case would double the memory.
		at := c.File
		for r, err := range zonefile.Read(c.File, zonefile.Options{Origin: s.origin.String()}) {
			if err == nil && r.RR.Header().Rrtype == rrtype && dnsname.Of(r.RR.Header().Name) == owner {
				at = where(r)
			}
		}
		return file, fmt.Errorf("%s: %w", at, err)
	}
	if records.dropped > 0 && !skipFaults {
		s.warnf("%s: dropped %d records outside the zone, of which this is the first", firstDropped, records.dropped)
	}
	return file, nil
}
