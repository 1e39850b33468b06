package rrsetguard

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// Rule is one thing that a Guard looks for.
type Rule uint8

// The rules. The last three are no faults of the reply's author.
const (
	Duplicate     Rule = iota // A record is twice in its RRSet.
	RepeatedRRSet             // An RRSet is in two sections.
	UnequalTTL                // The TTLs of an RRSet differ.
	TTLTopBit                 // A TTL is above 2^31-1.
	ReferralAA                // A referral claims authority.
	MisplacedSOA              // A negative answer's SOA is outside the authority section.
	MultipleCNAME             // A name has several CNAMEs.
	CNAMEAndData              // A name has a CNAME and other data.
	AliasTarget               // An NS or MX record points to an alias.
	MaxTTL                    // A TTL is above Guard.MaxTTL.
	OptionalData              // Optional data did not fit.
	RequiredData              // Required data did not fit.
)

var rules = [...]struct {
	name, section, text string
	action              Action
}{
	Duplicate:     {"duplicate", "5", "a record is repeated", Repaired},
	RepeatedRRSet: {"repeated_rrset", "5.5", "an RRSet is in more than one section", Repaired},
	UnequalTTL:    {"unequal_ttl", "5.2", "the TTLs of an RRSet differ", Repaired},
	TTLTopBit:     {"ttl_top_bit", "8", "a TTL has its top bit set", Repaired},
	ReferralAA:    {"referral_aa", "6.1", "a referral has the AA bit", Repaired},
	MisplacedSOA:  {"misplaced_soa", "7.1", "the SOA of a negative answer is outside the authority section", Repaired},
	MultipleCNAME: {"multiple_cname", "10.1", "a name has more than one CNAME", Passed},
	CNAMEAndData:  {"cname_and_data", "10.1", "a name has a CNAME and other data", Passed},
	AliasTarget:   {"alias_target", "10.3", "an NS or MX target is an alias", Passed},
	MaxTTL:        {"max_ttl", "8", "a TTL is above the configured limit", Repaired},
	OptionalData:  {"optional_data", "9", "optional data does not fit", Dropped},
	RequiredData:  {"required_data", "9", "required data does not fit", Truncated},
}

// String returns a name that suits a metric's label, such as "unequal_ttl".
func (r Rule) String() string { return rules[r].name }

// Section returns the number of the section of RFC 2181 that has the rule.
func (r Rule) Section() string { return rules[r].section }

// Action is what a Guard did about a Finding.
type Action string

// The actions.
const (
	Repaired  Action = "repaired"
	Dropped   Action = "dropped"   // Whole RRSets were left out, and TC stays clear.
	Truncated Action = "truncated" // TC was set.
	Passed    Action = "passed"    // It cannot be mended, and was sent as it is.
	Refused   Action = "servfail"
	Audited   Action = "audited"
)

// Finding is the first place in a reply where a Rule applied.
type Finding struct {
	Rule   Rule
	Action Action
	// Name and Type are those of a record at fault.
	Name string
	Type uint16
}

// String describes the finding in one line of printable ASCII.
func (f Finding) String() string {
	return fmt.Sprintf("%s: %s %s: %s (RFC 2181 section %s): %s",
		f.Rule, f.displayName(), dns.Type(f.Type), rules[f.Rule].text, f.Rule.Section(), f.Action)
}

func (f Finding) displayName() string { return dnsname.Of(f.Name).String() }

type findings []Finding

func (fs *findings) add(rule Rule, rr dns.RR) {
	if !slices.ContainsFunc(*fs, func(f Finding) bool { return f.Rule == rule }) {
		*fs = append(*fs, Finding{rule, rules[rule].action, rr.Header().Name, rr.Header().Rrtype})
	}
}
