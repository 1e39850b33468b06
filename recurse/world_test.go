package recurse

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// These tests run on a made-up network and clock, and open no socket. What real
// servers do is in test/recurse.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// habit changes a server's reply. It returns nil to drop it.
type habit func(query, reply *dns.Msg, tcp bool) *dns.Msg

type server struct {
	zones map[string][]dns.RR
	habit habit
	rtt   time.Duration
	// refusesTCP closes its TCP port.
	refusesTCP bool
	// bogus has the zones of which its copy is bad. Their data and denials have bogusTTL.
	bogus []string
}

// world has the root at 192.0.2.1, and "tld" at 192.0.2.2.
type world struct {
	*Resolver
	t *testing.T
	// unrouted has the addresses to which this host cannot send.
	unrouted netip.Prefix

	mu      sync.Mutex
	servers map[string]*server
	// log has "ADDRESS NAME TYPE" for each query.
	log []string
}

func parse(text string) (records []dns.RR) {
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == '\n' }) {
		rr, err := dns.NewRR("$TTL 300\n" + strings.TrimSpace(line))
		if err != nil {
			panic(err)
		}
		if rr != nil {
			records = append(records, rr)
		}
	}
	return records
}

func run(t *testing.T, cfg Config, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, servers: map[string]*server{}}
		w.serve("192.0.2.1", ".", ". NS root., root. A 192.0.2.1, tld. NS ns.tld., ns.tld. A 192.0.2.2")
		w.serve("192.0.2.2", "tld.", "tld. NS ns.tld., ns.tld. A 192.0.2.2")
		cfg.Hints, cfg.Send = append(cfg.Hints, netip.MustParseAddr("192.0.2.1")), w.send
		var err error
		if w.Resolver, err = New(cfg); err != nil {
			t.Fatal(err)
		}
		test(w)
		synctest.Wait()
		if n := w.Usage().QueriesInFlight; n != 0 {
			t.Errorf("%d queries are left in flight", n)
		}
	})
}

// serve adds records to a zone at an address.
func (w *world) serve(address, zone, text string) *server {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.servers[address] == nil {
		w.servers[address] = &server{zones: map[string][]dns.RR{}, rtt: 10 * time.Millisecond}
	}
	s := w.servers[address]
	if s.zones[zone] == nil {
		s.zones[zone] = parse(zone + " 3600 SOA ns. h. 1 1 1 1 60")
	}
	s.zones[zone] = append(s.zones[zone], parse(text)...)
	return s
}

func addressRecord(host, address string) string {
	return host + map[bool]string{true: " AAAA ", false: " A "}[strings.Contains(address, ":")] + address
}

// delegate makes a zone below "tld", with a server at each address.
func (w *world) delegate(zone, text string, addresses ...string) (servers []*server) {
	ns := ""
	for i, address := range addresses {
		host := fmt.Sprintf("ns%d.%s", i, zone)
		ns += fmt.Sprintf("%s NS %s, %s,", zone, host, addressRecord(host, address))
	}
	w.serve("192.0.2.2", "tld.", ns)
	for _, address := range addresses {
		servers = append(servers, w.serve(address, zone, ns+text))
	}
	return servers
}

func (w *world) send(ctx context.Context, to netip.AddrPort, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	q := query.Question[0]
	if query.RecursionDesired {
		w.t.Error("RD is set")
	}
	if w.unrouted.Contains(to.Addr()) {
		return nil, syscall.ENETUNREACH
	}
	w.mu.Lock()
	w.log = append(w.log, fmt.Sprintf("%s %s %s", to.Addr(), q.Name, dns.Type(q.Qtype)))
	var (
		reply *dns.Msg
		after <-chan time.Time
	)
	if s := w.servers[to.Addr().String()]; s != nil {
		if tcp && s.refusesTCP {
			w.mu.Unlock()
			return nil, syscall.ECONNREFUSED
		}
		reply = s.answer(query)
		if s.habit != nil {
			reply = s.habit(query, reply, tcp)
		}
		if reply != nil {
			after = time.After(s.rtt)
		}
	}
	w.mu.Unlock()
	select {
	case <-after:
		return reply, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// answer is RFC 1034 section 4.3.2, without wildcards or following aliases.
func (s *server) answer(query *dns.Msg) *dns.Msg {
	q, m := question{dnsname.Of(query.Question[0].Name), query.Question[0].Qtype}, new(dns.Msg).SetReply(query)
	if query.IsEdns0() != nil {
		m.SetEdns0(1232, true)
	}
	zone := q.holder()
	for ; s.zones[zone.String()] == nil; zone = zone.Parent() {
		if zone == dnsname.Root {
			m.Rcode = dns.RcodeRefused
			return m
		}
	}
	records := s.zones[zone.String()]
	withGlue := func(ns []dns.RR) []dns.RR {
		for _, host := range hostsOf(ns) {
			m.Extra = append(m.Extra, ownedBy(records, host, dns.TypeA, dns.TypeAAAA)...)
		}
		return ns
	}
	for labels := zone.Labels(); labels <= q.name.Labels() && m.Answer == nil; labels++ {
		at := q.name.Ancestor(labels)
		if ns := ownedBy(records, at, dns.TypeNS); ns != nil && at != zone && q.holder().Within(at) {
			m.Ns = withGlue(ns)
			return m
		}
		m.Answer = ownedBy(records, at, dns.TypeDNAME)
		if at == q.name {
			m.Answer = withGlue(ownedBy(records, at, q.qtype, dns.TypeCNAME))
		}
	}
	m.Authoritative = true
	if slices.Contains(s.bogus, zone.String()) {
		defer spoil(m)
	}
	if m.Answer != nil {
		m.Ns = withGlue(ownedBy(records, zone, dns.TypeNS))
		return m
	}
	m.Ns = ownedBy(records, zone, dns.TypeSOA)
	if !slices.ContainsFunc(records, func(rr dns.RR) bool { return dnsname.Of(rr.Header().Name).Within(q.name) }) {
		m.Rcode = dns.RcodeNameError
	}
	return m
}

// bogusTTL stands in for a bad signature.
const bogusTTL = 13

func spoil(m *dns.Msg) {
	for _, section := range [][]dns.RR{m.Answer, m.Ns} {
		for i, rr := range section {
			section[i] = dns.Copy(rr)
			section[i].Header().Ttl = bogusTTL
		}
	}
}

func isBogus(m *dns.Msg) bool {
	records := slices.Concat(m.Answer, m.Ns)
	return len(records) > 0 && records[0].Header().Ttl == bogusTTL
}

// validated asks "NAME [TYPE]" as a validator does, until the reply is not bogus.
func (w *world) validated(text string) string {
	name, qtype, _ := strings.Cut(text, " ")
	l := w.Begin(name, dns.StringToType[cmp.Or(qtype, "A")], MaxQueries)
	m, err := l.Answer(w.t.Context())
	for err == nil && isBogus(m) {
		m = l.Another(w.t.Context())
		if m == nil {
			return "bogus"
		}
	}
	if err == nil {
		l.Accept()
	}
	return describe(m, err)
}

// describe returns the data of the answer, or else the rcode or the failure.
func describe(m *dns.Msg, err error) string {
	if err != nil {
		return "failed: " + err.Error()
	}
	var parts []string
	for _, rr := range m.Answer {
		parts = append(parts, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	if m.Rcode != dns.RcodeSuccess || parts == nil {
		parts = append(parts, dns.RcodeToString[m.Rcode])
	}
	return strings.Join(parts, " ")
}

func (w *world) ask(text string) (*dns.Msg, error) {
	name, qtype, _ := strings.Cut(text, " ")
	return w.Resolve(w.t.Context(), new(dns.Msg).SetQuestion(name, dns.StringToType[cmp.Or(qtype, "A")]))
}

// expect asks "NAME [TYPE]". Of a failure, want is a part of the text.
func (w *world) expect(question, want string) {
	w.t.Helper()
	got := describe(w.ask(question))
	if part, failed := strings.CutPrefix(want, "failed: "); got != want &&
		(!failed || !strings.HasPrefix(got, "failed") || !strings.Contains(got, part)) {
		w.t.Errorf("%s: got %q, want %q; asked %q", question, got, want, w.sent(""))
	}
}

// sent returns the queries since the last call that contain text.
func (w *world) sent(text string) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	log := w.log
	w.log = nil
	return slices.DeleteFunc(log, func(line string) bool { return !strings.Contains(line, text) })
}

func (w *world) expectSent(text string, least, most int) {
	w.t.Helper()
	if sent := w.sent(text); len(sent) < least || len(sent) > most {
		w.t.Errorf("%d queries with %q, want %d to %d: %q", len(sent), text, least, most, sent[:min(len(sent), 70)])
	}
}

func withRcode(rcode int) habit {
	return func(query, _ *dns.Msg, _ bool) *dns.Msg { return new(dns.Msg).SetRcode(query, rcode) }
}

// broken are the habits of a server that is of no use.
var broken = map[string]habit{
	"dead":    func(*dns.Msg, *dns.Msg, bool) *dns.Msg { return nil },
	"refuses": withRcode(dns.RcodeRefused), "fails": withRcode(dns.RcodeServerFailure), "empty": withRcode(0),
	"FORMERR": withRcode(dns.RcodeFormatError),
	"refers up": func(query, _ *dns.Msg, _ bool) *dns.Msg {
		m := new(dns.Msg).SetReply(query)
		m.Ns, m.Extra = parse(". NS evil."), parse("evil. A 192.0.2.66")
		return m
	},
	"refers up with authority": func(_, reply *dns.Msg, _ bool) *dns.Msg {
		reply.Rcode, reply.Authoritative, reply.Answer, reply.Ns = 0, true, nil, parse(". NS evil.")
		return reply
	},
	"always truncates": func(_, reply *dns.Msg, _ bool) *dns.Msg { reply.Truncated = true; return reply },
}

// outspoken are the habits of a broken server that replies.
var outspoken = map[string]habit{
	"refuses": broken["refuses"], "fails": broken["fails"], "empty": broken["empty"], "refers up": broken["refers up"],
}

// onlyNS has a habit for every type but NS.
func onlyNS(do habit) habit {
	return func(query, reply *dns.Msg, tcp bool) *dns.Msg {
		if query.Question[0].Qtype == dns.TypeNS {
			return reply
		}
		return do(query, reply, tcp)
	}
}

// losesLarge is a server whose replies are all large, on a path that loses those.
func losesLarge(query, reply *dns.Msg, tcp bool) *dns.Msg {
	opt := query.IsEdns0()
	if !tcp && opt != nil && opt.UDPSize() > dns.MinMsgSize {
		return nil
	}
	if !tcp {
		reply.Truncated, reply.Answer, reply.Ns, reply.Extra = true, nil, nil, nil
	}
	return reply
}

// ignoresSize is the same, but never truncates.
func ignoresSize(_, reply *dns.Msg, tcp bool) *dns.Msg { return map[bool]*dns.Msg{true: reply}[tcp] }

// awkward are the habits of a server that works.
var awkward = map[string]habit{
	"truncates": func(_, reply *dns.Msg, tcp bool) *dns.Msg {
		if !tcp {
			reply.Truncated, reply.Answer, reply.Ns, reply.Extra = true, nil, nil, nil
		}
		return reply
	},
	"loses large replies": losesLarge, "ignores the size": ignoresSize,
	"lacks EDNS": func(query, reply *dns.Msg, _ bool) *dns.Msg {
		if query.IsEdns0() != nil {
			return new(dns.Msg).SetRcode(query, dns.RcodeFormatError)
		}
		return reply
	},
	"denies empty names": func(query, reply *dns.Msg, _ bool) *dns.Msg {
		if strings.HasPrefix(query.Question[0].Name, "ent.") && reply.Authoritative {
			reply.Rcode = dns.RcodeNameError
		}
		return reply
	},
	"poisons": func(_, reply *dns.Msg, _ bool) *dns.Msg {
		lies := parse("www.victim. A 192.0.2.66, victim. NS evil., evil. A 192.0.2.66, victim. SOA a. b. 1 1 1 1 1")
		reply.Ns, reply.Extra = append(reply.Ns, lies...), append(reply.Extra, lies...)
		reply.Answer = append(reply.Answer, lies...)
		return reply
	},
}
