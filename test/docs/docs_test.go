// Package docs keeps the manual true.
package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// files returns the content of the repository's files with a suffix, by path.
func files(t *testing.T, suffix string) map[string]string {
	found := map[string]string{}
	harness.Must(t, filepath.WalkDir(harness.Root(), func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && path != harness.Root() && strings.Contains(" .git bin dist ", " "+d.Name()+" ") {
			return filepath.SkipDir
		}
		if strings.HasSuffix(path, suffix) {
			found[path] = harness.ReadFile(t, path)
		}
		return err
	}))
	return found
}

// The addresses in the examples lead nowhere in the test's network namespace.
func TestEveryCorefileStarts(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	elsewhere := strings.NewReplacer("/etc/resolv.conf", "192.0.2.53", "    kubernetes\n",
		"kubernetes {\nendpoint http://127.0.0.1:1\nstartup_timeout 1ms\n}\n")
	started := 0
	for path, page := range files(t, ".md") {
		for _, block := range regexp.MustCompile(
			"(?s)(?:```|~~~) ?corefile\n(.*?)(?:```|~~~)").FindAllStringSubmatch(page, -1) {
			started++
			t.Run(strings.TrimPrefix(path, harness.Root()), func(t *testing.T) {
				dir := harness.Dir(t)
				harness.Must(t, os.CopyFS(dir, os.DirFS("testdata")))
				harness.CoreDNS(t, dir, 53, elsewhere.Replace(block[1])).Stop()
			})
		}
	}
	if started < 10 {
		t.Errorf("only %d Corefiles were found", started)
	}
}

// hasHeading reports whether a link to #fragment leads somewhere in page.
func hasHeading(page, fragment string) bool {
	return strings.Contains(page, `<a id="`+fragment+`">`) ||
		regexp.MustCompile(`(?im)^#+ `+strings.ReplaceAll(fragment, "-", ".")+`$`).MatchString(page)
}

func TestLinksAndTestNames(t *testing.T) {
	var tests strings.Builder
	for _, source := range files(t, "_test.go") {
		tests.WriteString(source)
	}
	for path, page := range files(t, ".md") {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(page, -1) {
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", path, err)
			} else if link[2] != "" && !hasHeading(harness.ReadFile(t, target), link[2]) {
				t.Errorf("%s: %s has no heading %s", path, target, link[2])
			}
		}
		for _, name := range regexp.MustCompile(`\b(?:Test|Fuzz|Benchmark)[A-Z]\w+`).FindAllString(page, -1) {
			if !strings.Contains(tests.String(), "func "+name+"(") {
				t.Errorf("%s names %s, which does not exist", path, name)
			}
		}
	}
}

// "Anchor" alone could mean a trust anchor or a negative one.
func TestNoPageSaysAnchorAlone(t *testing.T) {
	notProse := regexp.MustCompile("(?s)```.*?```|~~~.*?~~~|`[^`]*`|\\]\\([^)]*\\)|<a id=[^>]*>")
	anchor := regexp.MustCompile(`(?i)(\w*)\W*\banchors?\b`)
	for path, page := range files(t, ".md") {
		for _, use := range anchor.FindAllStringSubmatch(notProse.ReplaceAllString(page, " CODE "), -1) {
			if !strings.EqualFold(use[1], "trust") {
				t.Errorf(`%s has %q: write "trust anchor" or "negative trust anchor"`, path, use[0])
			}
		}
	}
}
