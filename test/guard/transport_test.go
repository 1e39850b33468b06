package guard

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
	"github.com/dnskeel/dnskeel/test/harness/transport"
)

var large = apex + "alias CNAME forty\n" + repeat(100, "big A 192.0.2.%d") + repeat(40, "forty A 192.0.2.%d")

const ownZone = "ixfrsec {\nfile zone\nallow 127.0.0.1\n}"

// exchangeBy sends one query by the transport of a Corefile's scheme.
func exchangeBy(t *testing.T, scheme, addr string, config *tls.Config, query *dns.Msg) *dns.Msg {
	t.Helper()
	query.Id = 0 // RFC 9250 section 4.2.1
	if scheme == "tls" {
		client := dns.Client{Net: "tcp-tls", TLSConfig: config, Timeout: harness.Patience}
		reply, _, err := client.Exchange(query, addr)
		harness.Must(t, err)
		return reply
	}
	wire, err := query.Pack()
	harness.Must(t, err)
	wire = transport.RoundTrip(t, scheme, addr, config, wire)
	reply := new(dns.Msg)
	harness.Must(t, reply.Unpack(wire))
	return reply
}

// RFC 9250 section 4.6 and RFC 8484 section 6.
func TestStreamsGetAllOfAReply(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "zone", large)
	harness.RunTool(t, dir, "openssl", strings.Fields("req -x509 -newkey ed25519 -nodes -keyout key -out cert "+
		"-subj /CN=test -addext subjectAltName=IP:127.0.0.1")...)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(harness.ReadFile(t, dir+"/cert")))
	for name, directives := range map[string]string{
		"file": "rrsetguard\nfile zone", "ixfrsec": ownZone, "both": "rrsetguard\ncache\n" + ownZone,
		"forward": "rrsetguard\nforward . " + serve(t, "").Addr,
	} {
		for _, scheme := range []string{"quic", "https3", "https", "grpc", "tls"} {
			t.Run(name+"/"+scheme, func(t *testing.T) {
				s := harness.CoreDNS(t, dir, harness.Port(t),
					scheme+"://example:{port} {\n{bind}\ntls cert key\nlog\n"+directives+"\n}")
				for _, size := range []uint16{0, 512, 1232} {
					query := plain("big.example.", dns.TypeA)
					if size > 0 {
						query.SetEdns0(size, false)
					}
					m := exchangeBy(t, scheme, s.Addr, &tls.Config{RootCAs: roots}, query)
					if m.Truncated || len(m.Answer) != 100 || (m.IsEdns0() != nil) != (size > 0) {
						t.Errorf("size %d: TC %v, %d records, OPT %v", size, m.Truncated, len(m.Answer), m.IsEdns0())
					}
				}
				if name == "ixfrsec" && scheme != "tls" { // These take an IXFR in one message.
					query := new(dns.Msg).SetIxfr("example.", 0, "ns.example.", "h.example.")
					m := exchangeBy(t, scheme, s.Addr, &tls.Config{RootCAs: roots}, query)
					if m.Truncated || len(m.Answer) != 145 {
						t.Errorf("IXFR: rcode %d, TC %v, %d records", m.Rcode, m.Truncated, len(m.Answer))
					}
				}
				if scheme == "quic" {
					s.WaitLog("big.example. udp")
				}
			})
		}
	}
}

// RFC 2181 section 9. A header and this question leave room for 30 addresses.
func TestClientWithoutEDNSGetsWhatFits(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "zone", large)
	for _, directives := range []string{"rrsetguard\nfile zone", ownZone, "rrsetguard\ncache\n" + ownZone} {
		s := harness.CoreDNS(t, dir, harness.Port(t), "example:{port} {\n{bind}\n"+directives+"\n}")
		for _, c := range []struct {
			network string
			query   *dns.Msg
			want    string
		}{
			{"udp", plain("forty.example.", dns.TypeA), "true 30"},
			{"udp", plain("alias.example.", dns.TypeA), "true 29"},
			{"udp", plain("forty.example.", dns.TypeA).SetEdns0(512, false), "true 0"},
			{"tcp", plain("forty.example.", dns.TypeA), "false 40"},
		} {
			m := harness.Exchange(t, c.network, s.Addr, c.query)
			if got := fmt.Sprint(m.Truncated, len(m.Answer)); got != c.want {
				t.Errorf("%q, %v: TC and records are %s, want %s", directives, c.query.Question, got, c.want)
			}
		}
		s.Stop()
	}
}
