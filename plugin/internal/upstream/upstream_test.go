package upstream

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

// scripted is a server with one way to behave, which notes how it is asked.
type scripted struct {
	name, does string
	log        *[]string
}

func (s scripted) Name() string { return s.name }
func (s scripted) Down() bool   { return s.does == "down" }

func (s scripted) Exchange(_ context.Context, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	mark := func(set bool, text string) string { return map[bool]string{true: text}[set] }
	*s.log = append(*s.log,
		s.name+mark(tcp, "+tcp")+mark(query.CheckingDisabled, "+cd")+mark(query.IsEdns0() == nil, "-edns"))
	reply := new(dns.Msg).SetReply(query)
	switch {
	case s.does == "silent" || s.does == "down":
		return nil, errors.New("timeout")
	case s.does == "drops-edns" && query.IsEdns0() != nil:
		return nil, errors.New("timeout")
	case s.does == "udp-only" && tcp:
		return nil, errors.New("refused")
	case s.does == "udp-only":
		reply.Truncated = query.IsEdns0().UDPSize() < 2000
	case s.does == "filters":
		reply.Rcode = dns.RcodeRefused
		reply.SetEdns0(1232, true).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: 17}}
	case s.does == "fails":
		reply.Rcode = dns.RcodeServerFailure
	case s.does == "dns64":
		reply.Zero = !query.CheckingDisabled
	case s.does == "truncates":
		reply.Truncated = !tcp
	case s.does == "old" && query.IsEdns0() != nil:
		reply.Rcode = dns.RcodeFormatError
	case s.does == "validates" && !query.CheckingDisabled:
		reply.Rcode = dns.RcodeServerFailure
	case s.does == "forges":
		reply.Zero = true
	}
	return reply, nil
}

// lookup plays the validator, and returns the queries that were sent.
func lookup(p *Pool, route Route, behaviours string) string {
	return lookupFor(new([]string), p, route, behaviours)
}

func question() *dns.Msg { return new(dns.Msg).SetQuestion("a.", dns.TypeA).SetEdns0(1232, true) }

// lookupFor is one of several lookups for a client.
func lookupFor(client *[]string, p *Pool, route Route, behaviours string) string {
	return lookupOf(dnssec.Query{Msg: question(), Silent: client}, p, route, behaviours)
}

func lookupOf(q dnssec.Query, p *Pool, route Route, behaviours string, later ...Route) string {
	var log []string
	for i, does := range strings.Fields(behaviours) {
		route.Servers = append(route.Servers, scripted{string(rune('a' + i)), does, &log})
	}
	p.Routes = func(dnssec.Query) []Route { return append([]Route{route}, later...) }
	p.OnFailure, p.OnAvoid = func(string, dnssec.Verdict) {}, func(string, dnssec.Verdict) {}
	a := p.Begin(q)
	var last dnssec.Verdict
	for done := false; !done; {
		switch reply, err := a.Next(context.Background(), last); {
		case errors.Is(err, dnssec.ErrNoMoreAttempts):
			done = true
		case err != nil:
			last = dnssec.Verdict{Status: dnssec.Indeterminate, Reason: dnssec.NetworkError}
		case reply.Zero || reply.Rcode != dns.RcodeSuccess:
			last = dnssec.Verdict{Status: dnssec.Bogus, Reason: dnssec.SignatureInvalid}
		default:
			last, done = dnssec.Verdict{Status: dnssec.Secure}, true
		}
	}
	a.End(last)
	return strings.Join(log, " ")
}

func TestTheOrderOfTries(t *testing.T) {
	for _, c := range []struct {
		route            Route
		behaviours, want string
	}{
		{Route{}, "good good", "a"},
		{Route{}, "truncates good", "a a+tcp"},
		{Route{}, "old good", "a a-edns"},
		{Route{}, "validates good", "a a+cd"},
		{Route{}, "silent", "a a+tcp a"},
		{Route{}, "forges", "a a+cd a+tcp+cd"},
		{Route{}, "silent forges good", "a b c"},
		{Route{}, "forges forges forges", "a b c a+cd b+cd c+cd a+tcp+cd b+tcp+cd"},
		{Route{}, "forges forges forges forges forges", "a b c d e a+cd b+cd c+cd d+cd e+cd"},
		{Route{}, "fails fails fails fails good", "a a+cd b b+cd c c+cd d d+cd e"},
		{Route{}, "udp-only", "a a+tcp a"},
		{Route{}, "filters good", "a"},
		{Route{}, "down good", "b"},
		{Route{}, "down", "a a+tcp a"},
		{Route{FailFast: true}, "down", ""},
		{Route{MaxSilent: 1}, "silent good", "a"},
		{Route{Failover: []int{dns.RcodeServerFailure}}, "validates good", "a b"},
	} {
		if got := lookup(new(Pool), c.route, c.behaviours); got != c.want {
			t.Errorf("%s: got %q, want %q", c.behaviours, got, c.want)
		}
	}
}

func TestAvoidance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(Pool)
		expect := func(behaviours, want string) {
			t.Helper()
			if got := lookup(p, Route{}, behaviours); got != want {
				t.Errorf("%s: got %q, want %q", behaviours, got, want)
			}
		}
		for range maxStrikes {
			expect("forges forges", "a b a+cd b+cd a+tcp+cd b+tcp+cd") // A broken domain is nobody's fault.
			expect("silent silent", "a b a+tcp b+tcp a b")
			expect("dns64 dns64", "a b a+cd")
			expect("filters good", "a")
		}
		for range maxStrikes {
			expect("forges good", "a b")
		}
		expect("forges good", "b")
		time.Sleep(AvoidFor)
		expect("forges good", "a b")
		expect("forges good", "b")
		expect("good silent", "b b+tcp a") // It is the last resort, and so redeems itself.
		expect("good good", "a")
	})
}

// refusing is a resolver that lets nobody look into its cache.
type refusing struct{ scripted }

func (s refusing) Exchange(ctx context.Context, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	reply, err := s.scripted.Exchange(ctx, query, tcp)
	if !query.RecursionDesired {
		reply.Rcode = dns.RcodeRefused
	}
	return reply, err
}

func TestARefusalWithoutRDIsNoFault(t *testing.T) {
	for want, second := range map[string]func(scripted) Server{
		"a b: NOERROR": func(s scripted) Server { return s },
		"a b: REFUSED": func(s scripted) Server { return refusing{s} },
	} {
		var log []string
		route := Route{Servers: []Server{refusing{scripted{"a", "good", &log}}, second(scripted{"b", "good", &log})}}
		p := Pool{
			Routes:    func(dnssec.Query) []Route { return []Route{route} },
			OnFailure: func(server string, _ dnssec.Verdict) { t.Errorf("%s is blamed", server) },
		}
		query := new(dns.Msg).SetQuestion("a.", dns.TypeA).SetEdns0(1232, true)
		query.RecursionDesired = false
		a, last, rcode := p.Begin(dnssec.Query{Msg: query}), dnssec.Verdict{}, -1
		for rcode != dns.RcodeSuccess {
			reply, err := a.Next(t.Context(), last)
			if err != nil {
				break
			}
			rcode, last = reply.Rcode, dnssec.Verdict{Status: dnssec.Secure}
			if rcode != dns.RcodeSuccess {
				last = dnssec.Verdict{Status: dnssec.Indeterminate, Reason: dnssec.UpstreamError}
			}
		}
		a.End(last)
		if got := strings.Join(log, " ") + ": " + dns.RcodeToString[rcode]; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestSilenceChangesTheOrderForOneClientOnly(t *testing.T) {
	p, one, other := new(Pool), new([]string), new([]string)
	got := []string{
		lookupFor(one, p, Route{}, "silent good"), lookupFor(other, p, Route{}, "good good"),
		lookupFor(one, p, Route{}, "good good"), lookupFor(one, p, Route{}, "good silent"),
		lookupFor(one, p, Route{}, "good good"),
	}
	if want := "a b|a|b|b a|a"; strings.Join(got, "|") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAServerThatDropsEDNS(t *testing.T) {
	p, unsigned := new(Pool), dnssec.Query{Msg: question(), Unsigned: true}
	withOption := dnssec.Query{Msg: question(), Unsigned: true}
	withOption.Msg.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 20292}}
	expect := func(what string, q dnssec.Query, want string) {
		t.Helper()
		if got := lookupOf(q, p, Route{}, "drops-edns"); got != want {
			t.Errorf("%s: got %q, want %q", what, got, want)
		}
	}
	synctest.Test(t, func(*testing.T) {
		expect("at first", unsigned, "a a+tcp a-edns")
		lookupOf(unsigned, p, Route{}, "good")
		expect("after what was only an outage", unsigned, "a a+tcp a-edns")
		expect("a second time in a row", unsigned, "a a+tcp a-edns")
		expect("a name that may be signed", dnssec.Query{Msg: question()}, "a a+tcp a")
		expect("with an option", withOption, "a a+tcp a")
		expect("once it is known", unsigned, "a-edns")
		time.Sleep(5 * time.Minute)
		expect("much later", unsigned, "a a+tcp a-edns")
	})
}

func TestAnotherUpstreamIsAFallbackButNotPastAFilter(t *testing.T) {
	for first, want := range map[string]string{"good": "", "fails": "x y", "filters": ""} {
		var log []string
		other := &Pool{OnFailure: func(string, dnssec.Verdict) {}, Routes: func(dnssec.Query) []Route {
			return []Route{{Servers: []Server{scripted{"x", "forges", &log}, scripted{"y", "good", &log}}}}
		}}
		lookupOf(dnssec.Query{Msg: question()}, new(Pool), Route{Fallback: true}, first, Route{Upstream: other})
		if got := strings.Join(log, " "); got != want {
			t.Errorf("behind one that %s: got %q, want %q", first, got, want)
		}
	}
}
