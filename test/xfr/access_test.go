package xfr

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestWhoMayTransfer(t *testing.T) {
	t.Parallel()
	for name, plugins := range map[string]string{"alone": "", "behind tsig": "tsig {\nsecret xfr. " + secret + "\n}"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := primary(t, zoneOf(1, 2000),
				keyLine+"\nallow 127.0.0.0/30 key xfr\nallow 127.0.0.5\nsecondaries 127.0.0.6 key xfr\nnotify off",
				plugins)
			for _, c := range []struct {
				from    string
				request *dns.Msg
				rcode   int
			}{
				{"127.0.0.1", axfr(), dns.RcodeRefused},
				{"127.0.0.1", sign(axfr()), dns.RcodeSuccess},
				{"127.0.0.4", sign(axfr()), dns.RcodeRefused},
				{"127.0.0.5", axfr(), dns.RcodeSuccess},
				{"127.0.0.6", ixfr(0), dns.RcodeRefused},
				{"127.0.0.6", sign(ixfr(0)), dns.RcodeSuccess},
			} {
				signed := c.request.IsTsig() != nil
				reply, err := exchangeFrom("tcp", c.from, s.Addr, c.request)
				h.Must(t, err)
				wantRcode(t, reply, c.rcode)
				if (reply.IsTsig() != nil) != signed || (len(reply.Answer) > 0) != (c.rcode == dns.RcodeSuccess) {
					t.Errorf("from %s: %v", c.from, reply)
				}
			}
			wantSame(t, transfer(t, s.Addr, sign(axfr())), parseZone(t, zoneOf(1, 2000)))
			dig := func(key string) string {
				return h.Run(t, s.Dir, h.Tool(t, "dig"), "@127.0.0.1", "-p", fmt.Sprint(s.Port()), "-y", key,
					"+comments", origin, "AXFR").Stdout
			}
			wantText(t, dig("hmac-sha256:other:"+secret), "NOTAUTH", "BADKEY")
			wantText(t, dig("hmac-sha256:xfr:YQ=="), "NOTAUTH", "BADSIG")
			if plugins == "" {
				wantText(t, dig("hmac-sha1:xfr:"+secret), "NOTAUTH", "BADKEY")
			}
			stale, _ := exchangeFrom("tcp", "127.0.0.1", s.Addr,
				axfr().SetTsig("xfr.", dns.HmacSHA256, 300, time.Now().Unix()-1000))
			if stale.Rcode != dns.RcodeNotAuth || stale.IsTsig().Error != dns.RcodeBadTime {
				t.Errorf("a stale signature: %v", stale)
			}
		})
	}
}

// The server has one secret for a name, whichever block a request is for.
func TestAnotherBlocksKeyOpensNothing(t *testing.T) {
	t.Parallel()
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	ours := corefile("file zone\nkey xfr hmac-sha256 YQ==\nallow 127.0.0.1 key xfr\nnotify off")
	s := h.CoreDNS(t, dir, h.Port(t), ours+"other.test:{port} {\n{bind}\ntsig {\nsecret xfr. "+secret+"\n}\n}")
	if rrs, err := tryTransfer(s.Addr, sign(axfr())); err == nil {
		t.Errorf("got %v", rrs)
	}
	wantText(t, h.StartError(t, dir, ours+"other.test:{port} {\n{bind}\nixfrsec {\nfile zone\n"+keyLine+"\n}\n}"),
		`key "xfr" has another secret at Corefile:4`)
}

func TestWhoMayNotify(t *testing.T) {
	t.Parallel()
	p := primary(t, zoneText(1), keyLine+"\nallow 127.0.0.1 key xfr\nnotify off")
	dir := h.Dir(t)
	h.WriteFile(t, dir, "xfr.key", bindKey)
	s := h.CoreDNS(t, dir, h.Port(t),
		corefile("transfer from "+p.Addr+
			" key xfr\nkey_file xfr.key\nnotify_from 127.0.3.0/24\nnotify_from 127.0.0.4 key other\n"+
			"key other hmac-sha256 "+secret))
	h.WaitSerial(t, s.Addr, origin, 1)
	publish(t, p, zoneText(2))
	send := func(from string, m *dns.Msg, rcode int) {
		reply, err := exchangeFrom("udp", from, s.Addr, m)
		h.Must(t, err)
		wantRcode(t, reply, rcode)
	}
	signedBy := func(key, secret, from string) int {
		c := dns.Client{
			Dialer:     &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.ParseIP(from)}},
			TsigSecret: map[string]string{key: secret},
		}
		reply, _, _ := c.Exchange(new(dns.Msg).SetNotify(origin).SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()),
			s.Addr)
		return reply.Rcode
	}
	send("127.0.0.2", new(dns.Msg).SetNotify(origin), dns.RcodeRefused)
	send("127.0.0.4", new(dns.Msg).SetNotify(origin), dns.RcodeRefused)
	if signedBy("other.", secret, "127.0.0.2") != dns.RcodeRefused ||
		signedBy("xfr.", "AAAA", "127.0.0.1") != dns.RcodeNotAuth {
		t.Error("another key or a bad signature was accepted")
	}
	send("127.0.0.1", new(dns.Msg).SetNotify("host1."+origin), dns.RcodeNotAuth)
	if got := status(t, s); got.Serial != 1 {
		t.Errorf("got %+v", got)
	}
	for i, notify := range []func(){
		func() { send("127.0.0.1", new(dns.Msg).SetNotify(origin), dns.RcodeSuccess) },
		func() { send("127.0.0.2", sign(new(dns.Msg).SetNotify(origin)), dns.RcodeSuccess) },
		func() { send("127.0.3.7", new(dns.Msg).SetNotify(origin), dns.RcodeSuccess) },
		func() { signedBy("other.", secret, "127.0.0.4") },
	} {
		publish(t, p, zoneText(uint32(i+2)))
		notify()
		h.WaitSerial(t, s.Addr, origin, uint32(i+2))
	}

	wrong := serve(t, "transfer from "+p.Addr+" key other\nkey other hmac-sha256 "+secret)
	wrong.WaitLog(`example.test: AXFR from ` + p.Addr + `: refused (NOTAUTH, BADKEY): it does not know key "other"`)
}

func TestTransferOverTLS(t *testing.T) {
	t.Parallel()
	dir, port := h.Dir(t), h.Port(t)
	h.Certificate(t, dir, "primary.test")
	h.WriteFile(t, dir, "zone", zoneText(1))
	bind := h.BIND(t, dir, h.Port(t), fmt.Sprintf("recursion no; listen-on port %d tls own { 127.0.0.1; };", port),
		bindKey+`
tls own { key-file "key.pem"; cert-file "cert.pem"; };
zone "example.test" { type primary; file "zone"; allow-transfer { key xfr; }; };`)
	h.WaitSerial(t, bind.Addr, origin, 1)
	from, trust := fmt.Sprintf("transfer from tls://%s key xfr\n%s\n", h.Addr(port), keyLine), "tls "+dir+"/cert.pem\n"
	serve(t, from).WaitLog("certificate signed by unknown authority")
	serve(t, from+trust+"tls_servername other.test").WaitLog("not other.test")

	// And on to a BIND, from a tls:// block.
	onward := h.Port(t)
	s := h.CoreDNS(t, dir, h.Port(t),
		fmt.Sprintf(
			"tls://%s:%d {\n{bind}\ntls cert.pem key.pem\nixfrsec {\n%sallow 127.0.0.1 key xfr\nnotify off\n}\n}",
			origin, onward, from+trust))
	s.WaitLog("AXFR from tls://" + h.Addr(port) + ": serial 1")
	last := h.BIND(t, h.Dir(t), h.Port(t), "recursion no;", bindKey+fmt.Sprintf(`
zone "example.test" { type secondary; primaries { 127.0.0.1 port %d key xfr tls ephemeral; }; };`, onward))
	h.WaitSerial(t, last.Addr, origin, 1)
}

func TestLocalAddressAndClientCertificate(t *testing.T) {
	t.Parallel()
	dir, port := h.Dir(t), h.Port(t)
	h.Certificate(t, dir, "primary.test")
	h.WriteFile(t, dir, "zone", zoneText(1))
	h.CoreDNS(t, dir, port, "tls://"+
		strings.Replace(corefile("file zone\nallow 127.0.0.3\nnotify off",
			"tls cert.pem key.pem cert.pem {\nclient_auth require\n}"), "control\n", "", 1))
	from := fmt.Sprintf("transfer from tls://%s\n", h.Addr(port))
	identity := fmt.Sprintf("tls %[1]s/cert.pem %[1]s/key.pem %[1]s/cert.pem\n", dir)
	anonymous := serve(t, from+"local_address 127.0.0.3\ntls "+dir+"/cert.pem")
	anonymous.WaitLog("AXFR from tls://")
	if _, loaded := h.Serial(anonymous.Addr, origin); loaded {
		t.Error("the primary asked for no certificate")
	}
	serve(t, from+identity).WaitLog("REFUSED")
	h.WaitSerial(t, serve(t, from+identity+"local_address 127.0.0.3").Addr, origin, 1)
}
