package ntaimport

import (
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/test/harness"
)

// layOut writes files, in which {dir} stands for their directory.
func layOut(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		harness.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		harness.WriteFile(t, dir, name, strings.ReplaceAll(text, "{dir}", dir))
	}
	return dir
}

func wantDomains(t *testing.T, path string, want []string, count int) (notes string) {
	t.Helper()
	entries, skipped, err := Read(path, time.UTC)
	harness.Must(t, err)
	var got []string
	for _, e := range entries {
		got = append(got, strings.TrimSuffix(e.Domain, "."))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) || len(got) != count {
		t.Errorf("got %q, want %d as the peer has: %q", got, count, want)
	}
	return strings.Join(skipped, "\n")
}

func TestAgainstUnbound(t *testing.T) {
	dir := layOut(t, map[string]string{
		"unbound.conf":   `include-toplevel: "{dir}/conf.d/*.conf"`,
		"conf.d/.a.conf": "server: domain-insecure: hidden.test",
		"conf.d/a.conf~": "server: domain-insecure: backup.test",
		"conf.d/a.conf": `server:domain-insecure:a.test # domain-insecure: comment.test
			local-data: "x.test TXT '# domain-insecure: quoted.test'" domain-insecure: 'b.test'
			identity: domain-insecure: version: a#b domain-insecure:
				# why
				c.test
			access-control: 2001:db8::/32
				allow
			include: more/{x,y}.conf include: "more/none*"`,
		"conf.d/b.conf": "forward-zone:\n name: f.test\n forward-addr: ::1\n" +
			"server: directory: \"{dir}/more\"\ninclude: [!xy].list",
		"more/x.conf": "domain-insecure: x.test", "more/y.conf": "domain-insecure: y.test",
		"more/z.list": "domain-insecure: z.test",
	})
	want := strings.Fields(harness.RunTool(t, dir, "unbound-checkconf", "-o", "domain-insecure", "unbound.conf"))
	notes := wantDomains(t, filepath.Join(dir, "unbound.conf"), want, 6)
	if !strings.HasSuffix(notes, `a.conf:8: skipped the include of "more/none*": it matches no file`) {
		t.Error(notes)
	}
}

func TestTildeIsUnboundsAlone(t *testing.T) {
	account, err := user.Current()
	harness.Must(t, err)
	// The way from the account's home to the root keeps the test's files out of that home.
	home, err := filepath.EvalSymlinks(account.HomeDir)
	if err != nil {
		t.Skip("the account has no home directory")
	}
	viaAccount := "~" + account.Username + strings.Repeat("/..", strings.Count(home, "/"))
	dir := layOut(t, map[string]string{
		"unbound.conf": `server: include: ~/a include: "~/b*" include: "{~/c,~/gone}" include: ~no-such-user
			include: "` + viaAccount + `{dir}/e"`,
		"home/a": "domain-insecure: a.test", "home/b1": "domain-insecure: b.test", "home/c": "domain-insecure: c.test",
		"~no-such-user": "domain-insecure: d.test", "e": "domain-insecure: e.test",
		"named.conf": `include "~/n";`, "~/n": "options { validate-except { literal.test; }; };",
		"home/n": "options { validate-except { home.test; }; };",
	})
	t.Setenv("HOME", filepath.Join(dir, "home"))
	want := strings.Fields(harness.RunTool(t, dir, "unbound-checkconf", "-o", "domain-insecure", "unbound.conf"))
	wantDomains(t, filepath.Join(dir, "unbound.conf"), want, 5)
	printed := harness.RunTool(t, dir, "named-checkconf", "-p", "named.conf")
	wantDomains(t, filepath.Join(dir, "named.conf"), regexp.MustCompile(`\w+\.test`).FindAllString(printed, -1), 1)
}

func TestAgainstBIND(t *testing.T) {
	dir := layOut(t, map[string]string{
		"named.conf": "// Debian\ninclude \"{dir}/named.conf.options\";\ninclude \"views/*.conf\";\nacl a { ::1; };",
		"named.conf.options": `options { version "a\"; validate-except { no.test; };";
			validate-except { a.test; /* old.test; */ "b.test"; c.test# why
			; }; };`,
		"views/a.conf": `view "a" IN { match-clients { !{ ::1; }; any; }; include "except"; };`,
		"except":       "validate-except { d.test; };",
	})
	printed := harness.RunTool(t, dir, "named-checkconf", "-p", "named.conf")
	var want []string
	for _, m := range regexp.MustCompile(`(?m)^\s*"(\w+\.test)";`).FindAllStringSubmatch(printed, -1) {
		want = append(want, m[1])
	}
	notes := wantDomains(t, filepath.Join(dir, "named.conf"), want, 4)
	if !strings.Contains(notes, "a.conf:1: what was read from this view") || !strings.HasSuffix(notes, ": acl") {
		t.Error(notes)
	}
}

func TestWhatIsSkippedIsSaid(t *testing.T) {
	dir := layOut(t, map[string]string{"u": "server:\ndomain-insecure: a.test SECRET\ndomain-insecur: SECRET\n" +
		"include: gone\ninsecure-lan-zones: yes\nidentity: \"SECRET\n"})
	notes := wantDomains(t, filepath.Join(dir, "u"), []string{"a.test"}, 1)
	for _, line := range "23456" {
		if !strings.Contains(notes, "u:"+string(line)+": skipped") || strings.Contains(notes, "SECRET") {
			t.Errorf("line %c: %s", line, notes)
		}
	}
}
