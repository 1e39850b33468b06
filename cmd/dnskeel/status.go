package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// mostListed keeps each list of "dnskeel status" to a line or so.
const mostListed = 5

func (a *app) reloadCommand() *cobra.Command {
	return &cobra.Command{
		Use: "reload", Short: "Reload the Corefile, and wait until the server uses it", Args: cobra.NoArgs,
		Long: "Reload the Corefile, and wait until the server uses it.\n" +
			"If the reload fails, the server keeps the old Corefile, and the command prints why and exits 1.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			reply, err := post[controlapi.Version](cmd.Context(), a, "/v1/reload", struct{}{})
			if err != nil {
				return err
			}
			return show(a, reply, func() { fmt.Fprintln(a.out, "Reloaded. The new Corefile serves.") })
		},
	}
}

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use: "status", Short: "Show the state of the server, and what needs attention", Args: cobra.NoArgs,
		Long: "Show the state of the server, and what needs attention.\n" +
			"The exit status is 0 even if something needs attention.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := get[controlapi.Status](cmd.Context(), a, "/v1/status")
			if err != nil {
				return err
			}
			return show(a, s, func() { a.printStatus(s) })
		},
	}
}

// listed describes the first few of some things.
func listed[T any](all []T, describe func(T) string) string {
	var texts []string
	for _, item := range all[:min(len(all), mostListed)] {
		texts = append(texts, describe(item))
	}
	if len(all) > mostListed {
		texts = append(texts, fmt.Sprintf("and %d more", len(all)-mostListed))
	}
	return cmp.Or(strings.Join(texts, ", "), "none")
}

func (a *app) printStatus(s controlapi.Status) {
	line := func(format string, args ...any) { fmt.Fprintln(a.out, printable.Text(fmt.Sprintf(format, args...))) }
	line("dnskeel %s (CoreDNS %s) on %s: uptime %s, Corefile loaded %s ago", s.Dnskeel, s.CoreDNS, s.Host,
		duration.Short(time.Since(s.Started)), duration.Short(time.Since(s.Loaded)))
	line("")
	var plain []string
	for _, b := range s.Blocks {
		if b.Mode == "off" && !b.Recurses && len(b.Upstreams) == 0 {
			plain = append(plain, b.Name)
			continue
		}
		line("Block %s, validation: %s", b.Name, b.Mode)
		if len(b.Upstreams) > 0 {
			line("  upstreams      %s",
				listed(b.Upstreams, func(u controlapi.Upstream) string { return u.Address + " " + u.State }))
		}
		if b.Recurses {
			line("  recursion      from the root")
		}
		if b.Mode != "off" {
			line("  trust anchors  %s", listed(b.TrustAnchors, describeTrustAnchor))
			line("  cache          %d of %d replies", b.CacheEntries, b.CacheSize)
		}
	}
	if plain != nil {
		line("Blocks that resolve nothing: %s", listed(plain, func(name string) string { return name }))
	}
	line("")
	line("Negative anchors  %s", listed(s.NegativeAnchors, func(n controlapi.Anchor) string {
		return fmt.Sprintf("%s (%s left)", n.Domain, duration.Short(time.Until(n.Expires)))
	}))
	line("Failing domains   %s", listed(s.Failures, func(f controlapi.Failure) string {
		return fmt.Sprintf("%s (%d, %s)", f.Zone, f.Count, f.Reason)
	}))
	line("Zones             %s", listed(slices.Sorted(maps.Keys(s.Zones)), func(state string) string {
		return fmt.Sprint(s.Zones[state], " ", state)
	}))
	line("")
	if len(s.Attention) == 0 {
		line("Nothing needs attention.")
		return
	}
	line("Needs attention:")
	for _, sentence := range s.Attention {
		line("- %s", sentence)
	}
}

func describeTrustAnchor(t controlapi.TrustAnchor) string {
	roll := "no key roll"
	if t.Pending+t.Revoked > 0 {
		roll = fmt.Sprintf("key roll: %d in hold-down, %d revoked", t.Pending, t.Revoked)
	}
	return fmt.Sprintf("%s (%d trusted; %s)", t.Zone, t.Trusted, roll)
}
