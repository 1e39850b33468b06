package recurse

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// These tests put recurse beside forward, grpc and other server blocks.

// privateZone is for plain.tld, which is provably unsigned.
const privateZone = `$TTL 60
@ SOA ns h 1 1 1 1 60
@ NS ns
www A 198.51.100.1
public CNAME www.nsec.tld.
tocopied CNAME www.copied.tld.
inside CNAME www
toprinter CNAME printer
tochild CNAME www.child
child NS ns.child
ns.child A ` + dead + `
toapex CNAME nsec3.tld.
tofile CNAME www.own.lan.
tohosts CNAME host.lan.
`

func servePrivate(t *testing.T, zone string) string {
	return h.ServeZone(t, zone, h.WriteFile(t, h.Dir(t), "zone", privateZone))
}

func failingWith(t *testing.T, rcode int) string {
	return h.Mock(t, func(out dns.ResponseWriter, query *dns.Msg) {
		_ = out.WriteMsg(new(dns.Msg).SetRcode(query, rcode))
	})
}

// overGRPC returns a gRPC server that forwards to an address.
func overGRPC(t *testing.T, to string) string {
	port := h.Port(t)
	h.CoreDNS(t, h.Dir(t), h.Port(t),
		fmt.Sprintf(".:{port} {\n{bind}\n}\ngrpc://.:%d {\n{bind}\nforward . %s\n}", port, to))
	return h.Addr(port)
}

// startWithBlock is start with validate, beside a block that validates and forwards a zone.
func (w *world) startWithBlock(options, zone, to string) *h.Server {
	return w.startBeside(fmt.Sprintf("%s:{port} {\n{bind}\n%s\nforward . %s\n}", zone, w.validate(), to),
		options, w.validate())
}

// askAsOutsider asks from an address that "clients 127.0.0.1" leaves out.
func askAsOutsider(t *testing.T, s *h.Server, name string) *dns.Msg {
	return exchangeAsOutsider(t, s, h.Question(name, dns.TypeA))
}

func exchangeAsOutsider(t *testing.T, s *h.Server, query *dns.Msg) *dns.Msg {
	client := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 9)}}}
	m, _, err := client.Exchange(query, s.Addr)
	h.Must(t, err)
	return m
}

func expectAliasOnly(t *testing.T, m *dns.Msg) {
	t.Helper()
	if m.Rcode != dns.RcodeSuccess || len(m.Answer) != 1 || m.Answer[0].Header().Rrtype != dns.TypeCNAME {
		t.Errorf("want the alias alone:\n%v", m)
	}
}

func grpcIsValidated(t *testing.T, w *world) {
	s := w.start("clients 127.0.0.1", w.validate(), "grpc expired.tld "+overGRPC(t, nsd))
	norec := h.Question("www.expired.tld", dns.TypeA)
	norec.RecursionDesired = false
	expect(t, h.Exchange(t, "udp", s.Addr, norec), "SERVFAIL", "EDE: 7")
	expect(t, askAsOutsider(t, s, "www.expired.tld"), "SERVFAIL", "EDE: 7")

	private := overGRPC(t, servePrivate(t, "plain.tld"))
	for _, front := range []string{"cache", w.validate()} {
		s = w.start("", front, "grpc plain.tld "+private+" {\nfallthrough\n}")
		for _, name := range []string{"www.plain.tld", "toplain.nsec.tld"} {
			expect(t, h.Ask(t, s.Addr, name, dns.TypeA), "198.51.100.1")
		}
		s = w.start("", front, "grpc plain.tld "+overGRPC(t, failingWith(t, dns.RcodeNameError))+" {\nfallthrough\n}")
		expect(t, h.Ask(t, s.Addr, "toplain.nsec.tld", dns.TypeA), "192.0.2.1")
	}
}

func dsComesFromTheParent(t *testing.T, w *world) {
	child := h.ServeZone(t, "nsec.tld", w.File("nsec.tld."))
	for _, s := range []*h.Server{
		w.start("", w.validate(), "forward nsec.tld "+child),
		w.start("", w.validate(), "grpc nsec.tld "+overGRPC(t, child)),
		w.startWithBlock("", "nsec.tld", child),
	} {
		expect(t, h.Ask(t, s.Addr, "nsec.tld", dns.TypeDS), "ad=true", "IN DS")
	}
	s := w.startWithBlock("clients 127.0.0.1", "nsec.tld", child)
	expect(t, exchangeAsOutsider(t, s, h.Question("nsec.tld", dns.TypeDS)), "ad=true", "IN DS")
}

func bogusIsAskedElsewhereBesideOthers(t *testing.T, w *world) {
	s := w.start("", w.validate(), "grpc unused.tld "+dead+":1")
	expect(t, h.Ask(t, s.Addr, "www.copied.tld", dns.TypeA), "ad=true", "192.0.2.1")
	s = w.startWithBlock("", "plain.tld", servePrivate(t, "plain.tld"))
	expect(t, h.Ask(t, s.Addr, "tocopied.plain.tld", dns.TypeA), "192.0.2.1")
}

func aForwardedTargetIsAskedAgain(t *testing.T, w *world) {
	refuses := failingWith(t, dns.RcodeRefused)
	s := w.start("", w.validate(),
		"forward plain.tld "+refuses+" "+servePrivate(t, "plain.tld")+" {\npolicy sequential\n}")
	expect(t, h.Ask(t, s.Addr, "toplain.nsec.tld", dns.TypeA), "198.51.100.1")
}

func aPrivateAliasStaysHere(t *testing.T, w *world) {
	stub := "stub plain.tld " + servePrivate(t, "plain.tld")
	public := h.NewRelay(t, w.start("").Addr)
	for _, front := range []string{"cache", w.validate()} {
		for _, forward := range []string{"", "forward . " + public.Addr + " {\nexcept plain.tld\n}"} {
			s := w.start(stub, front, forward, "file "+w.Dir+"/unlisted own.lan",
				"hosts /dev/null {\n192.0.2.7 host.lan www.plain.tld printer.plain.tld www.child.plain.tld\n"+
					"fallthrough\n}")
			for _, alias := range []string{"tofile", "tohosts", "toprinter", "tochild"} {
				expectAliasOnly(t, h.Ask(t, s.Addr, alias+".plain.tld", dns.TypeA))
			}
			expect(t, h.Ask(t, s.Addr, "public.plain.tld", dns.TypeA), "192.0.2.1")
			expect(t, h.Ask(t, s.Addr, "inside.plain.tld", dns.TypeA), "198.51.100.1")
		}
	}
	for _, query := range public.Queries() {
		if strings.HasSuffix(query.Question[0].Name, "lan.") {
			t.Errorf("sent out: %v", query.Question[0])
		}
	}

	s := w.start(stub+"\nstub own.lan "+dead, "file "+w.Dir+"/unlisted own.lan")
	expect(t, h.Ask(t, s.Addr, "tofile.plain.tld", dns.TypeA), "SERVFAIL")
	s = w.start(stub+"\nstub nsec3.tld "+dead, "hosts /dev/null {\n192.0.2.7 nsec3.tld\nfallthrough\n}")
	expectAliasOnly(t, h.Ask(t, s.Addr, "toapex.plain.tld", dns.TypeDS))

	// The name is another block's, on the second of two ports.
	port := h.Port(t)
	h.CoreDNS(t, w.Dir, h.Port(t), fmt.Sprintf(
		".:{port} .:%[1]d {\n{bind}\nrecurse {\nhints hints\n%[2]s\n}\n}\nown.lan:%[1]d {\n{bind}\nfile unlisted\n}",
		port, stub))
	expectAliasOnly(t, h.Ask(t, h.Addr(port), "tofile.plain.tld", dns.TypeA))
}

func aForwardedTargetFallsBackOnAnotherBlock(t *testing.T, w *world) {
	s := w.startBeside(fmt.Sprintf("plain.tld:{port} {\n{bind}\n%s\nforward . %s {\nexcept plain.tld\n}\n"+
		"recurse {\nhints %s/hints\nstub plain.tld %s\n}\n}",
		w.validate(), failingWith(t, dns.RcodeRefused), w.Dir, servePrivate(t, "plain.tld")), "clients 127.0.0.1",
		w.validate())
	expect(t, askAsOutsider(t, s, "public.plain.tld"), "SERVFAIL") // It is a client of the first block only.
	expect(t, h.Ask(t, s.Addr, "public.plain.tld", dns.TypeA), "192.0.2.1")
}

func aForwardedAliasOpensNothing(t *testing.T, w *world) {
	private := servePrivate(t, "plain.tld")
	for _, s := range []*h.Server{
		w.start("clients 127.0.0.1", w.validate(), "forward plain.tld "+private),
		w.start("clients 127.0.0.1", w.validate(), "cache", "forward plain.tld "+private),
		w.startWithBlock("clients 127.0.0.1", "plain.tld", private),
	} {
		for range 2 {
			expectAliasOnly(t, askAsOutsider(t, s, "public.plain.tld"))
			expect(t, h.Ask(t, s.Addr, "public.plain.tld", dns.TypeA), "192.0.2.1")
		}
	}
	s := w.start("clients 127.0.0.1", w.validate(), "forward plain.tld "+private, "forward nsec3.tld "+dead)
	expectAliasOnly(t, exchangeAsOutsider(t, s, h.Question("toapex.plain.tld", dns.TypeDS)))
}

func subnetsShareAnAnswer(t *testing.T, w *world) {
	metrics := h.Port(t)
	s := w.start("", w.validate(), "prometheus "+h.Addr(metrics))
	h.Ask(t, s.Addr, "www.nsec.tld", dns.TypeA)
	before := h.Metric(t, metrics, "coredns_recurse_queries_total")
	query := h.Question("www.nsec.tld", dns.TypeA)
	query.IsEdns0().Option = []dns.EDNS0{
		&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: net.IPv4(198, 51, 100, 0)},
	}
	expect(t, h.Exchange(t, "udp", s.Addr, query), "ad=true", "198.51.100.0/24/0")
	if h.Metric(t, metrics, "coredns_recurse_queries_total") != before {
		t.Error("it was resolved again")
	}
}

func aLocalParentDeniesNoPrivateZone(t *testing.T, w *world) {
	private := servePrivate(t, "corp.internal")
	for s, mark := range map[*h.Server]string{
		w.start("stub corp.internal "+private, w.validate()):                  "nobody.invalid.",
		w.start("", w.validate(), "forward corp.internal "+private):           "qr aa",
		w.start("", w.validate(), "grpc corp.internal "+overGRPC(t, private)): "qr aa",
	} {
		expect(t, h.Ask(t, s.Addr, "corp.internal", dns.TypeDS), "NOERROR", mark)
	}
}

func whatGRPCPassesOnIsForClientsOnly(t *testing.T, w *world) {
	var denies atomic.Bool
	upstream := overGRPC(t, h.Mock(t, func(out dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
		if !denies.Load() && query.Question[0].Qtype == dns.TypeA {
			reply.Rcode, reply.Answer = dns.RcodeSuccess, record(query.Question[0].Name+" 1 A 198.51.100.1")
		}
		_ = out.WriteMsg(reply)
	}))
	// Each key lookup falls through to recurse, also for an outsider.
	s := w.start("clients 127.0.0.1", w.validate("serve_stale"), "grpc . "+upstream+" {\nfallthrough\n}")
	expect(t, askAsOutsider(t, s, "www.plain.tld"), "198.51.100.1")
	denies.Store(true)
	h.Eventually(t, "a refresh", func() bool {
		m := askAsOutsider(t, s, "www.plain.tld")
		expect(t, m, "198.51.100.1")
		return h.EDE(m, dns.ExtendedErrorCodeStaleAnswer) != nil || t.Failed()
	})
	expect(t, h.Ask(t, s.Addr, "www.plain.tld", dns.TypeA), "192.0.2.1")

	s = w.start("clients 127.0.0.1", w.validate(), "forward plain.tld "+servePrivate(t, "plain.tld"),
		"grpc . "+upstream+" {\nexcept plain.tld\nfallthrough\n}")
	expect(t, askAsOutsider(t, s, "www.plain.tld"), "198.51.100.1")
}

func aLoopThroughAForwarderIsSeen(t *testing.T, w *world) {
	zone := h.WriteFile(t, h.Dir(t), "zone", privateZone+"a CNAME b\nb CNAME c\nc CNAME b\n")
	for _, front := range []string{"cache", w.validate()} {
		s := w.start("stub plain.tld "+h.ServeZone(t, "plain.tld", zone), front,
			"forward plain.tld "+failingWith(t, dns.RcodeRefused)+" {\nnext REFUSED\n}", "forward unused.tld "+dead)
		expect(t, h.Ask(t, s.Addr, "a.plain.tld", dns.TypeA), "SERVFAIL", "form a loop")
	}
}
