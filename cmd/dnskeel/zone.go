package main

import (
	"bufio"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/cmd/dnskeel/internal/zonecheck"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

func (a *app) zoneCommand() *cobra.Command {
	var origin string
	check := &cobra.Command{
		Use: "check [--origin NAME] FILE...", Short: "Report every problem in zone files", Args: cobra.MinimumNArgs(1),
		Long: "Report every problem in zone files.\n" +
			"Each report gives the line and says what to change.\n" +
			"The exit status is 1 if there is an error, and 0 if there are only warnings.",
		RunE: func(_ *cobra.Command, files []string) error {
			if origin != "" {
				name, err := dnsname.ParsePasted(origin)
				if err != nil {
					return fmt.Errorf("--origin: %w", err)
				}
				origin = name.String()
			}
			return a.checkZones(files, origin)
		},
	}
	check.Flags().StringVar(&origin, "origin", "", "the zone's `NAME` (default: taken from the file)")
	return group("zone", "Work with zone files", check)
}

// checkZones keeps standard output for the problems, so that tools can read it.
func (a *app) checkZones(files []string, origin string) error {
	all, failed := []zonecheck.Problem{}, false
	var unreadable error
	for _, file := range files {
		report, err := zonecheck.Check(file, origin)
		if err != nil {
			unreadable = errors.Join(unreadable, err)
			continue
		}
		count := map[zonecheck.Severity]int{}
		for _, p := range report.Problems {
			count[p.Severity]++
		}
		all, failed = append(all, report.Problems...), failed || count[zonecheck.Error] > 0
		if a.json {
			continue
		}
		out := bufio.NewWriter(a.out)
		for _, p := range report.Problems {
			fmt.Fprintln(out, p)
		}
		if err := out.Flush(); err != nil {
			return exit(exitUnknown, err)
		}
		summary := counted(report.Records, "record")
		if report.Zone != "" {
			summary = "zone " + report.Zone + ", " + summary
		}
		if len(report.Problems) == 0 {
			fmt.Fprintf(a.errOut, "%s: %s, OK\n", file, summary)
		} else {
			fmt.Fprintf(a.errOut, "%s: %s, %s\n", file, summary, counted(len(report.Problems), "problem"))
		}
	}
	switch err := show(a, all, func() {}); {
	case err != nil:
		return err
	case unreadable != nil:
		return exit(exitUsage, unreadable)
	case failed:
		return exit(exitNo, nil)
	}
	return nil
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
