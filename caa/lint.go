package caa

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Problem is a mistake in a CAA set.
type Problem struct {
	// Index is the position in the set of the record at fault.
	Index int
	// Kind is stable, and fit for a metric label.
	Kind string
	// Severe means that the record does not do what its author plainly meant.
	// The rest is legal, and may be meant.
	Severe bool
	// Message says what to change, in printable ASCII. Section is of RFC 8659.
	Message, Section string
}

// Lint finds mistakes in one CAA set, by the rules of RFC 8659.
func Lint(set []Record) (problems []Problem) {
	firstIssue, granted := -1, false
	for i, rec := range set {
		add := func(kind string, severe bool, section, format string, args ...any) {
			problems = append(problems, Problem{i, kind, severe, fmt.Sprintf(format, args...), section})
		}
		if rec.Flags&^criticalFlag != 0 {
			add("reserved_flags", false, "4.1", "the CAA flags %d have reserved bits set: write 0, or 128 for critical",
				rec.Flags)
		}
		switch {
		case !rec.known():
			lintTag(rec, add)
		case rec.Is(tagIODEF):
			if _, err := ParseIODEF(rec.Value); errors.Is(err, errUnusual) {
				add("bad_iodef", false, "4.4", "reports may not reach the iodef URL %+.80q: %v", rec.Value, err)
			} else if err != nil {
				add("bad_iodef", true, "4.4", "no report can reach the iodef URL %+.80q: %v", rec.Value, err)
			}
		case slices.ContainsFunc([]string{tagIssue, tagIssueWild, tagIssueMail, tagIssueVMC}, rec.Is):
			grants := lintGrant(rec, add)
			granted = granted || grants && (rec.Is(tagIssue) || rec.Is(tagIssueWild))
			if rec.Is(tagIssue) && firstIssue < 0 {
				firstIssue = i
			}
		}
	}
	if firstIssue >= 0 && !granted {
		problems = append(problems, Problem{
			firstIssue, "forbids_all", false,
			"this CAA set forbids every CA to issue: unless that is meant, add an issue record for your CA", "4.2",
		})
	}
	return problems
}

type addProblem func(kind string, severe bool, section, format string, args ...any)

func lintTag(rec Record, add addProblem) {
	likely := closestWord(rec.Tag, knownTags)
	if rec.Is("issuewildcard") {
		likely = tagIssueWild
	}
	switch {
	case rec.Critical() && likely != "":
		add("critical_tag", true, "4.1",
			"the CAA tag %+q is unknown and critical, so no CA may issue: did you mean %q?", rec.Tag, likely)
	case rec.Critical():
		add("critical_tag", true, "4.1",
			"the CAA tag %+q is unknown and critical, so no CA may issue: set the flags to 0, or remove the record",
			rec.Tag)
	case likely != "":
		add("misspelt_tag", true, "4.1", "the CAA tag %+q is unknown, so CAs ignore the record: did you mean %q?",
			rec.Tag, likely)
	default:
		add("unknown_tag", false, "4.1", "the CAA tag %+q is unknown, so CAs ignore the record: use one of %s",
			rec.Tag, strings.Join(knownTags, ", "))
	}
}

// lintGrant reports whether the record lets some CA issue.
func lintGrant(rec Record, add addProblem) bool {
	g, err := ParseGrant(rec.Value, RFC8659)
	issuer, _, _ := strings.Cut(rec.Value, ";")
	switch problem := g.unmatchable(); {
	case errors.Is(err, errIssuer) || g.Issuer != "" && !strings.Contains(g.Issuer, "."):
		add("bad_issuer", true, "4.2", "%+.80q is not a CA's domain name, so the record grants nothing%s",
			issuer, issuerHint(issuer))
		return false
	case err != nil:
		add("malformed_value", true, "4.2", "the CAA value is malformed, so the record grants nothing: %v", err)
		return false
	case problem != "":
		add("malformed_value", true, "4.2", "%s: give it once, with a value", problem)
		return false
	}
	for _, p := range g.Parameters {
		if likely := closestWord(p.Tag, []string{paramAccount, paramMethods}); likely != "" &&
			!equalFold(p.Tag, likely) {
			add("misspelt_parameter", false, "4.2", "CAs ignore the parameter %q: did you mean %q?", p.Tag, likely)
		}
	}
	return g.Issuer != ""
}

// issuerDomains maps what people call a CA, in lower-case letters, to its domain.
var issuerDomains = map[string]string{
	"letsencrypt": "letsencrypt.org", "digicert": "digicert.com", "sectigo": "sectigo.com", "comodo": "sectigo.com",
	"zerossl":    "sectigo.com",
	"globalsign": "globalsign.com", "godaddy": "godaddy.com", "amazon": "amazon.com", "google": "pki.goog",
	"googletrustservices": "pki.goog",
}

var notLetters = regexp.MustCompile(`[^a-z]+`)

// issuerHint ends a message about an issuer that is no domain name.
func issuerHint(issuer string) string {
	text := strings.ToLower(strings.Trim(issuer, space))
	if domain := issuerDomains[notLetters.ReplaceAllString(text, "")]; domain != "" {
		return fmt.Sprintf(": write %q", domain)
	}
	if bare := strings.Trim(strings.TrimPrefix(strings.TrimPrefix(text, "https://"), "http://"),
		`./"'`); strings.Contains(bare, ".") && rfcIssuer.MatchString(bare) {
		return fmt.Sprintf(": write %.255q", bare)
	}
	return `: write one domain that the CA publishes for CAA, such as "letsencrypt.org"`
}

// closestWord returns the word that is at most two edits from typed, or "".
func closestWord(typed string, words []string) (closest string) {
	typed, least := strings.ToLower(typed), 3
	for _, word := range words {
		if len(typed) > len(word)+2 {
			continue
		}
		if d := editDistance(typed, word); d < least {
			closest, least = word, d
		}
	}
	return closest
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
