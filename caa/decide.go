package caa

import (
	"fmt"
	"slices"
	"strings"
)

// Outcome is the answer to "may this CA issue?".
type Outcome string

// The outcomes. A CA issues on Permitted only.
const (
	Permitted Outcome = "permitted"
	Denied    Outcome = "denied"
	Unknown   Outcome = "unknown" // A lookup failed or was bogus, or a name was not checked.
)

// Reason says why. The values are stable, and fit for a metric label.
type Reason string

// Reasons to permit.
const (
	NoRecords    Reason = "no_records"
	Unrestricted Reason = "unrestricted" // The set has no property for this kind of name.
	Authorized   Reason = "authorized"
)

// Reasons to deny.
const (
	NotAuthorized   Reason = "not_authorized"
	CriticalTag     Reason = "critical_tag"
	Malformed       Reason = "malformed" // The record that names the CA is malformed.
	AccountMissing  Reason = "account_missing"
	AccountMismatch Reason = "account_mismatch"
	MethodMissing   Reason = "method_missing"
	MethodMismatch  Reason = "method_mismatch"
)

// Reasons not to know.
const (
	LookupFailed Reason = "lookup_failed"
	Bogus        Reason = "bogus"
	NotChecked   Reason = "not_checked" // The DNS has no CAA records for this kind of name.
)

// Verdict is an outcome with its cause.
type Verdict struct {
	Outcome Outcome `json:"outcome"`
	Reason  Reason  `json:"reason"`
	// Detail is one line for a person, in printable ASCII.
	Detail string `json:"detail"`
	// Record is the one that decided, or that came closest to permitting.
	Record *Record `json:"record,omitempty"`
	// Parameters are those of Record that were not enforced. They are the CA's
	// own business.
	Parameters []Parameter `json:"parameters,omitempty"`
	// Add is a record that would turn a denial into permission.
	Add *Record `json:"add,omitempty"`
}

// Decide judges one name by its relevant set. It does not look at r.Names. The
// error is for a malformed request or name.
func Decide(r Request, name string, set []Record) (Verdict, error) {
	r, err := r.normal()
	if err != nil {
		return Verdict{}, err
	}
	s, err := parseSubject(name)
	if err != nil {
		return Verdict{}, err
	}
	return r.decide(s.tag, set, false), nil
}

// decide applies RFC 8659 sections 3 and 4, and RFC 9495 section 4. lenient is
// that of Checker.
func (r Request) decide(tag string, set []Record, lenient bool) Verdict {
	if len(set) == 0 {
		return Verdict{Outcome: Permitted, Reason: NoRecords, Detail: "there are no CAA records at or above the name"}
	}
	if i := slices.IndexFunc(set, func(rec Record) bool { return rec.Critical() && !rec.known() }); i >= 0 {
		return Verdict{Outcome: Denied, Reason: CriticalTag, Record: new(set[i]),
			Detail: fmt.Sprintf(
				"the tag %+q is critical and unknown, so no CA may issue: remove the record, or set its flags to 0",
				set[i].Tag)}
	}
	if tag == tagIssueWild && !slices.ContainsFunc(set, func(rec Record) bool { return rec.Is(tag) }) {
		tag = tagIssue
	}
	var closest Verdict
	for _, rec := range set {
		if !rec.Is(tag) {
			continue
		}
		v := r.match(rec, lenient)
		v.Record = new(rec)
		if v.Outcome == Permitted {
			return v
		}
		if closeness(v.Reason) > closeness(closest.Reason) {
			closest = v
		}
	}
	if closest.Record == nil {
		return Verdict{
			Outcome: Permitted, Reason: Unrestricted,
			Detail: "the CAA set has no " + tag + " record, so it restricts nothing",
		}
	}
	if closest.Reason == NotAuthorized {
		closest.Detail = fmt.Sprintf("no %s record names %s", tag, strings.Join(r.Issuers, " or "))
	}
	closest.Outcome, closest.Add = Denied, r.suggest(tag, closest.Reason)
	return closest
}

// closeness ranks denials by how little it takes to mend them.
func closeness(r Reason) int {
	return slices.Index([]Reason{
		NotAuthorized, Malformed, AccountMismatch, MethodMismatch, AccountMissing, MethodMissing,
	}, r)
}

// match judges one property.
func (r Request) match(rec Record, lenient bool) Verdict {
	no := func(reason Reason, format string, args ...any) Verdict {
		return Verdict{Reason: reason, Detail: fmt.Sprintf(format, args...)}
	}
	g, err := ParseGrant(rec.Value, r.Rules)
	if err != nil && slices.ContainsFunc(r.Issuers, func(ours string) bool {
		return strings.Contains(strings.ToLower(rec.Value), ours)
	}) {
		return no(Malformed, "a malformed value grants nothing: %v", err)
	}
	if !slices.ContainsFunc(r.Issuers, func(ours string) bool { return equalFold(g.Issuer, ours) }) {
		return Verdict{Reason: NotAuthorized}
	}
	accounts, methods := g.values(paramAccount), g.values(paramMethods)
	switch problem := g.unmatchable(); {
	case problem != "":
		return no(Malformed, "%s", problem)
	case accounts != nil && !lenient && !uriScheme.MatchString(accounts[0]): // RFC 8657 section 3
		return no(Malformed, "%s is not a URI, so it matches nothing", paramAccount)
	case accounts != nil && r.AccountURI != "" && accounts[0] != r.AccountURI:
		return no(AccountMismatch, "the record permits only the account %s, not %s", accounts[0], r.AccountURI)
	case methods != nil && r.Method != "" && !slices.Contains(strings.Split(methods[0], ","), r.Method):
		return no(MethodMismatch, "the record permits only the validation methods %s, not %s", methods[0], r.Method)
	case accounts != nil && r.AccountURI == "":
		return no(AccountMissing, "the record permits only the account %s, and no account was given", accounts[0])
	case methods != nil && r.Method == "":
		return no(MethodMissing, "the record permits only the validation methods %s, and no method was given",
			methods[0])
	}
	v := Verdict{Outcome: Permitted, Reason: Authorized, Detail: "a record names " + g.Issuer}
	for _, p := range g.Parameters {
		if !equalFold(p.Tag, paramAccount) && !equalFold(p.Tag, paramMethods) {
			v.Parameters = append(v.Parameters, p)
		}
	}
	return v
}

// unmatchable says why no request can satisfy g's parameters, if so.
func (g Grant) unmatchable() string {
	for _, tag := range []string{paramAccount, paramMethods} {
		switch values := g.values(tag); {
		case len(values) > 1:
			return tag + " is given twice, so it matches nothing"
		case len(values) == 1 && values[0] == "":
			return tag + " is empty, so it matches nothing"
		case len(values) == 1 && tag == paramMethods && !methodList.MatchString(values[0]):
			return tag + " is not a list such as dns-01,http-01, so it matches nothing"
		}
	}
	return ""
}

// suggest returns a record that permits r. Where the owner binds this CA to an
// account or a method, so does the suggestion.
func (r Request) suggest(tag string, denial Reason) *Record {
	var parameters []string
	if denial != NotAuthorized && uriScheme.MatchString(r.AccountURI) && !strings.Contains(r.AccountURI, ";") {
		parameters = append(parameters, paramAccount+"="+r.AccountURI)
	}
	if denial != NotAuthorized && r.Method != "" {
		parameters = append(parameters, paramMethods+"="+r.Method)
	}
	rec, separator := &Record{Tag: tag, Value: r.Issuers[0]}, "; "
	if r.Rules == Draft15 {
		separator = " "
	}
	if parameters != nil {
		rec.Value += "; " + strings.Join(parameters, separator)
	}
	return rec
}
