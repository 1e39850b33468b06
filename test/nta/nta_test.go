// Package nta tests negative trust anchors and the control endpoint, in the
// built binaries.
package nta

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

const www = "www A 192.0.2.1\n"

func hierarchy(t *testing.T) *harness.Hierarchy {
	return harness.Sign(t,
		harness.Zone{Name: "."}, harness.Zone{Name: "test.", Sign: "-3 - -H 0 -A"},
		harness.Zone{Name: "good.test.", Records: www + "into CNAME www.broken.test.\n"},
		harness.Zone{
			Name: "broken.test.", Records: www + "out CNAME www.good.test.\nworse CNAME www.mybroken.test.\n",
			Sign: harness.Expired,
		},
		harness.Zone{Name: "mybroken.test.", Records: www, Sign: harness.Expired},
		harness.Zone{Name: "lower.broken.test.", Records: www},
		harness.Zone{Name: "plain.test.", Records: www, Unsigned: true},
		harness.Zone{Name: "partly.test.", Records: www, Edit: harness.Without(`www\S+ \d+ IN RRSIG A `)},
	)
}

func corefile(h *harness.Hierarchy, upstream, nta, extra string) string {
	return fmt.Sprintf(
		".:{port} {\n{bind}\ncontrol\nnta {\n%s\n}\nvalidate {\ntrust_anchor %s %s\n}\n%s\nforward . %s\n}\n",
		nta, h.Anchor, filepath.Join(h.Dir, "dsset-lower.broken.test."), extra, upstream)
}

func start(t *testing.T, corefile string) *harness.Server {
	t.Helper()
	return harness.CoreDNS(t, harness.Dir(t), harness.Port(t), corefile)
}

func expectOutput(t *testing.T, r harness.Result, status int, want ...string) {
	t.Helper()
	for _, text := range append(want, "") {
		if r.Status != status || !strings.Contains(r.Stdout+r.Stderr, text) {
			t.Errorf("want exit %d and %q, got %+v", status, text, r)
			return
		}
	}
}

func in(d time.Duration) string { return time.Now().Add(d).UTC().Format(time.RFC3339) }

func TestWithValidate(t *testing.T) {
	t.Parallel()
	h, metrics := hierarchy(t), harness.Port(t)
	s := start(t, corefile(h, h.Resolver(t).Addr, "", "cache\nprometheus "+harness.Addr(metrics)))
	before := []string{
		"www.broken.test", "bogus", "into.good.test", "bogus", "out.broken.test", "bogus", "www.good.test", "secure",
	}

	t.Run("RFC7646Section2_1NeverAutomatic", func(t *testing.T) {
		harness.ExpectStatus(t, s.Addr, before...)
		expectOutput(t, s.Must(t, "nta", "list", "--json"), 0, "[]")
	})
	t.Run("RFC7646Section2_1Scope", func(t *testing.T) {
		expectOutput(t, s.Must(t, "nta", "add", "BROKEN.test."), 0, "off for broken.test until",
			"will not survive a restart")
		harness.ExpectStatus(t, s.Addr, "www.broken.test", "covered", "nope.Broken.test", "covered", "into.good.test",
			"covered", "out.broken.test", "covered",
			"worse.broken.test", "bogus", "www.mybroken.test", "bogus", "www.good.test", "secure", "test", "secure",
			"www.lower.broken.test", "secure")
		anchor := s.Anchors(t, "list")[0]
		if ede := harness.EDE(harness.Ask(t, s.Addr, "www.broken.test", dns.TypeA),
			33); !strings.Contains(ede.ExtraText, "broken.test. until "+anchor.Expires.Format(time.RFC3339)) {
			t.Errorf("EDE %v", ede)
		}
		for metric, want := range map[string]float64{
			"active_anchors": 1, "covered_queries_total": 9,
			"anchor_end_timestamp_seconds": float64(anchor.Expires.Unix()),
		} {
			if got := harness.Metric(t, metrics, "coredns_nta_"+metric); got != want {
				t.Errorf("%s is %v, want %v", metric, got, want)
			}
		}
	})
	t.Run("RFC7646Section4RemovalFlushes", func(t *testing.T) {
		expectOutput(t, harness.Dnskeel(t, s.Dir, "nta", "remove", "www.broken.test"), 1,
			"the one for broken.test. covers it")
		s.Must(t, "nta", "remove", "broken.test")
		harness.ExpectStatus(t, s.Addr, before...)
		if harness.Metric(t, metrics, "coredns_nta_endings_total", `cause="removed"`) != 1 ||
			harness.Metric(t, metrics, "coredns_nta_anchor_end_timestamp_seconds") != 0 {
			t.Error("the metrics do not show the removal")
		}
	})
	t.Run("RFC7646Section3WinsOverAPositiveAnchor", func(t *testing.T) {
		expectOutput(t, s.Must(t, "nta", "add", "lower.broken.test"), 0, "has a positive trust anchor",
			"validates right now")
		harness.ExpectStatus(t, s.Addr, "www.lower.broken.test", "covered")
	})
	t.Run("Refusals", func(t *testing.T) {
		for args, want := range map[string]struct {
			status int
			text   string
		}{
			"add .": {1, "root"}, "add a.test --lifetime 8d": {1, "max_lifetime 1w"},
			"add a.test --until 2020-01-01T00:00:00Z": {1, "has passed"},
			"add a.test --lifetime 0":                 {2, "more than zero"},
			"add a.test --until soon":                 {2, "RFC 3339"},
			"add https://a.test/":                     {2, "bare name"},
			"add a.test --probe b.test/A":             {2, "probe"}, "add": {2, "arg"}, "frob": {2, "frob"},
			"":                            {2, "Usage"},
			"list --block x":              {1, "there are: .:"},
			"list --control nowhere.sock": {3, "cannot reach"}, "add dnssec-failed.org": {0, "on purpose"},
			"add Bücher.test":    {0, "xn--bcher-kva.test"},
			`add 0/25.a\.b.test`: {0, `0/25.a\.b.test`}, `remove 0/25.a\.b.test`: {0, "Removed"},
		} {
			if strings.HasPrefix(args, "remove") {
				s.Must(t, "nta", "add", strings.Fields(args)[1])
			}
			expectOutput(t, harness.Dnskeel(t, s.Dir, strings.Fields("nta "+args)...), want.status, want.text)
		}
	})
	t.Run("TextStaysText", func(t *testing.T) {
		s.Must(t, "nta", "add", "text.test", "--reason", "a\x1b[2J\n[INFO] forged")
		for _, out := range []string{s.Must(t, "nta", "list").Stdout, s.Must(t, "nta", "history").Stdout, s.Log()} {
			if !strings.Contains(out, `"a\x1b[2J\n[INFO] forged"`) || strings.Contains(out, "\x1b") {
				t.Errorf("%q", out)
			}
		}
	})
}

func TestPrivateTLD(t *testing.T) {
	t.Parallel()
	h := harness.Sign(t, harness.Zone{Name: "."})
	private := harness.Sign(t, harness.Zone{Name: "site.corp.", Records: www, Unsigned: true})
	s := start(t, fmt.Sprintf(".:{port} {\n{bind}\ncontrol\nnta {\nrecheck 50ms\n}\nvalidate {\ntrust_anchor %s\n}\n"+
		"forward site.corp %s\nforward . %s\n}", h.Anchor, private.Serve(t).Addr, h.Resolver(t).Addr))
	harness.ExpectStatus(t, s.Addr, "www.site.corp", "bogus")
	expectOutput(t, s.Must(t, "nta", "add", "corp"), 0, "top-level domain")
	waitCheck(t, s, "corp.", "the parent zone denies")
	harness.ExpectStatus(t, s.Addr, "www.site.corp", "covered")
}

func TestAheadOfUnbound(t *testing.T) {
	t.Parallel()
	h := hierarchy(t)
	unbound := harness.Unbound(t, h.Resolver(t).Port(), fmt.Sprintf("  trust-anchor-file: %q\n", h.Anchor))
	s := start(t, ".:{port} {\n{bind}\ncontrol\nnta {\nrecheck 100ms\n}\ncache\nforward . "+unbound.Addr+"\n}")
	harness.ExpectStatus(t, s.Addr, "www.broken.test", "bogus")
	for _, domain := range []string{"broken.test", "good.test", "plain.test"} {
		s.Must(t, "nta", "add", domain)
	}
	waitCheck(t, s, "broken.test.", "SERVFAIL")
	waitEnding(t, s, "good.test.", "validated")
	waitEnding(t, s, "plain.test.", "validated")
	harness.ExpectStatus(t, s.Addr, "www.broken.test", "covered", "out.broken.test", "covered", "worse.broken.test",
		"bogus", "www.good.test", "secure", "www.mybroken.test", "bogus")
	if m := harness.Ask(t, s.Addr, "out.broken.test", dns.TypeA); m.CheckingDisabled || len(m.Answer) != 4 {
		t.Errorf("want the alias and its target, signed, and no CD:\n%v", m)
	}
	s.Must(t, "nta", "remove", "broken.test")
	harness.ExpectStatus(t, s.Addr, "www.broken.test", "bogus")

	// An upstream that merely does not validate the domain proves nothing.
	lax := harness.Unbound(t, h.Resolver(t).Port(),
		fmt.Sprintf("  trust-anchor-file: %q\n  domain-insecure: broken.test\n", h.Anchor))
	s = start(t, ".:{port} {\n{bind}\ncontrol\nnta {\nrecheck 100ms\n}\nforward . "+lax.Addr+"\n}")
	s.Must(t, "nta", "add", "www.broken.test")
	waitCheck(t, s, "www.broken.test.", "without validating")
}

func TestDurability(t *testing.T) {
	t.Parallel()
	h := hierarchy(t)
	upstream := h.Resolver(t).Addr
	options := "anchor mybroken.test until " + in(time.Hour) +
		" force reason two words\nanchor partly.test until 2020-01-01T00:00:00Z\n"
	s := start(t, corefile(h, upstream, options, ""))
	s.WaitLog("partly.test. expired at 2020-01-01T00:00:00Z and is ignored")
	s.Must(t, "nta", "add", "broken.test", "--reason", "ticket 7")
	expect := func() {
		t.Helper()
		harness.ExpectStatus(t, s.Addr, "www.broken.test", "covered", "www.mybroken.test", "covered", "www.partly.test",
			"bogus")
		expectOutput(t, s.Must(t, "nta", "history"), 0, "ticket 7", "two words", "Corefile")
	}
	stored := corefile(h, upstream, options+"store nta.json", "")
	for _, step := range []struct {
		corefile string
		ok       bool
	}{
		{corefile(h, upstream, options, "errors"), true},
		{corefile(h, upstream, "store other.json\nlifetime soon", ""), false},
		{corefile(h, upstream, "store other.json\ndisclose "+upstream, ""), false}, // fails with the store open
		{stored, true},
	} {
		if s.Reload(step.corefile) != step.ok {
			t.Fatalf("the reload did not end in %v", step.ok)
		}
		expect()
	}
	s.Must(t, "nta", "add", "gone.test")
	s.Must(t, "nta", "remove", "gone.test")
	want := s.Must(t, "nta", "history", "--json").Stdout
	harness.Eventually(t, "the anchors to move to the store", func() bool {
		return strings.Contains(harness.ReadFile(t, filepath.Join(s.Dir, "nta.json")), "ticket 7")
	})
	s.Restart() // kill -9, which also leaves a stale socket
	expect()
	if len(s.Must(t, "nta", "history", "--json").Stdout) != len(want) {
		t.Errorf("the history was\n%s", want)
	}

	s.Kill()
	harness.Must(t, os.Truncate(filepath.Join(s.Dir, "nta.json"), 100))
	if out := harness.StartError(t, s.Dir, stored); !strings.Contains(out, "nta.json is damaged") ||
		len(harness.ReadFile(t, filepath.Join(s.Dir, "nta.json"))) != 100 {
		t.Error(out)
	}
}

func TestBlocks(t *testing.T) {
	t.Parallel()
	s := start(t, "a.test:{port} {\n{bind}\ncontrol\nnta\nwhoami\n}\nb.test:{port} {\n{bind}\nnta {\n"+
		"max_lifetime 2h\n}\nwhoami\n}")
	expectOutput(t, harness.Dnskeel(t, s.Dir, "nta", "add", "test", "--lifetime", "3h"), 1, "max_lifetime 2h")
	harness.ExpectStatus(t, s.Addr, "a.test", "insecure", "b.test", "insecure")
	s.Must(t, "nta", "add", "test")
	harness.ExpectStatus(t, s.Addr, "a.test", "covered", "b.test", "covered")
	s.Must(t, "nta", "remove", "test", "--block", fmt.Sprint("b.test:", s.Port()))
	harness.ExpectStatus(t, s.Addr, "a.test", "covered", "b.test", "insecure")
}

func TestImportFromBIND(t *testing.T) {
	t.Parallel()
	dir, port := harness.Dir(t), harness.Port(t)
	key := harness.WriteFile(t, dir, "rndc.key", harness.RunTool(t, dir, "tsig-keygen", "rndc"))
	nowhere := harness.Port(t)
	harness.BIND(t, dir, harness.Port(t),
		fmt.Sprintf("recursion yes; dnssec-validation yes; forward only; forwarders { 127.0.0.1 port %d; };", nowhere),
		fmt.Sprintf(`include %q; controls { inet 127.0.0.1 port %d allow { 127.0.0.1; } keys { rndc; }; }; `+
			`zone "." { type hint; file "root.hints"; };`, key, port))
	rndc := func(args string) string {
		return harness.RunTool(t, dir, "rndc",
			append([]string{"-s", "127.0.0.1", "-p", fmt.Sprint(port), "-k", key}, strings.Fields(args)...)...)
	}
	rndc("nta -lifetime 2h a.test")
	rndc("nta -force -lifetime 3h b.test")
	harness.WriteFile(t, dir, "dump", rndc("nta -dump"))
	harness.WriteFile(t, dir, "unbound.conf", "server:\n  domain-insecure: \"a.test\"\n  domain-insecure: b.test\n")
	harness.WriteFile(t, dir, "mixed.nta", "old.test. regular 20200101000000\na.test. regular 20990101000000\n")

	s := start(t, ".:{port} {\n{bind}\ncontrol\nnta\nwhoami\n}")
	for args, want := range map[string]string{
		"_default.nta":               "a.test. 2h0m0s false b.test. 3h0m0s true ",
		"dump":                       "a.test. 2h0m0s false b.test. 3h0m0s false ",
		"unbound.conf --lifetime 5h": "a.test. 5h0m0s false b.test. 5h0m0s false ",
	} {
		s.Must(t, strings.Fields("nta import "+filepath.Join(dir, args))...)
		got := ""
		for _, a := range s.Anchors(t, "list") {
			got += fmt.Sprintf("%s %v %v ", a.Domain, time.Until(a.Expires).Round(time.Hour), a.Forced)
		}
		if got != want {
			t.Errorf("%s: got %q", args, got)
		}
	}
	expectOutput(t, harness.Dnskeel(t, s.Dir, "nta", "import", filepath.Join(dir, "mixed.nta")), 1, "a.test",
		"max_lifetime")
}
