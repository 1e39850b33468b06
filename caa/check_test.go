package caa

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/recurse"
)

const soa = ". 60 SOA a. b. 1 2 3 4 60"

// script answers "NAME TYPE" with "FLAGS | answer | authority | additional", and
// anything else with no data.
type script map[string]string

func (s script) exchange(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
	q := query.Question[0]
	text, ok := s[q.Name+" "+dns.Type(q.Qtype).String()]
	if !ok {
		text = "||" + soa
	}
	parts := strings.Split(text, "|")
	m := new(dns.Msg).SetReply(query)
	flag := strings.TrimSpace(parts[0])
	m.Rcode, m.Truncated, m.Authoritative, m.RecursionAvailable = dns.StringToRcode[flag], flag == "tc", flag == "aa",
		flag != "lame"
	for i, section := range parts[1:] {
		for line := range strings.SplitSeq(section, ",") {
			rr, err := dns.NewRR(strings.TrimSpace(line))
			if err != nil {
				panic(err)
			}
			to := []*[]dns.RR{&m.Answer, &m.Ns, &m.Extra}[i]
			if rr != nil {
				*to = append(*to, rr)
			}
		}
	}
	if flag == "error" {
		return nil, errors.New("unreachable")
	}
	return m, nil
}

func check(t *testing.T, exchange dnssec.Exchange, rules Rules, names ...string) *Result {
	t.Helper()
	result, err := Checker{Exchange: exchange, NoDNSSEC: true}.Check(t.Context(),
		Request{Issuers: []string{"ca.x"}, Names: names, Rules: rules})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func trail(d Decision) string {
	var asked []string
	for _, l := range d.Lookups {
		asked = append(asked, l.Name+strings.TrimPrefix(l.Type, "CAA"))
	}
	return strings.Join(asked, " ") + " => " + string(d.Outcome) + " " + d.Owner
}

func alias(name, target string) string { return "|" + name + " 60 CNAME " + target + "|" + soa }

func forbid(name string) string { return "|" + name + ` 60 CAA 0 issue ";"` }

func TestRelevantSet(t *testing.T) {
	for name, tc := range map[string]struct {
		zone       script
		rfc, draft string
	}{
		"the draft's search order": {
			script{
				"x.y.z. CAA": alias("x.y.z.", "a."), "y.z. CAA": alias("y.z.", "b."), "z. CAA": alias("z.", "c."),
				". CAA": forbid("."),
			},
			"x.y.z. y.z. z. => permitted ", "x.y.z. a. a.DNAME y.z. b. b.DNAME z. c. c.DNAME => permitted ",
		},
		"above the target": {
			script{"x.y.z. CAA": alias("x.y.z.", "t.u."), "u. CAA": forbid("u.")},
			"x.y.z. y.z. z. => permitted ", "x.y.z. t.u. t.u.DNAME u. => denied u.",
		},
		"at the target": {
			script{"x.y.z. CAA": "|x.y.z. 60 CNAME t.," + forbid("t.")[1:]},
			"x.y.z. => denied t.", "x.y.z. => denied t.",
		},
		"DNAME at the name": {
			script{"x.y.z. DNAME": "|x.y.z. 60 DNAME t.", "t. CAA": forbid("t.")},
			"x.y.z. y.z. z. => permitted ", "x.y.z. x.y.z.DNAME t. => denied t.",
		},
		"alias to its own child": {
			script{"x.y.z. CAA": alias("x.y.z.", "w.x.y.z."), "z. CAA": forbid("z.")},
			"x.y.z. y.z. z. => denied z.", "x.y.z. w.x.y.z. w.x.y.z.DNAME y.z. y.z.DNAME z. => denied z.",
		},
		"no such name": {
			script{"x.y.z. CAA": "NXDOMAIN||" + soa, "y.z. CAA": forbid("y.z."), "z. CAA": "SERVFAIL"},
			"x.y.z. y.z. => denied y.z.", "x.y.z. y.z. => denied y.z.",
		},
		"unfinished chain": {
			script{"x.y.z. CAA": "|x.y.z. 60 CNAME t.", "t. CAA": forbid("t.")},
			"x.y.z. => denied t.", "x.y.z. => denied t.",
		},
	} {
		for rules, want := range map[Rules]string{RFC8659: tc.rfc, Draft15: tc.draft} {
			if got := trail(check(t, tc.zone.exchange, rules, "*.x.y.z").Names[0]); got != want {
				t.Errorf("%s, %s:\n got %s\nwant %s", name, rules, got, want)
			}
		}
	}
}

func TestFailureIsNeverAnEmptySet(t *testing.T) {
	for _, reply := range []string{
		"SERVFAIL", "REFUSED", "NOTIMP", "FORMERR", "YXDOMAIN", "error", "tc", "lame",
		"||z. 60 NS n.", "aa||. 60 NS n.", "||other. 60 NS n.", "|other. 60 CAA 0 issue \"ca.x\"",
		"|a.z. 60 A 192.0.2.1",
		"|a.z. 60 CNAME refused.", "NXDOMAIN|a.z. 60 CNAME refused.",
		"|a.z. 60 CNAME refused.|z. 60 SOA a. b. 1 2 3 4 5",
		"|a.z. 60 CNAME a.z.", "|a.z. 60 CNAME back.", `NXDOMAIN|a.z. 60 CAA 0 issue "ca.x"`,
	} {
		zone := script{
			"a.z. CAA": reply, "z. CAA": `|z. 60 CAA 0 issue "ca.x"`, "refused. CAA": "REFUSED",
			"back. CAA": "|back. 60 CNAME a.z.", "no.z. CAA": forbid("no.z."),
		}
		if r := check(t, zone.exchange, RFC8659, "z", "a.z"); r.Outcome != Unknown || r.Names[0].Outcome != Permitted ||
			!r.ValidUntil.IsZero() {
			t.Errorf("%s: %+v", reply, r)
		}
		if r := check(t, zone.exchange, RFC8659, "a.z", "no.z", "b.a.z"); r.Outcome != Denied {
			t.Errorf("%s beside a denial: %s", reply, r.Outcome)
		}
	}
}

func TestFilteredOrStaleAnswerIsNoEmptySet(t *testing.T) {
	for code, want := range map[uint16]Outcome{
		dns.ExtendedErrorCodeForgedAnswer: Unknown, dns.ExtendedErrorCodeBlocked: Unknown,
		dns.ExtendedErrorCodeCensored: Unknown,
		dns.ExtendedErrorCodeFiltered: Unknown, dns.ExtendedErrorCodeOther: Permitted,
		dns.ExtendedErrorCodeStaleAnswer: Unknown, dns.ExtendedErrorCodeStaleNXDOMAINAnswer: Unknown,
	} {
		for _, rcode := range []string{"NOERROR", "NXDOMAIN"} {
			r := check(t, func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
				m, err := script{"z. CAA": rcode + "||" + soa}.exchange(ctx, query)
				m.SetEdns0(1232, true).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: code}}
				return m, err
			}, RFC8659, "z")
			if r.Outcome != want {
				t.Errorf("%s with extended error %d: %+v", rcode, code, r.Names[0].Verdict)
			}
		}
	}
}

func TestLookupsAreSharedConcurrentAndBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asked sync.Map
		var inFlight atomic.Int32
		slow := func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			defer inFlight.Add(-1)
			if _, again := asked.LoadOrStore(query.Question[0], true); inFlight.Add(1) > maxInFlight || again ||
				query.CheckingDisabled {
				t.Errorf("asked twice, with CD, or with too many others: %v", query.Question)
			}
			time.Sleep(100 * time.Millisecond)
			return script{"z. CAA": `|z. 300 CAA 0 issue "ca.x"`}.exchange(ctx, query)
		}
		var names []string
		for i := range MaxNames {
			names = append(names, fmt.Sprint("n", i, ".y.z"))
		}
		r := check(t, slow, RFC8659, names...)
		if r.Outcome != Permitted || len(r.Names) != MaxNames || r.ValidUntil.Sub(r.Time) != time.Minute {
			t.Errorf("%s, %d names, until %v", r.Outcome, len(r.Names), r.ValidUntil)
		}
		if _, err := (Checker{Exchange: slow, NoDNSSEC: true}).Check(t.Context(),
			Request{Issuers: []string{"ca.x"}, Names: append(names, "z")}); err == nil {
			t.Error("no limit on names")
		}
	})
}

func TestDefaultTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := check(t, func(ctx context.Context, _ *dns.Msg) (*dns.Msg, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}, RFC8659, "a.z")
		if r.Outcome != Unknown || time.Since(r.Time) != DefaultTimeout {
			t.Error(r.Outcome, time.Since(r.Time))
		}
	})
}

func TestClimbLimit(t *testing.T) {
	zone := script{}
	for i := range maxClimb {
		zone[fmt.Sprint("n", i, ". CAA")] = alias(fmt.Sprint("n", i, "."), fmt.Sprint("n", i+1, "."))
	}
	if d := check(t, zone.exchange, Draft15, "n0").Names[0]; d.Outcome != Unknown ||
		!strings.Contains(d.Detail, "256") {
		t.Error(d.Verdict)
	}
}

func TestValidationIsNotOptionalByAccident(t *testing.T) {
	if _, err := (Checker{Exchange: script{}.exchange}).Check(t.Context(),
		Request{Issuers: []string{"ca.x"}, Names: []string{"z"}}); err == nil {
		t.Error("checked without a Validator")
	}
}

func TestAuthoritative(t *testing.T) {
	// Addresses are only keys here: nothing is sent.
	resolver := script{
		"z. NS": "|z. 60 NS dead., z. 60 NS lame., z. 60 NS n.z.", "t. NS": "|t. 60 NS n.t.", "c.z. NS": "SERVFAIL",
		"dead. A": "|dead. 60 A 192.0.2.8", "lame. A": "|lame. 60 A 192.0.2.9", "n.z. A": "|n.z. 60 A 192.0.2.1",
		"n.t. AAAA": "|n.t. 60 AAAA 2001:db8::1",
	}
	servers := map[string]script{
		"192.0.2.8": {"a.c.z. CAA": "error"},
		"192.0.2.9": {"a.c.z. CAA": `|a.c.z. 60 CAA 0 issue "ca.x"`},
		"192.0.2.1": {"a.c.z. CAA": "||c.z. 60 NS n.c.z.|n.c.z. 60 A 192.0.2.2"},
		// It has no say about the target.
		"192.0.2.2":   {"a.c.z. CAA": `aa|a.c.z. 60 CNAME t., t. 60 CAA 0 issue "ca.x"`},
		"2001:db8::1": {"t. CAA": "aa" + forbid("t.")},
	}
	exchange := Authoritative(resolver.exchange,
		func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error) {
			if query.RecursionDesired {
				t.Error("RD is set")
			}
			return servers[server.String()].exchange(ctx, query)
		})
	for name, want := range map[string]string{
		"a.c.z": "a.c.z. => denied t.", "b.z": "b.z. => unknown ", "none": "none. => unknown ",
	} {
		if d := check(t, exchange, RFC8659, name).Names[0]; trail(d) != want {
			t.Errorf("%s: %s", trail(d), d.Detail)
		}
	}
}

func TestNameServerLimit(t *testing.T) {
	resolver := script{"z. NS": "|"}
	for i := range 50 {
		resolver["z. NS"] += fmt.Sprintf("z. 60 NS n%d.,", i)
		resolver[fmt.Sprintf("n%d. A", i)] = fmt.Sprintf("|n%d. 60 A 192.0.2.%[1]d", i)
	}
	var asked atomic.Int32
	exchange := Authoritative(resolver.exchange, func(context.Context, netip.Addr, *dns.Msg) (*dns.Msg, error) {
		asked.Add(1)
		return nil, errors.New("unreachable")
	})
	if r := check(t, exchange, RFC8659, "z"); r.Outcome != Unknown || asked.Load() == 0 ||
		asked.Load() > recurse.MaxQueries/2 || !strings.Contains(r.Names[0].Detail, "limit of 64 queries") {
		t.Error(r.Names[0].Verdict, asked.Load())
	}
}

func TestNamesThatTheDNSCannotSpeakOf(t *testing.T) {
	_, trust := sample(t)
	trust.Exchange = func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		t.Errorf("asked %v", query.Question)
		return nil, errors.New("unreachable")
	}
	validator, err := dnssec.New(trust)
	if err != nil {
		t.Fatal(err)
	}
	for _, request := range []Request{
		{Names: []string{"a.onion"}}, {Names: []string{"*.a.ONION."}}, {Names: []string{"me@a.onion"}},
		{Unchecked: []string{"IP address 192.0.2.1"}},
	} {
		request.Issuers = []string{"ca.x"}
		r, err := Checker{Exchange: trust.Exchange, Validator: validator}.Check(t.Context(), request)
		if err != nil || r.Outcome != Unknown || r.Names[0].Reason != NotChecked {
			t.Fatalf("%+v: %v", r, err)
		}
		evidence, _ := r.Evidence()
		if r, err = Verify(t.Context(), evidence, trust); err != nil || r.Outcome != Unknown {
			t.Errorf("%+v: %v", r, err)
		}
	}
}

func TestAliasLeadsNoQueryToAnOnionName(t *testing.T) {
	for _, tc := range []struct {
		rules Rules
		reply string
		want  Outcome
	}{
		{RFC8659, "NXDOMAIN" + alias("a.z.", "x.onion."), Unknown},
		{Draft15, "NXDOMAIN" + alias("a.z.", "x.onion."), Unknown},
		{RFC8659, "|a.z. 60 CNAME x.onion.", Unknown},
	} {
		r := check(t, func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			if questionOf(query).name.Within(onion) {
				t.Errorf("%v: asked %v", tc, query.Question)
			}
			return script{"a.z. CAA": tc.reply}.exchange(ctx, query)
		}, tc.rules, "a.z")
		if r.Outcome != tc.want {
			t.Errorf("%v: %+v", tc, r.Names[0].Verdict)
		}
	}
}

func TestOnlyOldEvidenceRestsOnLocalPolicy(t *testing.T) {
	_, narrow := sample(t)
	for name, trust := range map[string]dnssec.Config{
		"insecure zone":   {Anchors: dnssec.RootAnchors(), Insecure: []string{"z"}},
		"no anchor above": {Anchors: []*dns.DS{dns.Copy(narrow.Anchors[0]).(*dns.DS)}},
	} {
		if trust.Insecure == nil {
			trust.Anchors[0].Hdr.Name = "example."
		}
		trust.Exchange = script{}.exchange
		validator, err := dnssec.New(trust)
		if err != nil {
			t.Fatal(err)
		}
		for lenient, want := range map[bool]Outcome{false: Unknown, true: Permitted} {
			r, err := Checker{Exchange: trust.Exchange, Validator: validator, lenient: lenient}.Check(t.Context(),
				Request{Issuers: []string{"ca.x"}, Names: []string{"y.z"}})
			if err != nil || r.Outcome != want {
				t.Fatalf("%s: %+v: %v", name, r, err)
			}
			evidence, _ := r.Evidence()
			if r, err = Verify(t.Context(), evidence, trust); err != nil || r.Outcome != want {
				t.Errorf("%s: %+v: %v", name, r, err)
			}
		}
	}
}

func TestAccountThatIsNoURIMatchesNothing(t *testing.T) {
	v, err := Decide(Request{Issuers: []string{"ca.x"}, AccountURI: "123"}, "y.z",
		[]Record{{Tag: "issue", Value: "ca.x; accounturi=123"}})
	if err != nil || v.Reason != Malformed {
		t.Errorf("%+v: %v", v, err)
	}
}

func TestAliasLimit(t *testing.T) {
	zone := script{"n25. CAA": forbid("n25.")}
	for i := range 25 {
		zone[fmt.Sprint("n", i, ". CAA")] = fmt.Sprintf("|n%d. 60 CNAME n%d.", i, i+1)
	}
	r := check(t, zone.exchange, RFC8659, "n0", "n1")
	if r.Names[0].Outcome != Unknown || r.Names[1].Outcome != Denied {
		t.Error(r.Names[0].Verdict, r.Names[1].Verdict)
	}
}
