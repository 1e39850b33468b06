// Command dnskeel is the operator's tool for a CoreDNS with dnskeel's plugins.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"

	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/version"
)

// Exit statuses.
const (
	exitNo      = 1 // It is denied, bogus or refused, or has errors.
	exitUsage   = 2
	exitUnknown = 3 // The command could not find out.
)

// exitError ends the command with a status. Without err, the command has
// already said why. Any other error is wrong usage.
type exitError struct {
	status int
	err    error
}

func (e *exitError) Error() string {
	if e.err == nil {
		return ""
	}
	return e.err.Error()
}

func exit(status int, err error) error { return &exitError{status, err} }

// app is what all commands share.
type app struct {
	out, errOut io.Writer
	args        []string
	json        bool
	server      serverFlags
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

func run(ctx context.Context, args []string, out, errOut io.Writer) int {
	a := &app{out: out, errOut: errOut, args: args}
	root := a.rootCommand()
	root.SetArgs(args)
	root.SetOut(out)
	root.SetErr(errOut)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	e, ok := errors.AsType[*exitError](err)
	if !ok {
		fmt.Fprintf(errOut, "dnskeel: %v\nSee '%s --help'.\n", err, cmd.CommandPath())
		return exitUsage
	}
	if e.err != nil {
		fmt.Fprintf(errOut, "dnskeel: %v\n", e.err)
	}
	return e.status
}

func (a *app) rootCommand() *cobra.Command {
	root := group("dnskeel", "Operate DNSSEC validation, negative trust anchors, zone transfers and CAA in CoreDNS",
		a.statusCommand(),
		a.reloadCommand(),
		a.ntaCommand(),
		a.whyCommand(),
		a.failuresCommand(),
		a.flushCommand(),
		a.xfrCommand(),
		a.zoneCommand(),
		a.caaCommand(),
		a.versionCommand(),
	)
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print JSON")
	a.server.register(root)
	return root
}

// group makes a command that only holds others. Cobra would exit 0 on a
// missing or misspelt subcommand.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
		fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString())
		return exit(exitUsage, nil)
	}}
	cmd.AddCommand(commands...)
	return cmd
}

// show prints v under --json, and otherwise lets text print it.
func show[T any](a *app, v T, text func()) error {
	if !a.json {
		text()
		return nil
	}
	enc := json.NewEncoder(a.out)
	enc.SetIndent("", "  ")
	if err := enc.Encode(v); err != nil {
		return exit(exitUnknown, err)
	}
	return nil
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the versions of dnskeel and of its CoreDNS", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			v := controlapi.Version{Dnskeel: version.Dnskeel, CoreDNS: version.CoreDNS}
			return show(a, v, func() { fmt.Fprintf(a.out, "dnskeel %s\nCoreDNS %s\n", v.Dnskeel, v.CoreDNS) })
		},
	}
}
