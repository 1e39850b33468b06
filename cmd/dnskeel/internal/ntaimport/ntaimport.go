// Package ntaimport reads the negative trust anchors of other resolvers: BIND's
// .nta files, the output of "rndc nta -dump", BIND's validate-except, and
// Unbound's domain-insecure.
package ntaimport

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/include"
	"github.com/dnskeel/dnskeel/internal/namedconf"
	"github.com/dnskeel/dnskeel/internal/textfile"
)

const maxFileSize = 4 << 20

// Entry is one anchor. Until is zero for one that had no end.
type Entry struct {
	Domain string
	Until  time.Time
	Forced bool
	At     include.Position
}

var (
	bindFile = regexp.MustCompile(`(?i)^(\S+)\s+(regular|forced)\s+(\S+)$`)
	bindDump = regexp.MustCompile(`(?i)^(\S+):\s+(?:(?:expiry|expired)\s+(.+)|permanent)$`)
)

// Read reads a file and what it includes, and says in notes what it skipped. rndc
// prints local times, which are taken to be in zone.
func Read(path string, zone *time.Location) (entries []Entry, notes []string, err error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, nil, err
	}
	return parse(path, string(text), zone)
}

type reader struct {
	zone     *time.Location
	includes *include.Follower
	entries  []Entry
	notes    []string
	// inUnbound says that "NAME: permanent" is an option, and not from rndc.
	inUnbound bool
}

func parse(path, text string, zone *time.Location) ([]Entry, []string, error) {
	r := &reader{zone: zone, includes: include.NewFollower(path)}
	read := r.lines
	if namedconf.Is(text) {
		read = r.namedConf
	}
	if err := read(path, text); err != nil {
		return nil, nil, err
	}
	notes := append(r.includes.Skipped, r.notes...)
	if len(r.entries) == 0 {
		why := append([]string{path + " holds no negative trust anchor"}, notes...)
		return nil, nil, errors.New(strings.Join(why, "; "))
	}
	return r.entries, notes, nil
}

func (r *reader) skip(at include.Position, what string) {
	r.notes = append(r.notes, at.String()+": "+what)
}

func (r *reader) add(at include.Position, e Entry) error {
	if strings.ContainsAny(e.Domain, "“”‘’„") {
		return at.Errorf("%q has curly quotes, expected straight ones", e.Domain)
	}
	domain, err := dnsname.ParsePasted(e.Domain)
	if err != nil {
		return at.Errorf("%w", err)
	}
	e.Domain, e.At = domain.String(), at
	r.entries = append(r.entries, e)
	return nil
}

func (r *reader) namedConf(path, text string) error {
	statements, skipped, err := namedconf.Parse(path, text)
	if err != nil {
		return err
	}
	lists, notes := namedconf.Select(statements, func(s namedconf.Statement) bool {
		return s.Keyword() == "validate-except"
	})
	r.notes = append(skipped, notes...)
	for _, list := range lists {
		if !list.HasBlock || len(list.Words) != 1 {
			return list.Errorf("expected validate-except { NAME; ... };")
		}
		for _, name := range list.Block {
			if name.HasBlock || len(name.Words) != 1 {
				return name.Errorf(`expected one domain name and ";"`)
			}
			if err := r.add(name.Position, Entry{Domain: name.Words[0]}); err != nil {
				return err
			}
		}
	}
	return nil
}

// lines reads every format but named.conf. One file may mix them.
func (r *reader) lines(path, text string) error {
	at := include.Position{File: path}
	var option unboundOption
	for line := range strings.Lines(text) {
		at.Line++
		if line = strings.TrimSpace(strings.ReplaceAll(line, "\u00a0", " ")); line == "" || line[0] == ';' {
			continue
		}
		if err := r.line(at, line, &option); err != nil {
			return err
		}
	}
	return option.finish()
}

func (r *reader) line(at include.Position, line string, option *unboundOption) error {
	if option.missing == 0 && (!r.inUnbound || !unboundKeyword.MatchString(line)) &&
		!strings.HasPrefix(strings.ToLower(line), "domain-insecure:") {
		data, _, _ := strings.Cut(line, "#")
		if e, err := parseBINDLine(strings.TrimSpace(data), r.zone); err != nil {
			return at.Errorf("%w", err)
		} else if e != nil {
			return r.add(at, *e)
		}
	}
	return r.unboundLine(at, line, option)
}

// parseBINDLine returns nil for a line that is neither of a .nta file nor of a dump.
func parseBINDLine(line string, zone *time.Location) (_ *Entry, err error) {
	if m := bindFile.FindStringSubmatch(line); m != nil {
		e := Entry{Domain: m[1], Forced: strings.EqualFold(m[2], "forced")}
		if e.Until, err = time.Parse("20060102150405", m[3]); err != nil {
			return nil, fmt.Errorf("got %q, expected a time as YYYYMMDDHHMMSS", m[3])
		}
		return &e, nil
	}
	if m := bindDump.FindStringSubmatch(line); m != nil {
		e := Entry{Domain: m[1]}
		if view := strings.LastIndexByte(e.Domain, '/'); view >= 0 {
			e.Domain = e.Domain[:view]
		}
		if m[2] != "" {
			if e.Until, err = time.ParseInLocation("2-Jan-2006 15:04:05", strings.Join(strings.Fields(m[2]), " "),
				zone); err != nil {
				return nil, fmt.Errorf("got %q, expected a time such as 31-Jan-2030 12:00:00.000", m[2])
			}
		}
		return &e, nil
	}
	return nil, nil
}
