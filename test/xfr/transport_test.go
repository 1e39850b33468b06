package xfr

import (
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
	"github.com/dnskeel/dnskeel/test/harness/transport"
)

// checkTSIGOver starts a server in dir for one transport, and returns it. The plugins include tls.
func checkTSIGOver(t *testing.T, scheme, dir string, plugins ...string) *h.Server {
	h.WriteFile(t, dir, "zone", zoneText(1, "$GENERATE 1-100 hundred A 127.0.1.$"))
	const options = "file zone\nallow 127.0.0.1 key xfr\nnotify off\n" + keyLine
	s := h.CoreDNS(t, dir, h.Port(t), scheme+"://"+corefile(options, plugins...))
	send := func(m *dns.Msg, key, secret string, age int64) (*dns.Msg, error) {
		m.Id = 0 // RFC 9250 section 4.2.1
		m.SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()-age)
		query, mac, err := dns.TsigGenerate(m, secret, "", false)
		h.Must(t, err)
		wire, reply := transport.RoundTrip(t, scheme, s.Addr, transport.Trusting(t, s.Dir), query), new(dns.Msg)
		h.Must(t, reply.Unpack(wire))
		return reply, dns.TsigVerify(wire, secret, mac, false)
	}
	ask := func(label string) *dns.Msg { return new(dns.Msg).SetQuestion(label+"."+origin, dns.TypeA) }
	for name, c := range map[string]struct {
		query          *dns.Msg
		rcode, records int
	}{
		"an answer":      {ask("host1"), dns.RcodeSuccess, 1},
		"with NSID":      {withNSID(ask("host1")), dns.RcodeSuccess, 1},
		"with a cookie":  {withCookie(ask("host1").SetEdns0(512, false), clientCookie), dns.RcodeSuccess, 1},
		"a large answer": {ask("hundred").SetEdns0(512, true), dns.RcodeSuccess, 100},
		"no such name":   {ask("none"), dns.RcodeNameError, 0},
		"IXFR":           {ixfr(0), dns.RcodeSuccess, 124},
		"AXFR":           {axfr(), dns.RcodeRefused, 0},
	} {
		if reply, err := send(c.query, "xfr.", secret, 0); err != nil || reply.Rcode != c.rcode ||
			len(reply.Answer) != c.records {
			t.Errorf("%s: %v\n%v", name, err, reply)
		}
	}
	// RFC 8945 section 5.3.2: of the errors, only BADTIME is signed.
	for _, c := range []struct {
		key, secret   string
		age           int64
		code, macSize uint16
	}{
		{"other.", secret, 0, dns.RcodeBadKey, 0}, {"xfr.", "YQ==", 0, dns.RcodeBadSig, 0},
		{"xfr.", secret, 1000, dns.RcodeBadTime, 32},
	} {
		reply, _ := send(ixfr(0), c.key, c.secret, c.age)
		if sig := reply.IsTsig(); reply.Rcode != dns.RcodeNotAuth || len(reply.Answer) > 0 || sig == nil ||
			sig.Error != c.code || sig.MACSize != c.macSize {
			t.Errorf("want %s, got:\n%v", dns.RcodeToString[int(c.code)], reply)
		}
	}
	return s
}

func TestTSIGOverHTTPSQUICAndGRPC(t *testing.T) {
	t.Parallel()
	for name, plugins := range map[string]string{
		"alone":         "",
		"beside others": "nsid replica-1\nbufsize 1100\nlog\nrrsetguard\nminimal\ncache\n" + tsigLine,
	} {
		for _, scheme := range []string{"https", "https3", "quic", "grpc"} {
			t.Run(name+"/"+scheme, func(t *testing.T) {
				t.Parallel()
				dir := h.Dir(t)
				h.Certificate(t, dir)
				s := checkTSIGOver(t, scheme, dir, "tls cert.pem key.pem", plugins)
				if scheme != "https" {
					return
				}
				_, port, _ := strings.Cut(s.Addr, ":")
				out := h.RunTool(t, dir, "dig", "@127.0.0.1", "-p", port, "+https", "+nsid",
					"-y", "hmac-sha256:xfr:"+secret, "host1."+origin)
				wantText(t, out, "status: NOERROR", "TSIG PSEUDOSECTION")
				if strings.Contains(out, "verify") || strings.Contains(out, "could not be validated") {
					t.Errorf("dig said:\n%s", out)
				}
			})
		}
	}
}
