package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dnskeel/dnskeel/test/harness"
)

var update = flag.Bool("update", false, "write docs/commands.md")

const referenceHead = `# Commands

<!-- Generated from the commands: go test ./cmd/dnskeel -run Reference -update -->

Every command exits with 0 if it succeeds or the answer is yes, and with 1 if the answer is no. It exits with 2 if the
usage is wrong, and with 3 if it could not find out.
`

func TestTheReferenceIsCurrent(t *testing.T) {
	t.Setenv("DNSKEEL_CONTROL", "")
	root := new(app).rootCommand()
	root.InitDefaultCompletionCmd()
	var index, sections strings.Builder
	var describe func(*cobra.Command)
	describe = func(c *cobra.Command) {
		if c.HasSubCommands() && c.Name() != "completion" {
			for _, sub := range c.Commands() {
				describe(sub)
			}
			return
		}
		path, own := c.CommandPath(), c.LocalFlags()
		if c.Parent() != root {
			own.AddFlagSet(c.Parent().PersistentFlags())
		}
		fmt.Fprintf(&index, "| [%s](#%s) | %s |\n", path, strings.ReplaceAll(path, " ", "-"), c.Short)
		text := strings.TrimSpace(c.UseLine() + "\n\n" + strings.TrimSpace(strings.TrimPrefix(c.Long, c.Short+".")))
		if c.Example != "" {
			text += "\n\nExamples:\n" + strings.TrimRight(c.Example, "\n")
		}
		fmt.Fprintf(&sections, "\n## %s\n\n%s.\n\n```txt\n%s\n```\n%s", path, c.Short, text, flagTable(own))
	}
	describe(root)
	page := referenceHead + "\n| command | what it does |\n|---|---|\n" + index.String() +
		"\n## Flags of all commands\n" + flagTable(root.PersistentFlags()) + sections.String()

	path := harness.Root() + "/docs/commands.md"
	if *update {
		harness.Must(t, os.WriteFile(path, []byte(page), 0o644))
	}
	if harness.ReadFile(t, path) != page {
		t.Error("docs/commands.md is out of date; run: go test ./cmd/dnskeel -run Reference -update")
	}
}

func flagTable(flags *pflag.FlagSet) string {
	rows, escape := "", strings.NewReplacer("|", `\|`)
	flags.VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		name := strings.TrimSpace("--" + f.Name + " " + value)
		if f.Shorthand != "" {
			name = "-" + f.Shorthand + ", " + name
		}
		if !strings.Contains(" false 0 0s [] ", " "+f.DefValue+" ") && f.DefValue != "" {
			usage += " (default " + f.DefValue + ")"
		}
		if !f.Hidden {
			rows += fmt.Sprintf("| `%s` | %s |\n", escape.Replace(name), escape.Replace(usage))
		}
	})
	if rows == "" {
		return ""
	}
	return "\n| flag | meaning |\n|---|---|\n" + rows
}
