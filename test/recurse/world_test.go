package recurse

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// Each test has a network namespace of its own, where name servers use port 53.

// Who serves what. A zone's scripted server passes on to NSD.
const bind, knot, nsd, dead, scripted = "127.0.0.1", "127.0.1.2", "127.0.1.3", "127.0.1.4", "127.0.2."

// lossy is behind a path that loses UDP replies of more than 512 bytes.
const lossy = "127.0.1.5"

var shapes = `www A 192.0.2.1
www TXT "text"
a.b.ent A 192.0.2.3
*.wild A 192.0.2.4
alias CNAME www
away CNAME www.nsec3.tld.
toplain CNAME www.plain.tld.
tobroken CNAME www.expired.tld.
dangling CNAME nope.nsec.tld.
dname DNAME nsec3.tld.
policy CAA 0 issue "ca.example; path=a\\b"
large TXT ` + strings.Repeat(strings.Repeat("x", 200)+" ", 4) + "\n"

type world struct {
	*h.Hierarchy
	t *testing.T

	mu sync.Mutex
	// asked has the queries to scripted servers.
	asked []string
}

// A habit writes whatever it likes for a good reply.
type habit func(w dns.ResponseWriter, query, reply *dns.Msg)

func editing(edit func(query, reply *dns.Msg, udp bool)) habit {
	return func(w dns.ResponseWriter, query, reply *dns.Msg) {
		edit(query, reply, w.RemoteAddr().Network() == "udp")
		_ = w.WriteMsg(reply)
	}
}

func record(text string) []dns.RR {
	rr, _ := dns.NewRR(text)
	return []dns.RR{rr}
}

func strip(_, reply *dns.Msg, _ bool) {
	for _, section := range []*[]dns.RR{&reply.Answer, &reply.Ns} {
		*section = slices.DeleteFunc(*section, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
	}
}

// habits has a zone for each. Those that start with "beside" have a good server too.
var habits = map[string]habit{
	"truncates": editing(func(_, reply *dns.Msg, udp bool) {
		if udp {
			reply.Truncated, reply.Answer, reply.Ns = true, nil, nil
		}
	}),
	"noedns": editing(func(query, reply *dns.Msg, _ bool) {
		if query.IsEdns0() != nil {
			*reply = dns.Msg{MsgHdr: dns.MsgHdr{Id: query.Id, Response: true, Rcode: dns.RcodeFormatError}}
		}
	}),
	"deniesent": editing(func(query, reply *dns.Msg, _ bool) {
		if name := query.Question[0].Name; strings.HasPrefix(name, "ent.") || strings.HasPrefix(name, "b.ent.") {
			reply.Rcode = dns.RcodeNameError
		}
	}),
	"poisons": editing(func(_, reply *dns.Msg, _ bool) {
		if len(reply.Answer) > 0 {
			reply.Answer = append(reply.Answer, record("www.plain.tld. 300 A 192.0.2.66")...)
			reply.Ns = record("plain.tld. 300 NS ns.poisons.tld.")
		}
	}),
	"forged": func(w dns.ResponseWriter, _, reply *dns.Msg) {
		wrong := reply.Copy()
		wrong.Answer = record(reply.Question[0].Name + " 300 A 192.0.2.66")
		if from, err := net.Dial("udp", w.RemoteAddr().String()); err == nil {
			_ = (&dns.Conn{Conn: from}).WriteMsg(wrong)
			_ = from.Close()
		}
		wrong.Id++
		_ = w.WriteMsg(wrong)
		_, _ = w.Write([]byte("noise"))
		_ = w.WriteMsg(reply)
	},
	"beside-silent": func(dns.ResponseWriter, *dns.Msg, *dns.Msg) {},
	"beside-refuses": editing(func(query, reply *dns.Msg, _ bool) {
		*reply = *new(dns.Msg).SetRcode(query, dns.RcodeRefused)
	}),
	"beside-lame": editing(func(query, reply *dns.Msg, _ bool) {
		*reply = *new(dns.Msg).SetReply(query)
		reply.Ns = record(". 300 NS ns.root.test.")
	}),
	"beside-strips": editing(strip),
}

func newWorld(t *testing.T) *world {
	on := func(addresses ...string) []string { return addresses }
	zones := []h.Zone{
		{Name: "."},
		{
			Name: "tld.", Addresses: on(knot), Sign: "-3 - -H 0",
			Records: "glueless NS host.plain.tld.\nsibling NS ns.plain.tld.\nloop NS ns.pool.tld.\n" +
				"pool NS ns.loop.tld.\n",
		},
		{Name: "nsec.tld.", Addresses: on(nsd)}, {Name: "nsec3.tld.", Sign: "-3 ab -H 0"},
		{Name: "same.tld.", Addresses: on(knot)}, {Name: "below.ent.same.tld.", Addresses: on(knot)},
		{Name: "plain.tld.", Addresses: on(nsd), Unsigned: true, Records: "host A " + nsd + "\n"},
		{Name: "expired.tld.", Addresses: on(nsd, knot), Sign: h.Expired}, {Name: "six.tld.", Addresses: on("::1")},
		{Name: "half.tld.", Addresses: on(dead, nsd)}, {Name: "dead.tld.", Addresses: on(dead)},
		{Name: "child.beside-strips.tld.", Addresses: on(knot)},
		{Name: "copied.tld.", Addresses: on(knot, nsd)}, {Name: "lossy.tld.", Addresses: on(lossy)},
	}
	w := &world{t: t}
	w.script(lossy, func(out dns.ResponseWriter, _, reply *dns.Msg) {
		if out.RemoteAddr().Network() == "tcp" || reply.Len() <= dns.MinMsgSize {
			_ = out.WriteMsg(reply)
		}
	})
	for i, name := range slices.Sorted(maps.Keys(habits)) {
		z := h.Zone{Name: name + ".tld.", Addresses: on(fmt.Sprint(scripted, i+1))}
		z.Unsigned = name == "noedns" || name == "deniesent" || name == "poisons" || name == "forged"
		w.script(z.Addresses[0], habits[name])
		if strings.HasPrefix(name, "beside") {
			z.Addresses = append(z.Addresses, nsd)
		}
		zones = append(zones, z)
	}
	for i := range zones[2:] {
		zones[i+2].Records += shapes
	}
	w.Hierarchy = h.Sign(t, zones...)
	w.serve()
	return w
}

func (w *world) script(address string, do habit) {
	h.MockAt(w.t, address+":53", func(out dns.ResponseWriter, query *dns.Msg) {
		w.mu.Lock()
		w.asked = append(w.asked, fmt.Sprint(out.RemoteAddr(), " ", query.Id))
		w.mu.Unlock()
		if reply, _, err := new(dns.Client).Exchange(query, nsd+":53"); err == nil {
			reply.Compress = true
			do(out, query, reply)
		}
	})
}

func (w *world) serve() {
	var forBIND, forKnot, forNSD string
	unlisted := h.WriteFile(w.t, w.Dir, "unlisted", "$TTL 300\n@ SOA ns h 1 1 1 1 60\n@ NS host.plain.tld.\n"+shapes)
	for _, name := range []string{"glueless.tld", "sibling.tld"} {
		forNSD += fmt.Sprintf("zone:\n  name: %s\n  zonefile: %q\n", name, unlisted)
	}
	for _, z := range w.Zones {
		if z.Addresses == nil {
			forBIND += fmt.Sprintf("zone %q { type primary; file %q; };\n", z.Name, w.File(z.Name))
		}
		if slices.Contains(z.Addresses, knot) {
			file := w.File(z.Name)
			if z.Name == "copied.tld." { // The parent's only server has a bogus copy.
				bogus := strings.ReplaceAll(h.ReadFile(w.t, file), "192.0.2.1", "192.0.2.66")
				file = h.WriteFile(w.t, w.Dir, "bogus", bogus)
			}
			forKnot += fmt.Sprintf("  - domain: %s\n    file: %q\n", z.Name, file)
		}
		if slices.ContainsFunc(z.Addresses, func(a string) bool { return a != knot && a != "::1" }) {
			forNSD += fmt.Sprintf("zone:\n  name: %s\n  zonefile: %q\n", z.Name, w.File(z.Name))
		}
	}
	h.BIND(w.t, h.Dir(w.t), 53, "recursion no;", forBIND)
	h.Knot(w.t, h.Dir(w.t), h.Port(w.t), "server:\n  listen: "+knot+"@53\nzone:\n"+forKnot)
	h.NSD(w.t, h.Dir(w.t), h.Port(w.t), "  ip-address: "+nsd+"@53\n"+forNSD)
	for _, z := range w.Zones {
		if z.Addresses == nil || slices.Contains(z.Addresses, knot) {
			h.WaitSerial(w.t, map[bool]string{true: bind, false: knot}[z.Addresses == nil]+":53", z.Name, 1)
		}
	}
	h.WriteFile(w.t, w.Dir, "hints", ". NS ns.root.test.\nns.root.test. A "+bind+"\n")
}

// start runs recurse with options, behind other plugins.
func (w *world) start(options string, plugins ...string) *h.Server {
	w.t.Helper()
	return w.startBeside("", options, plugins...)
}

// startBeside is start with more server blocks.
func (w *world) startBeside(blocks, options string, plugins ...string) *h.Server {
	w.t.Helper()
	return h.CoreDNS(w.t, h.Dir(w.t), h.Port(w.t), fmt.Sprintf(
		".:{port} {\n{bind}\ncontrol\n%s\nrecurse {\nhints %s/hints\nreach 127.0.0.0/8 ::1\n%s\n}\n}\n%s",
		strings.Join(plugins, "\n"), w.Dir, options, blocks))
}

func (w *world) validate(options ...string) string {
	return "validate {\ntrust_anchor " + w.Anchor + "\n" + strings.Join(options, "\n") + "\n}"
}

// summary is what two resolvers must agree on.
func summary(m *dns.Msg) string {
	var lines []string
	for _, rr := range m.Answer {
		if rr = dns.Copy(rr); rr.Header().Rrtype != dns.TypeRRSIG {
			rr.Header().Ttl = 0
			lines = append(lines, strings.Join(strings.Fields(rr.String()), " "))
		}
	}
	slices.Sort(lines)
	hasSOA := slices.ContainsFunc(m.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA })
	return fmt.Sprintf("%s ad=%v soa=%v %s", dns.RcodeToString[m.Rcode], m.AuthenticatedData, hasSOA, lines)
}

func expect(t *testing.T, m *dns.Msg, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(summary(m)+m.String(), part) {
			t.Errorf("no %q in\n%v", part, m)
		}
	}
}
