package recurse

import (
	"context"
	"fmt"
	"net/netip"
	"testing"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	_ "github.com/dnskeel/dnskeel/plugin/control"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/recurse"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestSetup(t *testing.T) {
	files := map[string]string{"hints": ". NS a.\na. A 127.0.0.1\n", "empty": ""}
	table := map[string]string{"recurse a.test": "", "recurse\nrecurse": "expected once"}
	for options, wantErr := range map[string]string{
		"hints hints\nminimize off\nipv6 off":                    "",
		"clients 192.0.2.0/24 ::1\nclients 10.0.0.1\nreach ::/0": "",
		"stub corp 10.0.0.1 [fd00::1]:5353\nstub 10.0.0.0/8 ::1": "",
		"hints empty":           "names no root server",
		"hints missing":         "no such file",
		"hints hints\nipv4 off": "no server of the root has an address",
		"ipv4 off\nipv6 off":    "no way to reach",
		"minimize on":           "expected off",
		"clients everybody":     "an IP address, or a prefix",
		"stub corp ns.corp":     "an IP address",
		"stub corp":             "ZONE ADDRESS...",
	} {
		table["recurse {\n"+options+"\n}"] = wantErr
	}
	pt.Setups(t, files, table)
}

func TestQueriesDuringReloadsAndFlushes(t *testing.T) {
	zone := harness.Mock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.Authoritative, reply.Answer = true, pt.Records("corp. 60 A 192.0.2.1",
			"corp. 60 RRSIG A 13 1 60 1 1 1 corp. AA==")
		_ = w.WriteMsg(reply)
	})
	s := pt.New(t)
	s.Write("hints", ". NS a.\na. A 127.0.0.1\n")
	block := pt.Block("control", "recurse corp {\nhints hints\nstub corp "+zone+"\n}")
	harness.Must(t, s.Load(block))
	pt.Want(t, "records with DO", len(s.Ask("corp", dns.TypeA).Answer), 2)
	plain := harness.Exchange(t, "udp", s.Addr, new(dns.Msg).SetQuestion("CORP.", dns.TypeA))
	pt.Want(t, "records without DO", fmt.Sprint(plain.Answer), "[CORP.\t60\tIN\tA\t192.0.2.1]")
	pt.Concurrently(t, s.Expect("corp", dns.TypeA, dns.RcodeSuccess), func() {
		for range 3 {
			s.Call("POST", "/v1/flush", `{"domain": "corp"}`)
			harness.Must(t, s.Load(block))
		}
	})
}

func TestLimitValidatedQueries(t *testing.T) {
	h := &handler{metrics: newMetrics("test")}
	var err error
	h.Resolver, err = recurse.New(recurse.Config{
		Send: func(_ context.Context, _ netip.AddrPort, query *dns.Msg, _ bool) (*dns.Msg, error) {
			return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure), nil
		},
	})
	harness.Must(t, err)
	work := 0
	for i := range 10 {
		_, err := h.Begin(dnssec.Query{Msg: dnssec.NewQuery(fmt.Sprint("n", i), dns.TypeDS), Work: &work}).
			Next(t.Context(), dnssec.Verdict{})
		harness.Must(t, err)
	}
	pt.Want(t, "queries", work, maxValidatedQueries)
}

func TestDefaultClients(t *testing.T) {
	h := &handler{}
	_, err := h.parse(corefile.Directive{})
	harness.Must(t, err)
	for address, outsider := range map[string]bool{
		"127.0.0.1": false, "::1": false, "10.0.0.1": false, "100.64.0.1": false, "fd00::1": false,
		"192.0.2.1": true, "172.32.0.1": true, "2001:db8::1": true, "::ffff:192.0.2.1": true,
	} {
		check := plugin.HandlerFunc(func(ctx context.Context, _ dns.ResponseWriter, _ *dns.Msg) (int, error) {
			pt.Want(t, address+" is an outsider", h.isOutsider(ctx), outsider)
			return dns.RcodeSuccess, nil
		})
		_, err := h.markOutsiders(t.Context(), &test.ResponseWriter{RemoteIP: address}, new(dns.Msg), check)
		harness.Must(t, err)
	}
}
