package guard

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestKeysAndAnchorsOfNamedConf(t *testing.T) {
	t.Parallel()
	const secret, digest = "c2VjcmV0c2VjcmV0", "3AA5AB37EFCE57F737FC1627013FEE07BDF241BD10F3B1964AB55C78E79A304B"
	key := func(name, algorithm string) string {
		return fmt.Sprintf("key %q { algorithm %s; secret %q; };\n", name, algorithm, secret)
	}
	anchor := func(name string) string {
		return fmt.Sprintf("trust-anchors { %s static-ds 3613 15 2 %q; };\n", name, digest)
	}
	dir := harness.Dir(t)
	path := harness.WriteFile(t, dir, "named.conf", "// Debian\ninclude \""+dir+"/named.conf.local\";\n")
	harness.WriteFile(t, dir, "named.conf.local", key("a", "hmac-sha256")+key("old", "hmac-md5")+anchor("a.test")+
		`server 127.0.0.2 { keys { a; }; }; options { version "\"{"; }; view v { include "*.view"; };`)
	harness.WriteFile(t, dir, "v.view", key("b", "hmac-sha512")+anchor("b.test"))

	// What BIND prints has the includes resolved, and must give the same.
	printed := harness.WriteFile(t, dir, "printed", harness.RunTool(t, dir, "named-checkconf", "-p", path))
	for _, file := range []string{path, printed} {
		keys, err := ixfrsec.ReadKeys(file)
		harness.Must(t, err)
		anchors, err := dnssec.ReadAnchors(file)
		harness.Must(t, err)
		got := fmt.Sprint(keys, anchors)
		if len(keys) != 2 || len(anchors) != 2 || !strings.Contains(got, "a.test") || !strings.Contains(got, "b.test") {
			t.Errorf("%s: %s", filepath.Base(file), got)
		}
	}

	harness.WriteFile(t, dir, "zone", apex)
	s := harness.CoreDNS(t, dir, harness.Port(t), "example:{port} {\n{bind}\nixfrsec {\nfile zone\n"+
		"key_file named.conf\n}\n}\n.:{port} {\n{bind}\nvalidate {\ntrust_anchor named.conf\n}\nforward . "+
		harness.Addr(harness.Port(t))+"\n}")
	for _, note := range []string{
		"named.conf.local:2: skipped a key", ": trust-anchors, server, options", ": key, server",
	} {
		s.WaitLog(note)
	}
	if strings.Contains(s.Log(), secret) {
		t.Error("the secret was logged")
	}

	harness.WriteFile(t, dir, "v.view", "\n"+strings.Replace(anchor("b.test"), digest, "AA", 1))
	if _, err := dnssec.ReadAnchors(path); err == nil || !strings.Contains(err.Error(), "v.view:2: the digest") {
		t.Errorf("got %v", err)
	}
}
