package test

import (
	"debug/elf"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestBinaries(t *testing.T) {
	t.Parallel()
	dir, coredns := harness.Dir(t), harness.Binary(t, "coredns")
	listed := strings.Fields(harness.Run(t, dir, coredns, "-plugins").Stdout)
	for _, name := range append([]string{
		"validate", "recurse", "nta", "ixfrsec", "rrsetguard", "caa", "control", "fastudp",
	},
		dnsserver.Directives...) {
		if !slices.Contains(listed, name) {
			t.Errorf("-plugins lacks %s", name)
		}
	}
	built, _, _ := strings.Cut(harness.Run(t, dir, coredns, "-version").Stdout, "\n")
	if out := harness.Dnskeel(t, dir, "version").Stdout; !strings.HasSuffix(out,
		strings.Replace(built, "-", " ", 1)+"\n") {
		t.Errorf("%q does not name %s", out, built)
	}
	if runtime.GOOS == "linux" {
		f, err := elf.Open(coredns)
		harness.Must(t, err)
		defer f.Close()
		if f.Section(".interp") != nil {
			t.Error("bin/coredns is not static")
		}
	}
}

func TestWrongCorefile(t *testing.T) {
	t.Parallel()
	const good = ".:{port} {\n{bind}\ncontrol\nnta\nwhoami\n}"
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), good)
	s.Must(t, "nta", "add", "kept.test")
	// Each mistake is on line 4.
	for directive, want := range map[string][]string{
		"validate {\nsha2 validate":                           {`"sha2"`, "cache, hold_down, insecure"},
		"validate {\nsha1 maybe":                              {`"maybe"`, "insecure or validate"},
		"validate {\ncache lots":                              {`"lots"`, "whole number"},
		"validate {\nprefetch 10":                             {`"10"`, `expected "prefetch"`},
		"validate {\ntrust_anchor":                            {"trust_anchor FILE..."},
		"validate {\ntrust_anchor Corefile":                   {"trust_anchor", "Corefile:1"},
		"validate {\ntrust_anchor missing":                    {"missing", "no such file"},
		"validate {\ninsecure a..b":                           {`"a..b"`, "zone name"},
		"\nvalidate {\nroot_anchor off":                       {"expected a trust_anchor"},
		"validate\nvalidate {":                                {"expected once"},
		"nta {\nlifetime 2w":                                  {`"2w"`, "max_lifetime, 1w"},
		"nta {\nanchor a.test until tomorrow":                 {`"tomorrow"`, "RFC 3339"},
		"nta {\nanchor a.test until 2999-01-01T00:00:00Z":     {"a.test", "max_lifetime 1w"},
		"nta {\nanchor . until 2001-01-01T00:00:00Z":          {"root"},
		"nta {\nanchor a.test until 2001-01-01T00:00:00Z why": {`"why"`, "reason TEXT"},
		"nta {\nrecheck 1m authoritative":                     {"expected validate"},
		"nta {\nstore no/such/dir":                            {"no/such"},
		"\ncontrol 127.0.0.1:9 {":                             {"token_file"},
		"\ncontrol 0.0.0.0:9 {\ntoken_file token":             {"expected tls"},
		"rrsetguard {\nmode lenient":                          {`"lenient"`, "repair"},
		"ixfrsec {\nhistory many":                             {`"many"`, "whole number"},
		"caa {\nttl soon":                                     {`"soon"`, "duration"},
	} {
		corefile, dir := fmt.Sprintf(".:{port} {\n{bind}\n%s\n}\n}", directive), harness.Dir(t)
		harness.WriteFile(t, dir, "token", "x")
		out := harness.StartError(t, dir, corefile)
		for _, text := range append(want, "Corefile:4") {
			if !strings.Contains(out, text) {
				t.Errorf("%q: no %q in %s", directive, text, out)
			}
		}
		if s.Reload(corefile) {
			t.Fatalf("%q was taken on a reload", directive)
		}
	}
	if m := harness.Ask(t, s.Addr, "kept.test", dns.TypeA); harness.EDE(m, 33) == nil ||
		len(s.Anchors(t, "list")) != 1 {
		t.Errorf("the running server changed:\n%v", m)
	}
}
