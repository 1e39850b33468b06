package xfr

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func TestSourceDynupdate(t *testing.T) {
	t.Parallel()
	dir, port := h.Dir(t), h.Port(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	conf := corefile(fmt.Sprintf("source dynupdate\n%s\nsecondaries %s key xfr\ndirectory db", keyLine, h.Addr(port)),
		"tsig {\nsecret xfr. "+secret+"\n}", "dynupdate {\nfile zone\ndatabase updates.db\nallow xfr. * *\n}")
	p := h.CoreDNS(t, dir, h.Port(t), conf)
	s := secondaries["Knot"](t, port, p.Port())
	h.WaitSerial(t, s.Addr, origin, 1)
	for serial := uint32(2); serial <= 3; serial++ {
		update := new(dns.Msg).SetUpdate(origin)
		update.Insert(parseZone(t, fmt.Sprintf("new 60 TXT v%d", serial)))
		reply, err := exchangeFrom("tcp", "127.0.0.1", p.Addr, sign(update))
		h.Must(t, err)
		wantRcode(t, reply, dns.RcodeSuccess)
		h.WaitSerial(t, s.Addr, origin, serial)
		p.WaitLog(fmt.Sprintf("IXFR to 127.0.0.1: the changes from serial %d to %d", serial-1, serial))
		if !p.Reload(conf) {
			t.Fatal("the reload failed")
		}
	}
	wantSame(t, transfer(t, s.Addr, sign(axfr())), transfer(t, p.Addr, sign(axfr())))
}

func TestSourceKubernetes(t *testing.T) {
	t.Parallel()
	services, port := make(chan string, 10), h.Port(t)
	services <- "first"
	p := serve(t, fmt.Sprintf("source kubernetes\n%s\nsecondaries %s key xfr", keyLine, h.Addr(port)),
		"cache", "kubernetes {\nendpoint "+h.StandInAPI(t, services)+"\n}")
	resolves := func(addr, service string) {
		h.Eventually(t, service, func() bool {
			return len(h.Ask(t, addr, service+".default.svc."+origin, dns.TypeA).Answer) == 1
		})
	}
	resolves(p.Addr, "first")
	s := h.CoreDNS(t, h.Dir(t), port, corefile("transfer from "+p.Addr+" key xfr\n"+keyLine))
	resolves(s.Addr, "first")
	services <- "second"
	resolves(s.Addr, "second")
	s.WaitLog("IXFR from " + p.Addr)
	p.WaitLog("IXFR to 127.0.0.1: the whole zone")
}
