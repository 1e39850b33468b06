package main

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/internal/printable"
)

func (a *app) xfrCommand() *cobra.Command {
	return group("xfr", "Inspect and start zone transfers",
		&cobra.Command{
			Use: "status [ZONE]", Short: "Show the state of each zone, and how far its secondaries lag",
			Args: cobra.MaximumNArgs(1),
			Long: "Show the state of each zone, and how far its secondaries lag.\n" +
				"It shows the serial, the last error and the number of zombies (deleted records kept for IXFR).\n" +
				"The age is the time since the zone's source last confirmed it.",
			RunE: func(cmd *cobra.Command, args []string) error {
				zones, err := get[[]controlapi.ZoneStatus](cmd.Context(), a,
					"/v1/xfr/status?"+url.Values{"zone": args}.Encode())
				if err != nil {
					return err
				}
				return show(a, zones, func() { a.printZones(zones) })
			},
		},
		a.xfrDumpCommand(),
		a.xfrNotifyCommand(),
		a.xfrAction("refresh", "Check a zone's primaries, file or plugin for changes now, and wait for the outcome"),
		a.xfrAction("retransfer", "Fetch or read the whole zone and serve it, even if its serial is not higher"),
		&cobra.Command{
			Use: "zombies ZONE", Short: "List the deleted records that are kept for IXFR",
			Args: cobra.ExactArgs(1),
			Long: "List the deleted records that are kept for IXFR.\n" +
				"Each row names the secondaries that may not have learnt of the deletion yet.",
			RunE: func(cmd *cobra.Command, args []string) error {
				zombies, err := get[[]controlapi.Zombie](cmd.Context(), a,
					"/v1/xfr/zombies?"+url.Values{"zone": args}.Encode())
				if err != nil {
					return err
				}
				if len(zombies) == controlapi.MaxZombies {
					fmt.Fprintf(a.errOut, "dnskeel: these are the oldest %d only\n", len(zombies))
				}
				return show(a, zombies, func() { a.printZombies(zombies) })
			},
		},
	)
}

func (a *app) xfrAction(verb, short string) *cobra.Command {
	return &cobra.Command{
		Use: verb + " ZONE", Short: short, Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			zones, err := post[[]controlapi.ZoneStatus](cmd.Context(), a, "/v1/xfr/"+verb,
				controlapi.ZoneRequest{Zone: args[0]})
			if err != nil {
				return err
			}
			return show(a, zones, func() { a.printZones(zones) })
		},
	}
}

func (a *app) xfrNotifyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "notify ZONE", Short: "Send NOTIFY to a zone's secondaries now, and show who acknowledges it",
		Args: cobra.ExactArgs(1),
		Long: "Send NOTIFY to a zone's secondaries now, and show who acknowledges it.\n" +
			"The exit status is 1 if a secondary does not acknowledge it, or if there is nobody to notify.",
		RunE: func(cmd *cobra.Command, args []string) error {
			sent, err := post[[]controlapi.Notification](cmd.Context(), a, "/v1/xfr/notify",
				controlapi.ZoneRequest{Zone: args[0]})
			if err != nil {
				return err
			}
			err = show(a, sent, func() {
				for _, n := range sent {
					fmt.Fprintf(a.out, "%s: %s\n", n.Address, cmp.Or(printable.Text(n.Error), "acknowledged"))
				}
			})
			if err == nil && slices.ContainsFunc(sent, func(n controlapi.Notification) bool { return n.Error != "" }) {
				return exit(exitNo, nil)
			}
			return err
		},
	}
}

func (a *app) printZones(zones []controlapi.ZoneStatus) {
	if len(zones) == 0 {
		fmt.Fprintln(a.out, "No zones.")
		return
	}
	copies := map[string]int{}
	for _, z := range zones {
		copies[z.Zone]++
	}
	span := func(seconds int64) string { return duration.Short(time.Duration(seconds) * time.Second) }
	var secondaries, problems strings.Builder
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "ZONE\tROLE\tSTATE\tSERIAL\tRECORDS\tZOMBIES\tAGE\tEXPIRES IN")
	for _, z := range zones {
		name, serial, age, expires := z.Zone, "-", "-", "-"
		if copies[z.Zone] > 1 {
			name += " (" + z.Server + ")"
		}
		if z.Records > 0 {
			serial, age = fmt.Sprint(z.Serial), span(z.AgeSeconds)
		}
		if left := time.Until(z.Expires); left > 0 {
			expires = duration.Short(left)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%d\t%d\t%s\t%s\n", name, z.Role, z.State, serial, z.Records, z.Zombies, age,
			expires)
		if z.LastError != "" {
			fmt.Fprintf(&problems, "%s: last error: %s\n", name, z.LastError)
		}
		for _, s := range z.Secondaries {
			kind, serial, lag := "registered", "unknown", "not heard from for "+span(s.LagSeconds)
			if s.Listed {
				kind = "listed"
			}
			if s.Serial != nil {
				serial, lag = fmt.Sprint(*s.Serial), "none"
			}
			if s.Serial != nil && s.LagVersions > 0 {
				lag = fmt.Sprintf("%d behind, for %s", s.LagVersions, span(s.LagSeconds))
			}
			fmt.Fprintf(&secondaries, "%s\t%s\t%s\t%s\t%s\n", name, s.Address, kind, serial, lag)
			if s.NotifyError != "" {
				fmt.Fprintf(&problems, "%s: NOTIFY to %s: %s\n", name, s.Address, s.NotifyError)
			}
		}
	}
	if secondaries.Len() > 0 {
		fmt.Fprint(w, "\nZONE\tSECONDARY\tKIND\tSERIAL\tLAG\n", secondaries.String())
	}
	_ = w.Flush() // There is nowhere to report an error.
	if problems.Len() > 0 {
		fmt.Fprint(a.out, "\n", problems.String())
	}
}

func (a *app) printZombies(zombies []controlapi.Zombie) {
	if len(zombies) == 0 {
		fmt.Fprintln(a.out, "No zombies.")
		return
	}
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "ADDED\tDELETED\tHELD BY\tRECORD")
	for _, z := range zombies {
		holders := strings.Join(z.HeldBy, ",")
		if holders == "" {
			holders = "history"
		}
		fmt.Fprintf(w, "%d\t%d\t%s\t%s\n", z.Added, z.Deleted, holders, z.Record)
	}
	_ = w.Flush() // There is nowhere to report an error.
}
