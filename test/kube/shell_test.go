package kube

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// shell is an operator's: it has helm, and the repository's deploy directory.
type shell struct {
	t   *testing.T
	dir string
}

func newShell(t *testing.T) shell {
	sh := shell{t, harness.Dir(t)}
	harness.Must(t, os.Symlink(filepath.Join(harness.Root(), "deploy"), filepath.Join(sh.dir, "deploy")))
	t.Setenv("PATH", filepath.Dir(helmPath(t))+":"+os.Getenv("PATH")+":/usr/sbin")
	return sh
}

// run returns the output of commands that must all succeed.
func (sh shell) run(commands string) string {
	sh.t.Helper()
	return harness.RunTool(sh.t, sh.dir, "sh", "-ec", commands)
}

// documented returns the one sh block of a page in docs that contains text.
func documented(t *testing.T, page, text string) string {
	t.Helper()
	var found []string
	content := harness.ReadFile(t, filepath.Join(harness.Root(), "docs", page))
	for _, rest := range strings.Split(content, "```sh\n")[1:] {
		if block, _, _ := strings.Cut(rest, "\n```"); strings.Contains(block, text) {
			found = append(found, block)
		}
	}
	if len(found) != 1 {
		t.Fatalf("%s has %d blocks with %q", page, len(found), text)
	}
	return found[0]
}
