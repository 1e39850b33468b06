package validate

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// BIND's tools sign each stage of a rollover of the root's key, and NSD serves it.
func TestRootKeyRollover(t *testing.T) {
	t.Parallel()
	dir, port := harness.Dir(t), harness.Port(t)
	keygen := func() string {
		return strings.TrimSpace(harness.RunTool(t, dir, "dnssec-keygen", "-q", "-a", "13", "-f", "KSK", "."))
	}
	old, next := keygen(), keygen()
	revoked := filepath.Base(strings.TrimSpace(harness.RunTool(t, dir, "dnssec-revoke", old)))
	var root *harness.Process
	publish := func(signers []string, published ...string) {
		text := "$TTL 300\n. SOA ns. h. 1 1 1 1 60\n. NS ns.\nns. A 127.0.0.1\n"
		for _, key := range slices.Concat(signers, published) {
			text += "$INCLUDE " + key + ".key\n"
		}
		harness.WriteFile(t, dir, "in", text)
		args := []string{"-q", "-P", "-z", "-o", ".", "-f", "signed", "-K", dir, "in"}
		harness.RunTool(t, dir, "dnssec-signzone", append(args, signers...)...)
		if root != nil {
			root.Stop()
		}
		root = harness.NSD(t, harness.Dir(t), port, fmt.Sprintf("zone:\n  name: .\n  zonefile: %q\n", dir+"/signed"))
		harness.WaitSerial(t, root.Addr, ".", 1)
	}
	publish([]string{old}, next)
	s := start(t, filepath.Join(dir, old+".key"), root.Addr, "hold_down 2s", "")
	expect := func(when, want string) {
		t.Helper()
		if m := harness.Ask(t, s.Addr, "ns", dns.TypeA); status(m) != want {
			t.Fatalf("%s: want %s, got\n%v", when, want, m)
		}
	}
	crash := func() { s.Kill(); s.Restart() }

	s.WaitLog("is new")
	s.Reload(strings.Replace(harness.ReadFile(t, s.Dir+"/Corefile"), "hold_down", "key_state keys\nhold_down", 1))
	if state := harness.ReadFile(t, s.Dir+"/keys"); strings.Count(state, `"status"`) != 2 {
		t.Errorf("what was in memory is not in the new file: %s", state)
	}
	crash()
	s.WaitLog("is now a trust anchor")
	publish([]string{next, revoked})
	s.WaitLog("is revoked")
	expect("after the revocation", "secure")
	publish([]string{next})
	crash()
	expect("with the new key alone", "secure")
	publish([]string{old})
	crash()
	expect("with the revoked key, which trust_anchor still names", "bogus")

	s.Kill()
	state := harness.ReadFile(t, s.Dir+"/keys")
	harness.WriteFile(t, s.Dir, "keys", state[:len(state)/2])
	if said := harness.StartError(t, s.Dir, harness.ReadFile(t, s.Dir+"/Corefile")); !strings.Contains(said,
		"left untouched") ||
		harness.ReadFile(t, s.Dir+"/keys") != state[:len(state)/2] {
		t.Errorf("with a damaged key_state: %s", said)
	}
}
