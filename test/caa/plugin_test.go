package caa

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/test/harness"
)

const (
	apex   = "$TTL 300\n@ SOA ns h 1 3600 600 86400 300\n@ NS ns\nns A 127.0.0.1\n"
	policy = "caa {\nissue \"ca.example; x=a\\b\"\niodef mailto:sec@example.org\nttl 10m\n}\n"
	ours   = `NOERROR 600 0 issue "ca.example; x=a\\b" 600 0 iodef "mailto:sec@example.org"`
)

// served sums up a reply to a CAA query.
func served(t *testing.T, addr, name string, do bool) string {
	t.Helper()
	m := harness.Exchange(t, "tcp", addr, new(dns.Msg).SetQuestion(name, dns.TypeCAA).SetEdns0(1232, do))
	text := dns.RcodeToString[m.Rcode]
	for _, rr := range m.Answer {
		if rec, err := caa.FromRR(rr); err == nil {
			text += fmt.Sprint(" ", rr.Header().Ttl, " ", rec)
		}
	}
	return text
}

func TestPublishing(t *testing.T) {
	t.Parallel()
	dir, metrics := harness.Dir(t), harness.Port(t)
	harness.WriteFile(t, dir, "bare", apex)
	harness.WriteFile(t, dir, "own", apex+"@ CAA 0 issuwild \"other.example\"\n")
	signed := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "signed."})
	failing := harness.Mock(t, func(w dns.ResponseWriter, q *dns.Msg) {
		_ = w.WriteMsg(new(dns.Msg).SetRcode(q, dns.RcodeServerFailure))
	})
	corefile := ""
	for zone, backend := range map[string]string{
		"file": "file bare", "own": "file own\nprometheus " + harness.Addr(metrics),
		"signed": "file " + signed.File("signed."),
		"hosts":  "hosts {\n192.0.2.1 www.hosts\n}", "apex": "hosts {\n192.0.2.1 apex\n}", "alone": "",
		"failing":  "forward . " + failing,
		"unloaded": "secondary {\ntransfer from " + failing + "\n}",
	} {
		corefile += zone + ":{port} {\n{bind}\nrrsetguard\n" + policy + backend + "\n}\n"
	}
	s := harness.CoreDNS(t, dir, harness.Port(t), corefile)
	for name, want := range map[string]string{
		"FiLe.": ours, "hosts.": ours, "apex.": ours, "alone.": ours, "ns.file.": "NOERROR", "none.file.": "NXDOMAIN",
		"own.": `NOERROR 300 0 issuwild "other.example"`, "signed.": "NOERROR", "failing.": "SERVFAIL",
		"unloaded.": "SERVFAIL",
	} {
		for _, do := range []bool{false, true} {
			if got := served(t, s.Addr, name, do); got != want {
				t.Errorf("%s, DO %v: %s", name, do, got)
			}
		}
	}
	s.WaitLog("signed. is signed by its backend")
	s.WaitLog(`did you mean "issuewild"`)
	if strings.Count(s.Log(), "did you mean") != 1 {
		t.Error("logged twice")
	}
	for metric, label := range map[string]string{
		"faults": `kind="misspelt_tag"`, "published": `zone="file."`, "withheld": `zone="signed."`,
	} {
		if n := harness.Metric(t, metrics, "coredns_caa_"+metric+"_total", label); n != 2 {
			t.Errorf("%s: %v", metric, n)
		}
	}
}

func TestPolicyIsSignedByTheDNSSECPlugin(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "bare", apex)
	key := strings.TrimSpace(harness.RunTool(t, dir, "dnssec-keygen", "-q", "-a", "ECDSAP256SHA256", "-f", "KSK",
		"example"))
	s := harness.CoreDNS(t, dir, harness.Port(t),
		"example:{port} {\n{bind}\ndnssec {\nkey file "+key+"\n}\n"+policy+"file bare\n}")
	validator := harness.Unbound(t, s.Port(), fmt.Sprintf("  trust-anchor-file: \"%s/%s.key\"", dir, key))
	if m := harness.Ask(t, validator.Addr, "example", dns.TypeCAA); !m.AuthenticatedData || len(m.Answer) != 3 {
		t.Error(m)
	}
	expect(t, harness.Dnskeel(t, dir, "caa", "check", "--issuer", "ca.example", "--resolver", s.Addr, "--trust-anchor",
		key+".key", "www.example"), 0, "records (secure)")
}

func TestValuesAreCheckedAtStart(t *testing.T) {
	t.Parallel()
	for directive, want := range map[string]string{
		"caa a.example {\nissue \"Let's Encrypt\"\n}":                         `Corefile:4: issue: got "Let's Encrypt"`,
		"caa a.example {\nissuewild \"ca.example; account\"\n}":               "TAG=VALUE",
		"caa a.example {\niodef sec@example.org\n}":                           "mailto:",
		"caa a.example {\nissuewlid ca.example\n}":                            "one of iodef, issue",
		"caa {\nissue ca.example\n}":                                          "no CA looks at the root",
		strings.Repeat("caa a.example {\nissue ca.example\n}\n", 2):           "also has a policy",
		"caa a.example {\nissue a.b; x=" + strings.Repeat("y", 60000) + "\n}": "at most 60000 bytes",
	} {
		if got := harness.StartError(t, harness.Dir(t), ".:{port} {\n{bind}\n"+directive+"\n}"); !strings.Contains(got,
			want) {
			t.Errorf("%.60s: %s", directive, got)
		}
	}
}
