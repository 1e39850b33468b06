package docs

import (
	"cmp"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

var (
	consoleBlock    = regexp.MustCompile("(?ms)^(?:```|~~~) ?console\n(.*?)^(?:```|~~~)$")
	exampleCorefile = regexp.MustCompile(`examples/\w+\.corefile`)
	prompt          = regexp.MustCompile(`(?m)^\$ `)

	timestamp = regexp.MustCompile(`\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ`)
	age       = regexp.MustCompile(`\b(?:\d+(?:ms|[wdhms]))+\b|\b\d+ days ago`)
	hostName  = regexp.MustCompile(`on \S+: uptime`)
	// A mail address has a dot after the @, and stays.
	userAtHost = regexp.MustCompile(`(?m)[\w.-]+@[\w-]+( |$)`)
	padding    = regexp.MustCompile(`(\S)  +`)
)

// mask hides what follows the clock or the machine.
func mask(output string) string {
	output = timestamp.ReplaceAllString(output, "<time>")
	output = hostName.ReplaceAllString(output, "on <host>: uptime")
	masked := age.ReplaceAllString(userAtHost.ReplaceAllString(output, "<user>$1"), "<age>")
	if masked != output { // The width of these values sets the width of a table's columns.
		return padding.ReplaceAllString(masked, "$1  ")
	}
	return masked
}

// serveDemo starts the example that the page names, or else what "./build.sh run" serves,
// in a directory of its own.
func serveDemo(t *testing.T, page string) (dir string) {
	dir = harness.Dir(t)
	harness.Must(t, os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(filepath.Join(harness.Root(), "examples"))))
	harness.Must(t, os.Symlink(filepath.Join(harness.Root(), "bin"), filepath.Join(dir, "bin")))
	harness.WriteFile(t, dir, "corefile.example", harness.ReadFile(t, harness.Root()+"/corefile.example"))
	harness.Start(t, dir, "CoreDNS-", harness.Binary(t, "coredns"), "-conf",
		cmp.Or(exampleCorefile.FindString(page), "corefile.example"))
	return dir
}

// A console block has lines of "$ command", each followed by all that the
// command prints. The blocks of one page run in order, against one server.
func TestConsoleBlocksShowRealOutput(t *testing.T) {
	harness.Tool(t, "dig")
	if !harness.Isolated(t) {
		return
	}
	t.Setenv("PATH", filepath.Join(harness.Root(), "bin")+":"+os.Getenv("PATH"))
	t.Setenv("DNSKEEL_CONTROL", "dnskeel.sock")
	me, err := user.Current()
	harness.Must(t, err)
	host, err := os.Hostname()
	harness.Must(t, err)
	anonymous := strings.NewReplacer(me.Username+"@"+host, "alice@dns1")

	found := 0
	for path, page := range files(t, ".md") {
		blocks := consoleBlock.FindAllStringSubmatch(page, -1)
		if len(blocks) == 0 {
			continue
		}
		found += len(blocks)
		t.Run(strings.TrimPrefix(path, harness.Root()), func(t *testing.T) {
			dir := serveDemo(t, page)
			for _, block := range blocks {
				steps := prompt.Split(block[1], -1)
				if steps[0] != "" || len(steps) == 1 {
					t.Errorf("this block does not begin with a command:\n%s", block[1])
				}
				for _, step := range steps[1:] {
					command, shown, _ := strings.Cut(step, "\n")
					printed := anonymous.Replace(harness.Run(t, dir, "sh", "-c", "exec 2>&1; "+command).Stdout)
					if mask(printed) != mask(shown) {
						t.Errorf("$ %s\nprints:\n%s\nbut the page shows:\n%s", command, printed, shown)
					}
				}
			}
		})
	}
	if found < 7 {
		t.Errorf("only %d console blocks were found", found)
	}
}
