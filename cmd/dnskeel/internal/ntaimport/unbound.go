package ntaimport

import (
	"regexp"
	"slices"
	"strings"

	"github.com/dnskeel/dnskeel/internal/include"
)

// In unbound.conf an option is a keyword, a colon and a fixed number of values.
// Line ends are mere white space, and "#" begins a comment only between tokens.
var (
	unboundKeyword = regexp.MustCompile(`(?i)^([a-z0-9-]+):`)
	unboundValue   = regexp.MustCompile(`^(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|((?:[^\s"'\\]|\\.)+))`)

	unboundClauses = strings.Fields(`server remote-control stub-zone forward-zone auth-zone view rpz python dynlib
		dnstap dnscrypt cachedb ipset`)
	// All other options have one value.
	unboundValueCounts = map[string]int{
		"access-control": 2, "access-control-tag": 2, "access-control-view": 2, "access-control-tag-action": 3,
		"access-control-tag-data": 3, "interface-action": 2, "interface-tag": 2, "interface-view": 2,
		"interface-tag-action": 3, "interface-tag-data": 3, "local-zone": 2, "local-zone-tag": 2,
		"local-zone-override": 3, "ratelimit-for-domain": 2, "ratelimit-below-domain": 2, "response-ip": 2,
		"response-ip-data": 2, "response-ip-tag": 2, "edns-client-string": 2, "tcp-connection-limit": 2,
		"wait-limit-netblock": 2, "wait-limit-cookie-netblock": 2,
	}
)

// unboundOption is the option being read.
type unboundOption struct {
	keyword string
	at      include.Position
	missing int // This many values are still to come.
}

func (o unboundOption) isInclude() bool {
	return o.keyword == "include" || o.keyword == "include-toplevel"
}

// finish refuses an option that we need and that has no value.
func (o unboundOption) finish() error {
	if o.missing > 0 && (o.keyword == "domain-insecure" || o.isInclude()) {
		return o.at.Errorf("expected a value after %s:", o.keyword)
	}
	return nil
}

// unboundLine reads one line, which may continue the option o.
func (r *reader) unboundLine(at include.Position, line string, o *unboundOption) error {
	for first := true; line != "" && line[0] != '#'; first, line = false, strings.TrimSpace(line) {
		// A keyword alone at the start of a line is no value, which lets unknown clauses pass.
		if m := unboundKeyword.FindStringSubmatch(line); m != nil &&
			(o.missing == 0 || first && strings.Fields(line)[0] == m[0]) {
			if err := r.beginOption(at, strings.ToLower(m[1]), o); err != nil {
				return err
			}
			line = line[len(m[0]):]
			continue
		}
		if first && o.missing == 0 {
			// The line is not quoted: a configuration file may hold secrets.
			return at.Errorf(`expected "NAME regular|forced TIME", "NAME/VIEW: expiry TIME", ` +
				`"domain-insecure: NAME" or a BIND configuration`)
		}
		m := unboundValue.FindStringSubmatch(line)
		if m == nil {
			if o.keyword == "domain-insecure" || o.isInclude() {
				return at.Errorf("a quote is not closed, or a backslash ends the line")
			}
			r.skip(at, "skipped the rest of the line, where a quote is not closed")
			o.missing = 0
			return nil
		}
		line = line[len(m[0]):]
		if err := r.takeValue(at, m[1]+m[2]+m[3], o); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) beginOption(at include.Position, keyword string, o *unboundOption) error {
	if err := o.finish(); err != nil {
		return err
	}
	*o = unboundOption{keyword, at, max(1, unboundValueCounts[keyword])}
	switch {
	case slices.Contains(unboundClauses, keyword):
		o.missing, r.inUnbound = 0, true
	case keyword == "domain-insecure" || o.isInclude():
	case strings.HasPrefix(keyword, "domain") || strings.HasPrefix(keyword, "includ"):
		r.skip(at, "skipped an option that is not domain-insecure, include or include-toplevel")
	}
	return nil
}

func (r *reader) takeValue(at include.Position, value string, o *unboundOption) error {
	if o.missing == 0 {
		if o.keyword == "domain-insecure" || o.isInclude() {
			r.skip(at, "skipped a further value, since "+o.keyword+" takes one")
		}
		return nil
	}
	o.missing--
	switch {
	case o.keyword == "domain-insecure" && strings.Contains(value, "#"):
		return at.Errorf(`the name has a "#"; put a space before a comment`)
	case o.keyword == "domain-insecure":
		return r.add(at, Entry{Domain: value})
	case o.isInclude():
		r.inUnbound, r.includes.Tilde = true, true
		return r.includes.Follow(at, value, r.lines)
	case o.keyword == "directory":
		r.includes.SetDirectory(value)
	case o.keyword == "insecure-lan-zones" && value == "yes":
		r.skip(at, "skipped insecure-lan-zones, which names no domain")
	}
	return nil
}
