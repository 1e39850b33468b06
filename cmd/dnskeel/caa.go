package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/cmd/dnskeel/internal/certnames"
	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/internal/textfile"
)

func (a *app) caaCommand() *cobra.Command {
	return group("caa", "Decide whether a CA may issue a certificate", a.caaCheckCommand(), a.caaVerifyCommand())
}

type caaFlags struct {
	request                 caa.Request
	resolver                resolverFlags
	report                  reportFlags
	certs                   []string
	timeout, evidence       string
	noDNSSEC, authoritative bool
	authoritativePort       uint16
}

func (a *app) caaCheckCommand() *cobra.Command {
	var o caaFlags
	cmd := &cobra.Command{
		Use:   "check --issuer DOMAIN [flags] NAME...",
		Short: "Check names, wildcards and e-mail addresses against their CAA records",
		Long: "Check names, wildcards and e-mail addresses against their CAA records.\n" +
			"The exit status is 0 if the certification authority (CA) may issue, 1 if it may not,\n" +
			"and 3 if the check could not find out.",
		Example: "  dnskeel caa check --issuer letsencrypt.org example.org '*.example.org'\n" +
			"  dnskeel caa check --issuer letsencrypt.org --cert fullchain.pem",
		RunE: func(cmd *cobra.Command, names []string) error {
			o.request.Names = names
			return a.caaCheck(cmd.Context(), o)
		},
	}
	f := cmd.Flags()
	f.StringSliceVar(&o.request.Issuers, "issuer", nil,
		"the CA's `DOMAIN` in CAA records (repeat the flag if the CA has several)")
	f.StringVar((*string)(&o.request.Rules), "rules", string(caa.RFC8659),
		"the rules to apply: `rfc8659|draft15`")
	f.StringVar(&o.request.AccountURI, "account-uri", "", "the `URI` of the account that requests the certificate")
	f.StringVar(&o.request.Method, "method", "", "the `LABEL` of the CA's validation method, such as dns-01")
	f.StringArrayVar(&o.certs, "cert", nil,
		"also check the names in `FILE`, which holds certificates, signing requests or PKCS #7 in PEM or DER")
	f.StringVar(&o.timeout, "timeout", caa.DefaultTimeout.String(),
		"allow `DURATION` for all lookups together")
	f.BoolVar(&o.noDNSSEC, "no-dnssec", false, "do not validate answers with DNSSEC")
	f.BoolVar(&o.authoritative, "authoritative", false,
		"ask each zone's own name servers, and use the resolver only to find them")
	f.Uint16Var(&o.authoritativePort, "authoritative-port", 53, "with --authoritative, ask name servers on `PORT`")
	f.StringVar(&o.evidence, "evidence", "", "archive the signed records and proofs in `FILE`, for 'caa verify'")
	o.resolver.register(cmd)
	f.Lookup("sha1").Usage = "has no effect, because a check always validates algorithms 5 and 7 (SHA-1)"
	o.report.register(cmd)
	return cmd
}

func (o caaFlags) checker() (c caa.Checker, resolver dnssec.Exchange, err error) {
	if o.noDNSSEC && (len(o.resolver.anchorFiles) > 0 || o.evidence != "") {
		return c, nil, errors.New("--no-dnssec goes with neither --trust-anchor nor --evidence, which need validation")
	}
	o.resolver.requireAuthority, o.resolver.sha1 = true, true
	cfg, err := o.resolver.config()
	if err != nil {
		return c, nil, err
	}
	// One instant for all signatures, so that evidence is judged as the check was.
	start := time.Now()
	cfg.Now = func() time.Time { return start }
	c = caa.Checker{Exchange: cfg.Exchange, NoDNSSEC: o.noDNSSEC, Now: cfg.Now}
	if o.authoritative && !o.resolver.recurse { // Recursion asks those servers anyway.
		c.Exchange = caa.Authoritative(cfg.Exchange,
			func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error) {
				return dnsclient.Exchange(ctx, netip.AddrPortFrom(server, o.authoritativePort), query)
			})
	}
	c.Validator, err = dnssec.New(cfg)
	return c, cfg.Exchange, err
}

func (a *app) caaCheck(ctx context.Context, o caaFlags) error {
	timeout, err := duration.Parse(o.timeout)
	switch {
	case err != nil || timeout == 0:
		return fmt.Errorf("--timeout is %q, and must be a duration such as 15s", o.timeout)
	case len(o.request.Issuers) == 0:
		return errors.New("--issuer is required: name the CA by its CAA domain, such as letsencrypt.org")
	case len(o.request.Names) == 0 && len(o.certs) == 0:
		return errors.New("give the names to check, or --cert")
	}
	if err := o.report.check(); err != nil {
		return err
	}
	for _, path := range o.certs {
		names, err := certnames.Read(path)
		if err != nil {
			return err
		}
		o.request.Names = append(o.request.Names, names.Checkable...)
		o.request.Unchecked = append(o.request.Unchecked, names.Other...)
	}
	checker, resolver, err := o.checker()
	if err != nil {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	result, err := checker.Check(bounded, o.request)
	if err != nil {
		return err
	}
	out := caaOutput{Result: result}
	var evidenceErr, reportErr error
	if o.evidence != "" {
		evidenceErr = writeEvidence(o.evidence, result)
	}
	out.Reports, reportErr = o.report.run(ctx, a, result, resolver)
	return a.finishCAA(out, errors.Join(evidenceErr, reportErr))
}

func writeEvidence(path string, result *caa.Result) error {
	data, err := result.Evidence()
	if err == nil {
		err = os.WriteFile(path, data, 0o666)
	}
	if err != nil {
		return fmt.Errorf("the evidence was not written: %w", err)
	}
	return nil
}

// finishCAA prints the result. Permission counts only if nothing else failed.
func (a *app) finishCAA(out caaOutput, failure error) error {
	if err := show(a, out, func() { out.explain(a.out) }); err != nil {
		return err
	}
	switch {
	case out.Outcome == caa.Denied:
		return exit(exitNo, failure)
	case out.Outcome != caa.Permitted || failure != nil:
		return exit(exitUnknown, failure)
	}
	return nil
}

func (a *app) caaVerifyCommand() *cobra.Command {
	var flags resolverFlags
	cmd := &cobra.Command{
		Use: "verify FILE", Short: "Repeat an archived CAA check offline", Args: cobra.ExactArgs(1),
		Long: "Repeat an archived CAA check offline.\n" +
			"FILE comes from 'caa check --evidence'. Its records are validated and judged as of the check's time.\n" +
			"The exit status is that of the check. It is 3 if the archive was altered,\n" +
			"or if it fails validation against your trust anchors.",
		RunE: func(cmd *cobra.Command, args []string) error {
			anchors, err := flags.anchors()
			if err != nil {
				return err
			}
			data, err := textfile.Read(args[0], caa.MaxEvidence)
			if err != nil {
				return err
			}
			result, err := caa.Verify(cmd.Context(), data, dnssec.Config{Anchors: anchors, SHA1: flags.sha1})
			if err != nil {
				return exit(exitUnknown, fmt.Errorf("%s: %w", args[0], err))
			}
			return a.finishCAA(caaOutput{Result: result, Verified: true}, nil)
		},
	}
	flags.registerAnchors(cmd)
	cmd.Flags().Lookup("sha1").Usage = "refuse an archive that treated algorithms 5 and 7 (SHA-1) as unsigned"
	return cmd
}
