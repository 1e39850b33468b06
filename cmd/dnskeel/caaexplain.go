package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/cmd/dnskeel/internal/iodef"
	"github.com/dnskeel/dnskeel/dnssec"
)

// caaOutput is what the caa commands print.
type caaOutput struct {
	*caa.Result
	Reports  []iodef.Delivery `json:"reports,omitempty"`
	Verified bool             `json:"verified,omitempty"`
}

const shownRecords = 10

var outcomeWords = map[caa.Outcome]string{
	caa.Permitted: "permitted", caa.Denied: "denied", caa.Unknown: "could not tell",
}

func (o caaOutput) explain(w io.Writer) {
	count, unproven := map[caa.Outcome]int{}, 0
	for _, d := range o.Names {
		count[d.Outcome]++
		if !d.Secure {
			unproven++
		}
		o.explainName(w, d)
	}
	issuer := strings.Join(o.Request.Issuers, " or ")
	switch o.Outcome {
	case caa.Permitted:
		fmt.Fprintf(w, "%s may issue; this holds until %s.\n", issuer, o.ValidUntil.Format(time.RFC3339))
	case caa.Denied:
		fmt.Fprintf(w, "%s must not issue: %d of %s denied.\n", issuer, count[caa.Denied],
			counted(len(o.Names), "name"))
	default:
		fmt.Fprintf(w, "%s must not issue yet: could not tell for %d of %s.\n",
			issuer, count[caa.Unknown], counted(len(o.Names), "name"))
	}
	for _, r := range o.Reports {
		if r.Sent {
			fmt.Fprintf(w, "Reported to %s\n", r.URL)
		} else {
			fmt.Fprintf(w, "Not reported to %s: %s\n", r.URL, r.Error)
		}
	}
	if o.Verified {
		fmt.Fprintf(w, "The archive is verified as of %s.\n", o.Time.Format(time.RFC3339))
	}
	if o.Verified && unproven > 0 {
		fmt.Fprintf(w, "DNSSEC does not vouch for %s: there the archive is only its maker's word.\n",
			counted(unproven, "name"))
	}
}

func (o caaOutput) explainName(w io.Writer, d caa.Decision) {
	line := func(label, format string, args ...any) {
		fmt.Fprintf(w, "  %-8s %s\n", label, fmt.Sprintf(format, args...))
	}
	fmt.Fprintf(w, "%s: %s: %s\n", d.Name, outcomeWords[d.Outcome], d.Detail)
	for _, l := range d.Lookups {
		status := string(l.DNSSEC.Status)
		if l.DNSSEC.Status == dnssec.Indeterminate {
			status = "not validated"
		}
		line("asked", "%s %s: %s (%s)", strings.Join(append([]string{l.Name}, l.Aliases...), " -> "), l.Type, l.Answer,
			status)
	}
	shown := o.Sets[d.Owner]
	if d.Record != nil && d.Reason != caa.NotAuthorized {
		shown = []caa.Record{*d.Record}
	}
	for _, rec := range shown[:min(len(shown), shownRecords)] {
		line("record", "%s CAA %s", d.Owner, rec)
	}
	if len(shown) > shownRecords {
		line("", "and %d more", len(shown)-shownRecords)
	}
	flag := map[caa.Reason]string{caa.AccountMissing: "--account-uri", caa.MethodMissing: "--method"}[d.Reason]
	switch {
	case flag != "":
		line("to check", "give %s: with the right value the record permits", flag)
	case d.Add != nil:
		line("to allow", "add %s CAA %s", d.Owner, d.Add)
	}
	fmt.Fprintln(w)
}
