package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/cmd/dnskeel/internal/iodef"
	"github.com/dnskeel/dnskeel/dnssec"
)

// reportFlags say what to do about a denial.
type reportFlags struct {
	send       bool
	file, from string
	sender     iodef.Sender
}

func (r *reportFlags) register(cmd *cobra.Command) {
	f := cmd.Flags()
	f.BoolVar(&r.send, "report", false, "report a denial, in IODEF format, to the domain's iodef addresses")
	f.StringVar(&r.file, "report-to", "", "write the report of a denial to `FILE` instead of sending it")
	f.StringVar(&r.sender.Relay, "smtp-relay", "", "send mailto: reports through the relay at `HOST[:PORT]`")
	f.StringVar(&r.from, "report-from", "", "the reporter's e-mail `ADDRESS` (default: caa@ and the issuer)")
	f.BoolVar(&r.sender.AllowPrivate, "report-allow-private", false,
		"also report to loopback, private and link-local destinations")
}

// check refuses wrong flags before anything is looked up.
func (r *reportFlags) check() error {
	if r.from != "" {
		if u, err := caa.ParseIODEF("mailto:" + r.from); err != nil || u.Opaque != r.from ||
			strings.Contains(r.from, ",") {
			return fmt.Errorf("--report-from is %q, and must be one plain e-mail address", r.from)
		}
	}
	if relay := r.sender.Relay; relay != "" {
		if _, _, err := net.SplitHostPort(relay); err != nil {
			r.sender.Relay = net.JoinHostPort(strings.Trim(relay, "[]"), "25")
		}
	}
	return nil
}

func (r reportFlags) run(
	ctx context.Context, a *app, result *caa.Result, resolver dnssec.Exchange,
) ([]iodef.Delivery, error) {
	if result.Outcome != caa.Denied || !r.send && r.file == "" {
		return nil, nil
	}
	if r.from == "" {
		r.from = "caa@" + result.Request.Issuers[0]
	}
	report := iodef.New(result, r.from)
	if r.file != "" {
		document, err := report.Document()
		if err = errors.Join(err, os.WriteFile(r.file, document, 0o666)); err != nil {
			return nil, fmt.Errorf("the report was not written: %w", err)
		}
		return nil, nil
	}
	for _, incident := range report.Incidents {
		if len(incident.URLs) == 0 {
			fmt.Fprintf(a.errOut, "dnskeel: no report for %s: its CAA set has no iodef record\n", incident.Owner)
		}
	}
	r.sender.Resolve = resolver
	return r.sender.Send(ctx, report), nil
}
