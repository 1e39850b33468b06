package validate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
	"github.com/dnskeel/dnskeel/test/harness/stock"
)

// aliases lead from a backend to each kind of verdict.
var aliases = stock.Aliases{
	stock.Probed: "www.nsec.test.", "denied": "nope.nsec.test.", "insecure": "www.plain.test.",
	"bogus": "www.altered.test.",
}

// aheadOfUs has every stock plugin that comes before validate in the chain, but for the clouds.
func aheadOfUs() stock.Matrix {
	m := aliases.Backends()
	maps.Copy(m, stock.Matrix{
		"bufsize": stock.Line("bufsize 600"), "tsig": stock.Line("tsig {\nsecret key. c2VjcmV0\n}"),
		"rewrite":  stock.Line("rewrite name suffix .other.test. .nsec.test. answer auto"),
		"autopath": stock.Autopath("nsec.test plain.test"), "cache": stock.Line("cache 30"),
		"header": stock.Line("header {\nresponse set aa\n}"), "dnssec": m["file"].With(stock.DNSSEC(stock.Zone)),
		"template": stock.Line("template IN TXT nsec.test {\nanswer \"{{ .Name }} 60 TXT made\"\nfallthrough\n}"),
		"transfer": stock.Line("transfer {\nto 127.0.0.1\n}"), "loop": stock.Line("loop"),
		"hosts": stock.Line("hosts {\n192.0.2.9 www.nsec3.test\nfallthrough\n}"),
	})
	return stock.NewMatrix("nsec.test.", m)
}

func TestTheMatrixHasEveryPlugin(t *testing.T) {
	stock.RequireAllBefore(t, "forward", aheadOfUs(), aliases.Clouds())
}

func besideEveryPlugin(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	t.Parallel()
	compareAll(t, aheadOfUs(), h, upstream)
}

func TestBesideEveryCloud(t *testing.T) {
	if harness.Isolated(t) {
		h := hierarchy(t)
		compareAll(t, aliases.Clouds(), h, h.Resolver(t))
	}
}

// visible is what adding validate must leave as it is.
func visible(m *dns.Msg) string {
	if m.Truncated { // A client ignores the records (RFC 2181 section 9).
		return fmt.Sprintf("%v %s truncated", m.Question, dns.RcodeToString[m.Rcode])
	}
	var lines []string
	for _, rr := range m.Answer {
		if rr = dns.Copy(rr); rr.Header().Rrtype != dns.TypeRRSIG { // The dnssec plugin's differ each time.
			rr.Header().Ttl = 0
			lines = append(lines, rr.String())
		}
	}
	slices.Sort(lines)
	hasSOA := len(m.Answer) == 0 && hasType(m, dns.TypeSOA)
	return fmt.Sprintf("%v %s ra=%v soa=%v signed=%v\n%s", m.Question, dns.RcodeToString[m.Rcode], m.RecursionAvailable,
		hasSOA, hasType(&dns.Msg{Answer: m.Answer}, dns.TypeRRSIG), strings.Join(lines, "\n"))
}

// neighbour is a server with one stock plugin at work.
type neighbour struct {
	stock.Use
	server *harness.Server
}

// startBeside sets up a plugin of m, in a block that ends with rest.
func startBeside(t *testing.T, m stock.Matrix, name, rest string) neighbour {
	dir := harness.Dir(t)
	use := m.Use(t, name, dir)
	s := harness.CoreDNS(t, dir, harness.Port(t),
		fmt.Sprintf("%s://.:{port} {\n{bind}\n%s\n%s\n}", cmp.Or(use.Scheme, "dns"), stock.Text(use), rest))
	use.Await(t, s)
	return neighbour{use, s}
}

func (n neighbour) ask(t *testing.T, query *dns.Msg) *dns.Msg {
	t.Helper()
	return n.Exchange(t, n.server, query)
}

func compareAll(t *testing.T, m stock.Matrix, h *harness.Hierarchy, upstream *harness.Process) {
	forward := "forward . " + upstream.Addr
	validate := "validate {\ntrust_anchor " + h.Anchor + "\n}\n" + forward
	for name := range m {
		t.Run(name, func(t *testing.T) {
			without := startBeside(t, m, name, forward)
			with := startBeside(t, m, name, validate)
			for _, query := range goodQueries() {
				got, want := with.ask(t, query), without.ask(t, query)
				if visible(got) != visible(want) || got.AuthenticatedData && !query.IsEdns0().Do() ||
					status(got) == "bogus" {
					t.Fatalf("with validate:\n%v\nwithout:\n%v", got, want)
				}
				if got.AuthenticatedData && visible(got) != visible(harness.Exchange(t, "tcp", upstream.Addr, query)) {
					t.Fatalf("AD on what the upstream did not say:\n%v", got)
				}
			}
			if with.Probe != nil {
				if made := with.ask(t, with.Probe); made.AuthenticatedData {
					t.Errorf("AD on the plugin's own record:\n%v", made)
				}
			}
			if m := with.ask(t, harness.Question("www.alg15.test", dns.TypeA)); status(m) != "secure" {
				t.Errorf("an untouched answer has lost AD:\n%v", m)
			}
			wantRejected(t, with, without, "www.altered.test")
			if with.HasAliases {
				wantRejected(t, with, without, stock.Name("bogus"))
				cached := startBeside(t, m, name, "rrsetguard\ncache\n"+validate)
				for range 2 {
					wantRejected(t, cached, without, stock.Name("bogus"))
				}
			}
		})
	}
}

// goodQueries meet no bogus data.
func goodQueries() (queries []*dns.Msg) {
	names := strings.Fields(`www.nsec.test www.nsec3.test nope.nsec3.test x.wild.nsec.test toplain.nsec.test
		www.dname.nsec.test mixed.nsec.test www.plain.test many.plain.test nope.plain.test www.other.test
		www.plain.test.nsec.test localhost`)
	for _, label := range []string{stock.Probed, "denied", "insecure", "absent"} {
		names = append(names, stock.Name(label))
	}
	for _, name := range names {
		for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeMX, dns.TypeTXT, dns.TypeSRV} {
			for _, do := range []bool{false, true} {
				queries = append(queries, new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(1232, do))
			}
		}
	}
	return queries
}

// wantRejected checks that name leads to the altered address, and that validate stops it and says why.
func wantRejected(t *testing.T, with, without neighbour, name string) {
	t.Helper()
	query := harness.Question(name, dns.TypeA)
	if m := without.ask(t, query); !strings.Contains(m.String(), "192.0.2.66") {
		t.Errorf("want the altered address without validate:\n%v", m)
	}
	m := with.ask(t, query)
	if status(m) != "bogus" || len(m.Answer) > 0 || harness.EDE(m, dns.ExtendedErrorCodeDNSBogus) == nil {
		t.Errorf("want SERVFAIL with an extended error:\n%v", m)
	}
}
