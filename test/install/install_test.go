// Package install tests the ways in which people get dnskeel.
package install

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/version"
	"github.com/dnskeel/dnskeel/test/harness"
)

// tryExample does what a new user does with the example running in dir.
func tryExample(t *testing.T, dir string) {
	const addr = "127.0.0.1:1053"
	harness.ExpectStatus(t, addr, "www.signed.example", "secure", "nope.signed.example", "secure", "www.broken.example",
		"bogus")
	if r := harness.Run(t, dir, filepath.Join(dir, "bin", "dnskeel"), "nta", "add", "broken.example"); r.Status != 0 {
		t.Fatalf("%+v", r)
	}
	harness.ExpectStatus(t, addr, "www.signed.example", "secure", "www.broken.example", "covered")
}

// wantLicences looks for those of Go and of each module that the programs say they hold.
func wantLicences(t *testing.T, licences, bin string) {
	for _, program := range []string{"coredns", "dnskeel"} {
		info, err := buildinfo.ReadFile(filepath.Join(bin, program))
		harness.Must(t, err)
		for _, module := range append(info.Deps, &debug.Module{Path: "go"}) {
			if found, _ := filepath.Glob(filepath.Join(licences, module.Path, "[LlC]*")); found == nil {
				t.Errorf("%s has no licence for %s", licences, module.Path)
			}
		}
	}
}

func TestArchive(t *testing.T) {
	t.Parallel()
	if !harness.Isolated(t) {
		return
	}
	dist, name := harness.Dir(t), fmt.Sprintf("dnskeel-%s-%s-%s", version.Dnskeel, runtime.GOOS, runtime.GOARCH)
	harness.RunTool(t, harness.Root(), "env", "DNSKEEL_DIST="+dist, "./build.sh", "dist",
		runtime.GOOS+"/"+runtime.GOARCH)
	harness.RunTool(t, dist, "sha256sum", "-c", "SHA256SUMS")
	harness.RunTool(t, dist, "tar", "-xzf", name+".tar.gz")
	dir := filepath.Join(dist, name)
	for file, want := range map[string]string{
		"deploy/dnskeel.service": "ExecStart=", "completions/dnskeel.bash": "complete",
		"completions/dnskeel.zsh": "compdef", "completions/dnskeel.fish": "complete",
	} {
		if !strings.Contains(harness.ReadFile(t, filepath.Join(dir, file)), want) {
			t.Errorf("%s lacks %q", file, want)
		}
	}
	wantLicences(t, dir+"/licenses", dir+"/bin")
	harness.Start(t, dir, "CoreDNS-", filepath.Join(dir, "bin", "coredns"), "-conf", "corefile.example")
	tryExample(t, dir)
}

// TestClone takes the last commit, not the working tree.
func TestClone(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat(filepath.Join(harness.Root(), ".git")); err != nil {
		t.Skip("SKIPPED: this is not a git checkout")
	}
	if !harness.Isolated(t) {
		return
	}
	dir := harness.Dir(t)
	harness.RunTool(t, dir, "git", "clone", "-q", "file://"+harness.Root(), ".")
	harness.RunTool(t, dir, "bash", "build.sh") // by itself, since it may take longer than a start
	p := harness.Start(t, dir, "CoreDNS-", "./build.sh", "run")

	// The commands that it suggests do what it says of them.
	wants := []string{"flags: qr rd ra ad;", "signature expired", "Validation is off for broken.example", "192.0.2.2"}
	for line := range strings.Lines(p.Log()) {
		if strings.HasPrefix(line, "  ") && len(wants) > 0 {
			if r := harness.Run(t, dir, "sh", "-c", line); !strings.Contains(r.Stdout, wants[0]) {
				t.Errorf("%s: no %q in %+v", line, wants[0], r)
			}
			wants = wants[1:]
		}
	}
	if len(wants) > 0 {
		t.Errorf("too few suggestions:\n%s", p.Log())
	}
	p.Restart()
	tryExample(t, dir)
	if changed := harness.RunTool(t, dir, "git", "status", "--porcelain"); changed != "" {
		t.Errorf("running it left:\n%s", changed)
	}
}

func TestOutsideModule(t *testing.T) {
	t.Parallel()
	dir, root := harness.Dir(t), harness.Root()
	harness.WriteFile(t, dir, "go.sum", harness.ReadFile(t, filepath.Join(root, "go.sum")))
	harness.WriteFile(t, dir, "go.mod",
		strings.Replace(harness.ReadFile(t, filepath.Join(root, "go.mod")), "github.com/dnskeel/dnskeel",
			"outside.example/coredns", 1)+
			"require github.com/dnskeel/dnskeel v0.0.0\nreplace github.com/dnskeel/dnskeel => "+root+"\n")
	harness.WriteFile(t, dir, "main.go", `package main

import (
	"os"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/coremain"
	_ "github.com/coredns/coredns/plugin/bind"
	_ "github.com/coredns/coredns/plugin/file"
	_ "github.com/dnskeel/dnskeel/plugin/rrsetguard"
)

func main() {
	dnsserver.Directives = strings.Fields(os.Getenv("ORDER"))
	coremain.Run()
}
`)
	harness.RunTool(t, dir, "env", "CGO_ENABLED=0", "go", "build", "-trimpath", "-o", "coredns")
	if plugins := harness.Run(t, dir, "./coredns", "-plugins").Stdout; strings.Contains(plugins, "validate") ||
		strings.Contains(plugins, "kubernetes") {
		t.Errorf("more came along:\n%s", plugins)
	}

	port := harness.Port(t)
	harness.WriteFile(t, dir, "zone", "test. 9 SOA ns. host. 1 1 1 1 1\ntest. 300 A 192.0.2.1\ntest. 60 A 192.0.2.2\n")
	harness.WriteFile(t, dir, "Corefile", fmt.Sprintf("test:%d {\nbind 127.0.0.1\nrrsetguard\nfile zone\n}", port))
	if r := harness.Run(t, dir, "env", "ORDER=bind file rrsetguard", "./coredns"); r.Status == 0 ||
		!strings.Contains(r.Stdout+r.Stderr, "must come before file") {
		t.Errorf("%+v", r)
	}
	harness.Start(t, dir, "CoreDNS-", "env", "ORDER=bind rrsetguard file", "./coredns")
	if m := harness.Ask(t, harness.Addr(port), "test", dns.TypeA); len(m.Answer) != 2 ||
		m.Answer[0].Header().Ttl != 60 {
		t.Error(m)
	}
}

// TestPluginCfg builds CoreDNS's own source with the lines that the manual gives.
func TestPluginCfg(t *testing.T) {
	if !harness.Long() {
		t.Skip("it runs with --long")
	}
	dir, root := harness.Dir(t), harness.Root()
	source := harness.RunTool(t, root, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/coredns/coredns")
	harness.Must(t, os.CopyFS(dir, os.DirFS(strings.TrimSpace(source))))
	config := harness.ReadFile(t, dir+"/plugin.cfg")
	rows := regexp.MustCompile("(?m)^\\| `(\\w+:github.com/\\S+)` \\| `(\\w+)` \\|$").
		FindAllStringSubmatch(harness.ReadFile(t, root+"/docs/install.md"), -1)
	if plugins, _ := filepath.Glob(root + "/plugin/*/README.md"); len(rows) != len(plugins) {
		t.Fatalf("the manual has %d lines for %d plugins", len(rows), len(plugins))
	}
	for _, row := range rows {
		config = strings.Replace(config, "\n"+row[2]+":", "\n"+row[1]+"\n"+row[2]+":", 1)
	}
	harness.WriteFile(t, dir, "plugin.cfg", config)
	for _, command := range []string{
		"mod edit -require github.com/dnskeel/dnskeel@v0.0.0 -replace github.com/dnskeel/dnskeel=" + root,
		"generate coredns.go", "mod tidy", "build -trimpath -o coredns",
	} {
		harness.RunTool(t, dir, "go", strings.Fields(command)...)
	}

	signed := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "good."},
		harness.Zone{Name: "broken.", Sign: harness.Expired})
	port, metrics := harness.Port(t), harness.Port(t)
	harness.WriteFile(t, dir, "Corefile", fmt.Sprintf(
		".:%d {\nbind 127.0.0.1\nfastudp\nprometheus %s\ncontrol\nrrsetguard\nnta\ncaa\nixfrsec good {\nfile %s\n}\n"+
			"validate {\ntrust_anchor %s\n}\nforward . %s\n}",
		port, harness.Addr(metrics), signed.File("good."), signed.Anchor, signed.Serve(t).Addr))
	s := &harness.Server{Process: harness.Start(t, dir, "CoreDNS-", "./coredns")}
	harness.ExpectStatus(t, harness.Addr(port), "ns.root.test", "secure", "ns.broken", "bogus", "ns.good", "insecure")
	s.Must(t, "nta", "add", "broken")
	harness.ExpectStatus(t, harness.Addr(port), "ns.broken", "covered")
	if harness.Metric(t, metrics, "coredns_fastudp_queries_total", `path="wire"`) == 0 {
		t.Error("fastudp answered nothing")
	}
}
