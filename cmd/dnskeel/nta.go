package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/cmd/dnskeel/internal/ntaimport"
	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/nta"
)

// ntaApp is what the nta commands share.
type ntaApp struct {
	*app
	block, by string
}

func (a *app) ntaCommand() *cobra.Command {
	n := &ntaApp{app: a}
	cmd := group("nta", "Turn validation off for one broken domain, for a limited time",
		n.add(), n.remove(), n.list(), n.history(), n.importFile())
	cmd.PersistentFlags().StringVar(&n.block, "block", "",
		"act only on the server block `NAME`, as 'nta list' shows it")
	cmd.PersistentFlags().StringVar(&n.by, "by", "",
		"record `NAME` in the history as the author of a change (default: user@host)")
	return cmd
}

func (n *ntaApp) path(rest string) string {
	return "/v1/nta" + rest + "?block=" + url.QueryEscape(n.block)
}

// operator names who runs the command, for the history.
func (n *ntaApp) operator() string {
	if n.by != "" {
		return n.by
	}
	name := cmp.Or(os.Getenv("SUDO_USER"), os.Getenv("USER"), "uid "+strconv.Itoa(os.Getuid()))
	if u, err := user.Current(); err == nil && os.Getenv("SUDO_USER") == "" {
		name = u.Username
	}
	host, _ := os.Hostname()
	return name + "@" + host
}

func checkLifetime(s string) error {
	d, err := duration.Parse(s)
	if err == nil && d == 0 {
		err = errors.New(`it must be more than zero; "dnskeel nta remove" ends an NTA`)
	}
	if err != nil {
		return fmt.Errorf("--lifetime: %w", err)
	}
	return nil
}

func (n *ntaApp) add() *cobra.Command {
	var req controlapi.AnchorRequest
	var until string
	cmd := &cobra.Command{
		Use: "add DOMAIN", Short: "Add a negative trust anchor, or replace the one that the domain has",
		Args: cobra.ExactArgs(1),
		Long: "Add a negative trust anchor, or replace the one that the domain has.\n" +
			"A negative trust anchor (NTA) turns DNSSEC validation off for DOMAIN and all names below it.\n" +
			"It ends when its lifetime is over, or when a recheck finds that the domain is fixed.",
		RunE: func(cmd *cobra.Command, args []string) error {
			domain, err := dnsname.ParsePasted(args[0])
			if err != nil {
				return err
			}
			req.Domain, req.By = domain.String(), n.operator()
			if cmd.Flags().Changed("lifetime") {
				if err := checkLifetime(req.Lifetime); err != nil {
					return err
				}
			}
			if cmd.Flags().Changed("until") {
				if req.Until, err = time.Parse(time.RFC3339, until); err != nil || req.Until.IsZero() {
					return fmt.Errorf("--until: %q is not an RFC 3339 time such as 2030-01-31T12:00:00Z", until)
				}
			}
			return n.report(post[controlapi.AnchorChange](cmd.Context(), n.app, n.path(""), req))
		},
	}
	f := cmd.Flags()
	f.StringVar(&req.Lifetime, "lifetime", "",
		"keep the NTA for `DURATION`, such as 30m or 2d (default: the server's lifetime option, normally 1h, "+
			"or the time left on the NTA that it replaces if that is longer)")
	f.StringVar(&until, "until", "", "end the NTA at `TIME`, in RFC 3339 format")
	f.BoolVar(&req.Force, "force", false, "keep the NTA until its end time, even if the domain validates again")
	f.StringVar(&req.Reason, "reason", "", "record `TEXT` as the reason (a disclose page shows it to the public)")
	f.StringVar(&req.Probe, "probe", "", "recheck `NAME/TYPE` instead of the domain's SOA")
	cmd.MarkFlagsMutuallyExclusive("lifetime", "until")
	return cmd
}

func (n *ntaApp) remove() *cobra.Command {
	return &cobra.Command{
		Use: "remove DOMAIN", Short: "End a negative trust anchor now", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			domain, err := dnsname.ParsePasted(args[0])
			if err != nil {
				return err
			}
			if domain == dnsname.Root {
				return exit(exitNo, errors.New("the root never has an NTA"))
			}
			path := n.path("/"+url.PathEscape(domain.String())) + "&by=" + url.QueryEscape(n.operator())
			return n.report(call[controlapi.AnchorChange](cmd.Context(), n.app, http.MethodDelete, path, nil))
		},
	}
}

func (n *ntaApp) importFile() *cobra.Command {
	var lifetime, reason string
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Import negative trust anchors from BIND or Unbound", Args: cobra.ExactArgs(1),
		Long: "Import negative trust anchors from BIND or Unbound.\n" +
			"FILE is a BIND .nta file, the output of 'rndc nta -dump', a named.conf or an unbound.conf.\n" +
			"Expired entries are skipped. If any other entry is refused, none is imported.",
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("lifetime") {
				if err := checkLifetime(lifetime); err != nil {
					return err
				}
			}
			entries, skipped, err := ntaimport.Read(args[0], time.Local)
			if err != nil {
				return exit(exitNo, fmt.Errorf("%w; nothing was imported", err))
			}
			requests := []controlapi.AnchorRequest{}
			for _, e := range entries {
				req := controlapi.AnchorRequest{
					Domain: e.Domain, Until: e.Until, Force: e.Forced, By: n.operator(),
					Reason: cmp.Or(reason, "imported from "+filepath.Base(args[0])),
				}
				if e.Until.IsZero() {
					req.Lifetime = lifetime
				} else if !e.Until.After(time.Now()) {
					skipped = append(skipped, fmt.Sprintf("%s: skipped %s, which expired at %s",
						e.At, e.Domain, stamp(e.Until)))
					continue
				}
				requests = append(requests, req)
			}
			change, err := post[controlapi.AnchorChange](cmd.Context(), n.app, n.path("/import"), requests)
			change.Warnings = append(skipped, change.Warnings...)
			return n.report(change, err)
		},
	}
	cmd.Flags().StringVar(&lifetime, "lifetime", "",
		"keep entries that have no end time for `DURATION` (default: the server's lifetime option, normally 1h)")
	cmd.Flags().StringVar(&reason, "reason", "", "record `TEXT` as the reason (default: the file's name)")
	return cmd
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// cell returns text for a table, where an empty cell would shift the columns.
func cell(s string) string { return cmp.Or(printable.Text(s), "-") }

func (n *ntaApp) report(change controlapi.AnchorChange, err error) error {
	if err != nil {
		return err
	}
	return show(n.app, change, func() {
		for _, a := range change.Anchors {
			domain := dnsname.Of(a.Domain).Display()
			if a.InForce() {
				fmt.Fprintf(n.out, "Validation is off for %s until %s (%s), in block %s.\n",
					domain, stamp(a.Expires), duration.Short(time.Until(a.Expires).Truncate(time.Second)), a.Block)
			} else {
				fmt.Fprintf(n.out, "Removed the NTA for %s, in block %s.\n", domain, a.Block)
			}
		}
		for _, w := range change.Warnings {
			fmt.Fprintf(n.errOut, "warning: %s\n", printable.Text(w))
		}
	})
}

// table makes a command that prints anchors, one row each.
func (n *ntaApp) table(use, short, path, none, header string, row func(controlapi.Anchor) []string) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			anchors, err := get[[]controlapi.Anchor](cmd.Context(), n.app, n.path(path))
			if err != nil {
				return err
			}
			return show(n.app, anchors, func() {
				if len(anchors) == 0 {
					fmt.Fprintln(n.out, none)
					return
				}
				w := tabwriter.NewWriter(n.out, 0, 0, 2, ' ', 0)
				fmt.Fprintln(w, header)
				for _, a := range anchors {
					cells := row(a)
					for i := range cells {
						cells[i] = cell(cells[i])
					}
					fmt.Fprintln(w, strings.Join(cells, "\t"))
				}
				_ = w.Flush()
			})
		},
	}
}

func (n *ntaApp) list() *cobra.Command {
	return n.table("list", "List the negative trust anchors in force", "", "No negative trust anchors.",
		"DOMAIN\tLEFT\tEXPIRES\tBLOCK\tREASON\tLAST RECHECK", func(a controlapi.Anchor) []string {
			left, check := duration.Short(time.Until(a.Expires)), "none yet"
			if a.Forced {
				left += " (forced)"
			}
			if c := a.LastCheck; c != nil {
				check = fmt.Sprintf("%s ago, %s: %s", duration.Short(time.Since(c.Time)), c.Outcome, c.Detail)
			}
			return []string{a.Domain, left, stamp(a.Expires), a.Block, a.Reason, check}
		})
}

func (n *ntaApp) history() *cobra.Command {
	return n.table("history", "Show who added each negative trust anchor, when and why, and how it ended",
		"/history", "No negative trust anchors so far.",
		"DOMAIN\tADDED\tBY\tBLOCK\tREASON\tENDING", func(a controlapi.Anchor) []string {
			ending := "in force until " + stamp(a.Expires)
			if !a.InForce() {
				ending = a.Cause
				if a.Cause == string(nta.Validated) {
					ending += " again"
				}
				ending += " at " + stamp(a.Ended)
				if a.EndedBy != "" {
					ending += " by " + a.EndedBy
				}
				if a.Detail != "" {
					ending += ": " + a.Detail
				}
			}
			return []string{a.Domain, stamp(a.Added), a.AddedBy, a.Block, a.Reason, ending}
		})
}
