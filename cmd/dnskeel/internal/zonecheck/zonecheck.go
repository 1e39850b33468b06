// Package zonecheck finds what is wrong with a zone file before it is served.
package zonecheck

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/zonefile"
)

// Severity says whether a problem fails the check.
type Severity string

// The severities.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
)

// Problem is one thing to change.
type Problem struct {
	File      string   `json:"file"`
	Line      int      `json:"line"`
	Severity  Severity `json:"severity"`
	Message   string   `json:"message"`
	Reference string   `json:"reference"`

	order int
}

func (p Problem) String() string {
	return fmt.Sprintf("%s:%d: %s: %s (%s)", p.File, p.Line, p.Severity, p.Message, p.Reference)
}

// Report is the outcome for one file.
type Report struct {
	// Zone is empty if the file does not say.
	Zone     string
	Records  int
	Problems []Problem
}

// entry is a record with its canonical owner, and its place in the file.
type entry struct {
	zonefile.Record
	owner dnsname.Name
	order int
}

func (r *entry) rtype() uint16 { return r.RR.Header().Rrtype }

func (r *entry) label() string { return r.owner.String() + " " + dns.Type(r.rtype()).String() }

func (r *entry) faultReference() string {
	if r.rtype() == dns.TypeNS && r.owner.IsWildcard() {
		return "RFC 4592 section 4.2"
	}
	return record.Reference(r.rtype())
}

// node is the records at one name, in the order of the file.
type node []*entry

func (n node) first(rtypes ...uint16) *entry {
	for _, r := range n {
		if slices.Contains(rtypes, r.rtype()) {
			return r
		}
	}
	return nil
}

type checker struct {
	path     string
	apex     dnsname.Name
	records  []*entry
	nodes    map[dnsname.Name]node
	problems []Problem
	unread   int // This is the order of the last entry that could not be read.
	index
}

// Check reads the file and what it includes. origin may be empty. The error is
// for a file that cannot be read at all.
func Check(path, origin string) (Report, error) {
	c := &checker{path: path}
	noOrigin, err := c.load(origin)
	if guess := originFromName(path); err == nil && noOrigin != nil && guess != "" {
		c, origin = &checker{path: path}, guess
		c.problems = []Problem{{noOrigin.File, noOrigin.Line, Warning,
			fmt.Sprintf("the file gives no origin, so %s was taken from its name: add $ORIGIN, or pass --origin",
				guess), masterFiles, -1}}
		noOrigin, err = c.load(origin)
	}
	if err != nil {
		return Report{}, err
	}
	if noOrigin == nil {
		c.findApex(origin)
		c.buildIndex()
		c.checkApex()
		for _, r := range c.records {
			if n := c.nodes[r.owner]; n[0] == r {
				c.checkNode(n)
			}
			c.checkPlace(r)
			c.checkNames(r)
		}
	}
	slices.SortStableFunc(c.problems, func(a, b Problem) int { return cmp.Compare(a.order, b.order) })
	return Report{c.apex.String(), len(c.records), c.problems}, nil
}

const masterFiles = "RFC 1035 section 5.1"

func rfc2181(section string) string { return "RFC 2181 section " + section }

// load reads the records. noOrigin is the error that cut that short, if one did.
func (c *checker) load(origin string) (noOrigin *zonefile.Error, err error) {
	c.nodes = map[dnsname.Name]node{}
	order := 0
	for rec, err := range zonefile.Read(c.path, zonefile.Options{Origin: origin}) {
		order++
		if err == nil {
			r := &entry{rec, dnsname.Of(rec.RR.Header().Name), order}
			c.records, c.nodes[r.owner] = append(c.records, r), append(c.nodes[r.owner], r)
			if rec.Fault != nil {
				c.add(r, Error, r.faultReference(), "%v", rec.Fault)
			}
			continue
		}
		at, ok := errors.AsType[*zonefile.Error](err)
		if !ok {
			return nil, err
		}
		p := Problem{at.File, at.Line, Error, at.Err.Error(), masterFiles, order}
		data, inData := errors.AsType[*zonefile.DataError](err)
		switch {
		case errors.Is(err, zonefile.ErrNoOrigin):
			noOrigin, p.Message = at, p.Message+", or pass --origin"
		case errors.Is(err, zonefile.ErrBadName):
			p.Reference = rfc2181("11")
		case errors.Is(err, zonefile.ErrTTLRange):
			p.Reference = rfc2181("8")
		case inData:
			p.Reference = record.Reference(data.Type)
		}
		c.problems, c.unread = append(c.problems, p), order
	}
	return noOrigin, nil
}

var zoneFileName = regexp.MustCompile(
	`^db\.((?:[\w-]+\.)+[a-z][\w-]*)$|^((?:[\w-]+\.)+[a-z][\w-]*)\.(?:zone|db|hosts)$`)

// originFromName knows db.example.org and example.org.zone.
func originFromName(path string) string {
	m := zoneFileName.FindStringSubmatch(strings.TrimSuffix(strings.ToLower(filepath.Base(path)), ".signed"))
	if m == nil {
		return ""
	}
	return dnsname.Of(m[1] + m[2]).String()
}

func (c *checker) findApex(origin string) {
	soa := node(c.records).first(dns.TypeSOA)
	switch {
	case origin != "":
		c.apex = dnsname.Of(origin)
	case soa != nil && repeatsOrigin(soa.owner, dnsname.Of(soa.Origin)):
		c.apex = dnsname.Of(soa.Origin)
	case soa != nil:
		c.apex = soa.owner
	case len(c.records) > 0 && c.records[0].Origin != "":
		c.apex = dnsname.Of(c.records[0].Origin)
	}
}

func (c *checker) add(r *entry, severity Severity, reference, format string, args ...any) {
	c.problems = append(c.problems, Problem{r.File, r.Line, severity, fmt.Sprintf(format, args...), reference, r.order})
}

// where names the place of other in a message about r.
func where(r, other *entry) string {
	if r.File == other.File {
		return fmt.Sprint("line ", other.Line)
	}
	return fmt.Sprint(other.File, ":", other.Line)
}
