package guard

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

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

func TestOdditiesOfNamedConf(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	anchor := `trust-anchors { a.test static-ds 1 15 2 "` + strings.Repeat("AB", 32) + "\"; };\n"
	harness.Must(t, os.MkdirAll(filepath.Join(dir, "d", "below"), 0o700))
	for _, more := range []string{"; a comment", "};", `acl trusted-keys { key k; };`, `include "d/*";`} {
		anchors, err := dnssec.ReadAnchors(harness.WriteFile(t, dir, "anchors", anchor+more))
		if err != nil || len(anchors) != 1 {
			t.Errorf("%s: %v: %v", more, anchors, err)
		}
	}
	harness.WriteFile(t, dir, "rndc.key", `key implied { algorithm hmac-sha256; secret "AQID"; };`)
	keys, err := ixfrsec.ReadKeys(harness.WriteFile(t, dir, "keys", `include "rndc.key";
		key k { algorithm hmac-sha256; secret ab//cdef ; }; key rndc-key { algorithm hmac-sha256; secret "AQID"; };
		controls { inet 127.0.0.1 allow { localhost; } keys { "rndc-key"; }; };`))
	if err != nil || len(keys) != 1 || keys[0].Secret() != "ab//cdef" {
		t.Errorf("%v: %v", keys, err)
	}
}

func TestAPartOfAnAliasTargetIsNotCached(t *testing.T) {
	t.Parallel()
	for _, target := range []string{"ixfrsec {\nfile target\n}", "rrsetguard\nfile target"} {
		dir := harness.Dir(t)
		const head = "$TTL 60\n@ SOA ns h 1 1 1 1 1\n@ NS ns.other.\n"
		harness.WriteFile(t, dir, "alias", head+"alias CNAME forty.t.\n")
		harness.WriteFile(t, dir, "target", head+"$GENERATE 1-40 forty A 192.0.2.$\n")
		s := harness.CoreDNS(t, dir, harness.Port(t),
			"a:{port} {\n{bind}\ncache\nfile alias\n}\nt:{port} {\n{bind}\n"+target+"\n}")
		query := new(dns.Msg).SetQuestion("alias.a.", dns.TypeA)
		_, err := dns.Exchange(query, s.Addr)
		harness.Must(t, err)
		m, _, err := (&dns.Client{Net: "tcp"}).Exchange(query, s.Addr)
		harness.Must(t, err)
		if n := len(m.Answer); n > 1 && n < 41 {
			t.Errorf("%q: %d records", target, n)
		}
	}
}
