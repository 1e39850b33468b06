package kube

import (
	"fmt"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// nodeResolver is the address in the nodes' resolv.conf.
const nodeResolver = "127.0.0.53"

// site is the DNS around a cluster, in an Isolated test. In its Internet, good.example
// validates and broken.example does not. Only the nodes' resolver knows corp.example.
type site struct {
	anchor, hints string
	// internet is in front of all name servers, and resolver in front of the nodes' resolver.
	internet, resolver *harness.Relay
}

func newSite(t *testing.T) site {
	const www = "www A 192.0.2.1\n"
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "example."},
		harness.Zone{Name: "good.example.", Records: www},
		harness.Zone{Name: "broken.example.", Records: www, Sign: harness.Expired})
	servers, dir := h.Serve(t), harness.Dir(t)
	harness.WriteFile(t, dir, "corp", "$TTL 300\n@ SOA ns host 1 3600 600 86400 300\n@ NS ns\nns A 127.0.0.1\n"+www)
	resolver := harness.BIND(t, dir, harness.Port(t), fmt.Sprintf("port %d; recursion yes;", servers.Port()),
		`zone "." { type hint; file "root.hints"; }; zone "corp.example" { type primary; file "corp"; };`)
	return site{h.Anchor, dir + "/root.hints", onPort53(t, "127.0.0.1", servers), onPort53(t, nodeResolver, resolver)}
}

// onPort53 is needed because neither resolv.conf nor a referral can name a port.
func onPort53(t *testing.T, ip string, server *harness.Process) *harness.Relay {
	relay := harness.NewRelay(t, server.Addr)
	harness.MockAt(t, ip+":53", func(w dns.ResponseWriter, query *dns.Msg) {
		if reply, _, err := (&dns.Client{Net: w.RemoteAddr().Network()}).Exchange(query, relay.Addr); err == nil {
			reply.Compress = true
			_ = w.WriteMsg(reply)
		}
	})
	return relay
}

// stripDNSSEC makes the nodes' resolver behave as some clouds' do.
func (s site) stripDNSSEC() {
	signed := func(rr dns.RR) bool {
		return slices.Contains([]uint16{dns.TypeRRSIG, dns.TypeNSEC}, rr.Header().Rrtype)
	}
	s.resolver.Edit(func(_, reply *dns.Msg) *dns.Msg {
		reply.Answer, reply.Ns = slices.DeleteFunc(reply.Answer, signed), slices.DeleteFunc(reply.Ns, signed)
		return reply
	})
}

// expectAnswers checks pairs of a domain and its status on each replica. A
// denial would pass for an answer, so it checks the address too.
func (f fleet) expectAnswers(t *testing.T, pairs ...string) {
	t.Helper()
	if len(f) == 0 {
		t.Fatal("no replica runs")
	}
	for _, s := range f {
		for pair := range slices.Chunk(pairs, 2) {
			name, want := "www."+pair[0], pair[1]
			harness.ExpectStatus(t, s.Addr, name, want)
			if m := harness.Ask(t, s.Addr, name, dns.TypeA); want != "bogus" && len(m.Answer) == 0 {
				t.Errorf("no address:\n%v", m)
			}
		}
	}
}
