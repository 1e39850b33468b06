package validate

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	tap "github.com/dnstap/golang-dnstap"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/test/harness"
)

// mappedHint is the data of "HTTPS 1 . ipv6hint=::ffff:192.0.2.1", which miekg/dns refuses.
const mappedHint = "0001000006001000000000000000000000ffffc0000201"

// collector takes one dnstap connection, and notes an upstream's reply with mappedHint.
func collector(t *testing.T) (addr string, seen *atomic.Bool) {
	l, err := net.Listen("tcp", harness.Addr(harness.Port(t)))
	harness.Must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	seen = new(atomic.Bool)
	rdata, _ := hex.DecodeString(mappedHint)
	go func() {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		frames, err := tap.NewReader(conn, &tap.ReaderOptions{Bidirectional: true})
		if err != nil {
			return
		}
		for decoder, frame := tap.NewDecoder(frames, 1<<17), new(tap.Dnstap); decoder.Decode(frame) == nil; {
			m := frame.GetMessage()
			if m.GetType() == tap.Message_FORWARDER_RESPONSE && bytes.Contains(m.GetResponseMessage(), rdata) {
				seen.Store(true)
			}
		}
	}()
	return l.Addr().String(), seen
}

func transports(t *testing.T, h *harness.Hierarchy, upstream *harness.Process) {
	relay := harness.NewRelay(t, upstream.Addr)
	relay.Edit(func(query, reply *dns.Msg) *dns.Msg {
		if q := query.Question[0]; q.Qtype == dns.TypeHTTPS {
			header := dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: q.Qclass, Ttl: 60}
			reply.Answer, reply.Ns = []dns.RR{&dns.RFC3597{Hdr: header, Rdata: mappedHint}}, nil
		}
		return reply
	})
	cert, key := harness.Certificate(t, harness.Dir(t), "upstream.test")
	for _, c := range [][3]string{
		{"dns", "forward", ""}, {"tls", "forward", ""}, {"https", "forward", ""},
		{"https", "forward", "doh_method GET"}, {"quic", "forward", ""}, {"grpc", "grpc", ""},
	} {
		scheme, plugin := c[0], c[1]
		t.Run(scheme, func(t *testing.T) {
			to, secured := relay.Addr, ""
			if scheme != "dns" {
				// No peer speaks all of these, so another server of ours hands the record on.
				port := harness.Port(t)
				harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(".:{port} {\n{bind}\n}\n"+
					"%s://.:%d {\n{bind}\ntls %s %s\nvalidate www.plain.test x.nsec.test {\n"+
					"insecure x.nsec.test\ntrust_anchor %s\n}\nforward . %s\n}",
					scheme, port, cert, key, h.Anchor, relay.Addr))
				to = strings.TrimPrefix(scheme+"://", "grpc://") + harness.Addr(port)
				secured = "tls " + cert + "\ntls_servername upstream.test\n"
			}
			sink, tapped := collector(t)
			s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(
				".:{port} {\n{bind}\ndnstap tcp://%s full {\nextra \"{remote} {local} {proto}\"\n}\n"+
					"validate {\ntrust_anchor %s\n}\n%s . %s {\n%s%s\n}\n}", sink, h.Anchor, plugin, to, secured, c[2]))
			m, err := dnsclient.Exchange(t.Context(), netip.MustParseAddrPort(s.Addr),
				harness.Question("www.plain.test", dns.TypeHTTPS))
			if err != nil || !strings.Contains(m.String(), mappedHint) {
				t.Fatalf("a record that miekg/dns dislikes: %v\n%v", err, m)
			}
			for name, want := range map[string]string{"www.nsec.test": "secure", "www.altered.test": "bogus"} {
				if m := harness.Ask(t, s.Addr, name, dns.TypeA); status(m) != want {
					t.Errorf("want %s:\n%v", want, m)
				}
			}
			if m := harness.Ask(t, s.Addr, "x.nsec.test", dns.TypeHTTPS); harness.EDE(m, 10) == nil {
				t.Errorf("the same record, unsigned in a signed zone:\n%v", m)
			}
			if plugin == "forward" { // grpc never taps.
				harness.Eventually(t, "dnstap to have the reply", tapped.Load)
			}
		})
	}
}
