package xfr

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestOtherBackendsAnswerAsBesideSecondary(t *testing.T) {
	t.Parallel()
	text := zoneText(1, "pinned A 192.0.2.1", "free A 192.0.2.2")
	p := primary(t, text, "allow 127.0.0.1\nnotify off")
	for _, word := range []string{"secondary", "ixfrsec"} {
		dir := h.Dir(t)
		h.WriteFile(t, dir, "sub", zoneText(1, "x A 192.0.2.5"))
		s := h.CoreDNS(t, dir, h.Port(t), fmt.Sprintf(`.:{port} {
	{bind}
	hosts {
		192.0.2.9 pinned.example.test
		fallthrough
	}
	file sub sub.example.test
	%[1]s example.test {
		transfer from %[2]s
	}
	%[1]s other.test {
		transfer from %[2]s
		fallthrough
	}
	whoami
}`, word, p.Addr))
		h.WaitSerial(t, s.Addr, origin, 1)
		for name, want := range map[string]string{
			"pinned": "192.0.2.9", "free": "192.0.2.2", "x.sub": "192.0.2.5", "missing": "SRV",
		} {
			wantText(t, h.Ask(t, s.Addr, name+"."+origin, dns.TypeA).String(), want)
		}
	}
}

func TestUDPTransferIsSmall(t *testing.T) {
	t.Parallel()
	p := primary(t, zoneText(1, "$GENERATE 1-40 h$ A 192.0.2.1"), "allow 127.0.0.1\nnotify off\nmax_udp_size 4096")
	if m := h.Exchange(t, "udp", p.Addr,
		new(dns.Msg).SetIxfr(origin, 0, ".", ".").SetEdns0(65000, false)); len(m.Answer) != 1 {
		t.Errorf("%d records in one datagram", len(m.Answer))
	}
}

func TestRecordTooLargeToSendFailsTheTransfer(t *testing.T) {
	t.Parallel()
	p := primary(t, zoneText(1, `big TYPE65000 \# 65500 `+strings.Repeat("00", 65500)), "allow 127.0.0.1\nnotify off")
	envelopes, err := new(dns.Transfer).In(axfr(), p.Addr)
	h.Must(t, err)
	for e := range envelopes {
		err = e.Error
	}
	if err == nil {
		t.Error("the transfer passed for a whole one")
	}
	p.WaitLog("do not fit in a message")
}

func TestACopyLeftAloneKeepsItsOwnDatabase(t *testing.T) {
	t.Parallel()
	block := func(bind string, serial uint32) string {
		return fmt.Sprintf("example.test:{port} {\nbind %s\nixfrsec {\ntransfer from %s\ndirectory db\n}\n}\n",
			bind, primary(t, zoneText(serial), "allow 127.0.0.1\nnotify off").Addr)
	}
	inner, outer := block("127.0.0.2", 50), block("127.0.0.1", 7)
	dir, port := h.Dir(t), h.Port(t)
	s := h.CoreDNS(t, dir, port, inner)
	h.WaitSerial(t, fmt.Sprint("127.0.0.2:", port), origin, 50)
	for _, corefile := range []string{inner + outer, outer} {
		s.Kill()
		s = h.CoreDNS(t, dir, port, corefile)
		h.WaitSerial(t, s.Addr, origin, 7)
	}
}
