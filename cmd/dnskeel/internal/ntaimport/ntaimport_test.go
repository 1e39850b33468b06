package ntaimport

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

var samples = map[string]string{
	"a.example. regular 20300131120000\n" +
		"B.example. forced 20300131130000": "a.example. 12:00 false b.example. 13:00 true ",
	"a.example/_default: expiry 31-Jan-2030 14:00:00.000\n" +
		"0/25.b.example/in: expired 01-Jan-2020 15:00:00.000": "a.example. 12:00 false 0/25.b.example. 13:00 false ",
	"a.example: expiry 31-Jan-2030 14:00:00.000\n" +
		"corp/_default: permanent\n": "a.example. 12:00 false corp. 00:00 false ",
	"server:\n  verbosity: 1\n  # domain-insecure: \"no.example\"\n" +
		"  domain-insecure: \"a.example.\" # why\n": "a.example. 00:00 false ",
	"server: domain-insecure: bücher.example " +
		"domain-insecure:'b.example'": "xn--bcher-kva.example. 00:00 false b.example. " +
		"00:00 false ",
}

func read(t *testing.T, content string) (string, error) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	entries, _, err := Read(path, time.FixedZone("", 2*3600))
	got := ""
	for _, e := range entries {
		got += fmt.Sprintf("%s %s %v ", e.Domain, e.Until.UTC().Format("15:04"), e.Forced)
	}
	return got, err
}

func TestFormats(t *testing.T) {
	for content, want := range samples {
		for _, saved := range []string{content, "\ufeff" + strings.ReplaceAll(content, "\n", "\r\n")} {
			if got, err := read(t, saved); got != want {
				t.Errorf("%q: got %q, %v", saved, got, err)
			}
		}
	}
}

func TestBadFiles(t *testing.T) {
	for content, want := range map[string]string{
		"server:\n":                               "no negative trust anchor",
		"\na.example. regular 2030":               "file:2: got \"2030\"",
		"a.example/_default: expiry never":        "file:1: got \"never\"",
		"domain-insecure: “a.example”":            "curly quotes",
		"domain-insecure: \"a.example":            "file:1: a quote is not closed",
		"server:\ndomain-insecure:\n":             "file:2: expected a value",
		"options { validate-except {\na b; }; };": "file:2: expected one domain",
		"a.example":                        "file:1: expected",
		strings.Repeat("#", maxFileSize+1): "too large",
	} {
		if _, err := read(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", content, err, want)
		}
	}
}

func FuzzImport(f *testing.F) {
	for content := range samples {
		f.Add(content)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		entries, _, _ := parse(filepath.Join(dir, "file"), text, time.UTC)
		for _, e := range entries {
			// The server reads the domain once more.
			if again, err := dnsname.ParsePasted(e.Domain); err != nil || again.String() != e.Domain {
				t.Errorf("%q came back as %q, %v", e.Domain, again, err)
			}
		}
	})
}
