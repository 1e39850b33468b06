package main

import (
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/internal/controlapi"
)

func (a *app) failuresCommand() *cobra.Command {
	return &cobra.Command{
		Use: "failures", Short: "List the zones that fail DNSSEC validation now", Args: cobra.NoArgs,
		Long: "List the zones that fail DNSSEC validation now.\n" +
			"Each row gives the cause, and a sample name that you can pass to 'dnskeel why'.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			rows, err := get[[]controlapi.Failure](cmd.Context(), a, "/v1/failures")
			if err != nil {
				return err
			}
			return show(a, rows, func() { a.printFailures(rows) })
		},
	}
}

func (a *app) printFailures(rows []controlapi.Failure) {
	if len(rows) == 0 {
		fmt.Fprintln(a.out, "No zone fails validation.")
		return
	}
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "ZONE\tCOUNT\tCAUSE\tFIRST\tLAST\tSAMPLE\tNTA")
	for _, f := range rows {
		fmt.Fprintf(w, "%s\t%d\t%s\t%s\t%s\t%s\t%s\n", cell(f.Zone), f.Count, cell(f.Reason), stamp(f.First),
			stamp(f.Last), cell(f.Sample+" "+f.SampleType), map[bool]string{true: "yes", false: "no"}[f.Covered])
	}
	_ = w.Flush()
	fmt.Fprintln(a.out, "\n\"dnskeel why\" with a sample shows the broken link.")
}
