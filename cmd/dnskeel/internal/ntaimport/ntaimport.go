// Package ntaimport reads the negative trust anchors of other resolvers: BIND's
// .nta files, the output of "rndc nta -dump", and Unbound's domain-insecure.
package ntaimport

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/textfile"
)

const maxFileSize = 4 << 20

// Entry is one anchor. Until is zero for one that had no end.
type Entry struct {
	Domain string
	Until  time.Time
	Forced bool
	Line   int
}

var (
	bindFile = regexp.MustCompile(`(?i)^(\S+)\s+(regular|forced)\s+(\S+)$`)
	bindDump = regexp.MustCompile(`(?i)^(\S+):\s+(?:(?:expiry|expired)\s+(.+)|permanent)$`)
	unbound  = regexp.MustCompile(`(?i)(?:^|[\s:])domain-insecure:\s*(?:"([^"]*)"|'([^']*)'|(\S*))`)
	// Any other line of an unbound.conf.
	unboundOption = regexp.MustCompile(`(?i)^[a-z0-9-]+:`)
)

// Read reads a file. rndc prints local times, which are taken to be in zone.
func Read(path string, zone *time.Location) ([]Entry, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return parse(path, string(text), zone)
}

func parse(path, text string, zone *time.Location) (entries []Entry, err error) {
	number := 0
	for line := range strings.Lines(text) {
		number++
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(strings.ReplaceAll(line, "\u00a0", " ")); line == "" || line[0] == ';' {
			continue
		}
		found, err := parseLine(line, zone)
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, number, err)
		}
		for _, e := range found {
			if strings.ContainsAny(e.Domain, "“”‘’„") {
				return nil, fmt.Errorf("%s:%d: %q has curly quotes, expected straight ones", path, number, e.Domain)
			}
			domain, err := dnsname.ParsePasted(e.Domain)
			if err != nil {
				return nil, fmt.Errorf("%s:%d: %w", path, number, err)
			}
			e.Domain, e.Line = domain.String(), number
			entries = append(entries, e)
		}
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("%s holds no negative trust anchor", path)
	}
	return entries, nil
}

func parseLine(line string, zone *time.Location) (entries []Entry, err error) {
	for _, m := range unbound.FindAllStringSubmatch(line, -1) {
		entries = append(entries, Entry{Domain: m[1] + m[2] + m[3]})
	}
	if entries != nil {
		return entries, nil
	}
	if m := bindFile.FindStringSubmatch(line); m != nil {
		e := Entry{Domain: m[1], Forced: strings.EqualFold(m[2], "forced")}
		if e.Until, err = time.Parse("20060102150405", m[3]); err != nil {
			return nil, fmt.Errorf("got %q, expected a time as YYYYMMDDHHMMSS", m[3])
		}
		return []Entry{e}, nil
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
		return []Entry{e}, nil
	}
	if unboundOption.MatchString(line) {
		return nil, nil
	}
	// The line is not quoted: a configuration file may hold secrets.
	return nil, fmt.Errorf(`expected "NAME regular|forced TIME", "NAME/VIEW: expiry TIME" or "domain-insecure: NAME"`)
}
