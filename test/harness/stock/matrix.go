package stock

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// Matrix has a Setup for each plugin, by name.
type Matrix map[string]Setup

// NewMatrix returns own, and the plugins that are set up alike for every test. Those
// that make records put them in zone.
func NewMatrix(zone string, own Matrix) Matrix {
	m := Matrix{
		"bind": bind, "geoip": geoIP(zone), "proxyproto": proxyProto(zone), "tls": acme(zone),
		"ready": page("ready", "/ready"), "health": page("health", "/health"), "pprof": page("pprof", "/debug/pprof/"),
		"prometheus": page("prometheus", "/metrics"),
		"quic":       listener("quic", "quic"), "grpc_server": listener("grpc_server", "grpc"),
		"https": listener("https", "https"), "https3": listener("https3", "https3"),
	}
	for _, directive := range []string{
		"root .", "metadata", "cancel", "timeouts {\nread 10s\n}", "multisocket 2", "reload", "nsid replica-1", "debug",
		"trace zipkin {free}", "shed", "errors", "log", "dnstap tcp://{free} full", "local", "dns64 {\nallow_ipv4\n}",
		"siit {\nipv6_prefix 64:ff9b::/96\n}", "any", "chaos", "loadbalance", "acl {\nblock type MX\n}", "minimal",
	} {
		m[strings.Fields(directive)[0]] = Line(directive)
	}
	maps.Copy(m, own)
	return m
}

// Use sets up one plugin, and ends the test if the result lacks that plugin's directive.
func (m Matrix) Use(t *testing.T, name, dir string) Use {
	t.Helper()
	use := m[name](t, dir)
	if !regexp.MustCompile(`(?m)^` + name + `\b`).MatchString(Text(use)) {
		t.Fatalf("this does not run %s:\n%s", name, Text(use))
	}
	return use
}

// RequireAllBefore fails the test for each plugin that CoreDNS puts ahead of directive and no matrix has.
func RequireAllBefore(t *testing.T, directive string, matrices ...Matrix) {
	t.Helper()
	config, _, found := strings.Cut(harness.ReadFile(t, source(t)+"/plugin.cfg"), "\n"+directive+":")
	lines := regexp.MustCompile(`(?m)^(\w+):`).FindAllStringSubmatch(config, -1)
	if !found || len(lines) == 0 {
		t.Fatalf("plugin.cfg has nothing ahead of %s", directive)
	}
	for _, line := range lines {
		if !slices.ContainsFunc(matrices, func(m Matrix) bool { return m[line[1]] != nil }) {
			t.Errorf("%s is missing", line[1])
		}
	}
}

// source returns the directory of CoreDNS's module.
func source(t *testing.T) string {
	return strings.TrimSpace(harness.RunTool(t, harness.Root(), "go", "list", "-m", "-f", "{{.Dir}}",
		"github.com/coredns/coredns"))
}
