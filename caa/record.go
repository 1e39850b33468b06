// Package caa decides whether a certification authority may issue for a name,
// by the CAA records in the DNS: under RFC 8659, or under draft-ietf-pkix-caa-15,
// from which it grew.
//
// A Checker finds and validates the records, and gives one of three outcomes
// with its evidence. A failed lookup is never taken for an empty set. Decide is
// the decision alone, for records that the caller already has.
package caa

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
)

// Record is the data of a CAA record. Tag and Value are raw bytes, as published.
type Record struct {
	Flags      uint8
	Tag, Value string
}

const (
	criticalFlag = 128

	tagIssue     = "issue"
	tagIssueWild = "issuewild"
	tagIssueMail = "issuemail"
	tagIssueVMC  = "issuevmc"
	tagIODEF     = "iodef"
)

var knownTags = []string{tagIssue, tagIssueWild, tagIODEF, tagIssueMail, tagIssueVMC, "contactemail", "contactphone"}

var recordText = regexp.MustCompile(
	`^\s*(\S+)\s+((?:[^\s"\\]|\\.)+)\s+(?:"((?:[^"\\]|\\.)*)"|((?:[^\s"\\;]|\\.)+))\s*$`)

// ParseRecord reads the form of a zone file: 0 issue "ca.example.net".
func ParseRecord(text string) (Record, error) {
	m := recordText.FindStringSubmatch(text)
	if m == nil {
		return Record{}, fmt.Errorf(`%.80q is not a CAA record: write FLAGS TAG "VALUE"`, text)
	}
	d, err := record.ParseCAA(m[1], m[2], m[3]+m[4])
	return Record(d), err
}

// UnpackRecord reads RDATA.
func UnpackRecord(rdata []byte) (Record, error) {
	d, err := record.UnpackCAA(rdata)
	if err == nil && d.Tag == "" {
		err = errors.New("the tag is empty")
	}
	return Record(d), err
}

// FromRR returns the data of a CAA record that miekg/dns parsed or unpacked. The
// two leave a backslash in different forms; rr's header must be as they left it.
func FromRR(rr dns.RR) (Record, error) {
	d, err := record.CAAOf(rr)
	return Record(d), err
}

// Pack returns the RDATA.
func (r Record) Pack() []byte { return record.CAA(r).Pack() }

// RR returns a record of class IN that miekg/dns packs to exactly r.
func (r Record) RR(owner string, ttl uint32) dns.RR {
	return record.CAA(r).RR(dns.RR_Header{Name: owner, Class: dns.ClassINET, Ttl: ttl})
}

var tagEscaper = strings.NewReplacer(" ", `\032`, ";", `\;`, "(", `\(`, ")", `\)`)

// String returns the form of a zone file, in printable ASCII.
func (r Record) String() string {
	return fmt.Sprintf(`%d %s "%s"`, r.Flags, tagEscaper.Replace(record.Escape(r.Tag)), record.Escape(r.Value))
}

// Critical reports whether a CA must understand the tag. The other flag bits
// mean nothing (RFC 8659 section 4.1).
func (r Record) Critical() bool { return r.Flags&criticalFlag != 0 }

// Is reports whether r has the tag, in any case.
func (r Record) Is(tag string) bool { return equalFold(r.Tag, tag) }

func (r Record) known() bool { return slices.ContainsFunc(knownTags, r.Is) }

// equalFold is for an ASCII b. Unicode folding alone takes "iſſue" for "issue".
func equalFold(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

type recordJSON struct {
	Flags uint8  `json:"flags"`
	Tag   string `json:"tag"`
	Value string `json:"value"`
}

// MarshalJSON gives tag and value with the escapes of a zone file, because JSON
// strings cannot hold every byte.
func (r Record) MarshalJSON() ([]byte, error) {
	return json.Marshal(recordJSON{r.Flags, record.Escape(r.Tag), record.Escape(r.Value)})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (r *Record) UnmarshalJSON(data []byte) error {
	var j recordJSON
	if err := json.Unmarshal(data, &j); err != nil {
		return err
	}
	tag, tagErr := record.Unescape(j.Tag)
	value, valueErr := record.Unescape(j.Value)
	*r = Record{j.Flags, tag, value}
	return errors.Join(tagErr, valueErr)
}
