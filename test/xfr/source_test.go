package xfr

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// insert adds a record by UPDATE.
func insert(t *testing.T, p *h.Server, record string) {
	t.Helper()
	update := new(dns.Msg).SetUpdate(origin)
	update.Insert(parseZone(t, record))
	reply, err := exchangeFrom("tcp", "127.0.0.1", p.Addr, sign(update))
	h.Must(t, err)
	wantRcode(t, reply, dns.RcodeSuccess)
}

func TestSourceDynupdate(t *testing.T) {
	t.Parallel()
	dir, port := h.Dir(t), h.Port(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	conf := corefile(fmt.Sprintf("source dynupdate single\n%s\nsecondaries %s key xfr\ndirectory db",
		keyLine, h.Addr(port)),
		"tsig {\nsecret xfr. "+secret+"\n}", "dynupdate {\nfile zone\ndatabase updates.db\nallow xfr. * *\n}")
	p := h.CoreDNS(t, dir, h.Port(t), conf)
	s := secondaries["Knot"](t, port, p.Port())
	h.WaitSerial(t, s.Addr, origin, 1)
	for serial := uint32(2); serial <= 3; serial++ {
		insert(t, p, fmt.Sprintf("new 60 TXT v%d", serial))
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

// divergedReplicas returns two servers that have different content under serial 2.
func divergedReplicas(t *testing.T, access string) (a, b *h.Server) {
	replica := func(record string) *h.Server {
		dir := h.Dir(t)
		h.WriteFile(t, dir, "zone", zoneText(1))
		p := h.CoreDNS(t, dir, h.Port(t), corefile("source dynupdate\nnotify off\n"+access,
			"tsig {\nsecret xfr. "+secret+"\n}", "dynupdate {\nfile zone\nallow xfr. * *\n}"))
		xfr(t, p, "refresh", origin)
		insert(t, p, record)
		xfr(t, p, "refresh", origin)
		return p
	}
	return replica("a 60 TXT x"), replica("b 60 TXT x")
}

func TestReplicasGiveNoDeltaFromAnotherHistory(t *testing.T) {
	t.Parallel()
	a, b := divergedReplicas(t, "secondaries 127.0.0.1")
	transfer(t, a.Addr, axfr())
	for serial := uint32(2); serial <= 3; serial++ {
		insert(t, b, fmt.Sprintf("new%d 60 TXT x", serial))
		wantSame(t, transfer(t, b.Addr, ixfr(serial)), transfer(t, b.Addr, axfr()))
	}
	insert(t, a, "new 60 TXT x")
	// It sent serial 2, but cannot know that the secondary still holds that content.
	wantSame(t, transfer(t, a.Addr, ixfr(2)), transfer(t, a.Addr, axfr()))
}

func TestReplicasGiveNoDeltaToSecondariesBehindNAT(t *testing.T) {
	t.Parallel()
	for _, access := range []string{"allow 127.0.0.1", "secondaries 127.0.0.1"} {
		a, b := divergedReplicas(t, access)
		transfer(t, a.Addr, axfr())
		transfer(t, b.Addr, axfr())
		insert(t, a, "new 60 TXT x")
		wantSame(t, transfer(t, a.Addr, ixfr(2)), transfer(t, a.Addr, axfr()))
	}
}

func TestSourceFileGivesDeltasOnlyIfItIsSingle(t *testing.T) {
	t.Parallel()
	for option, delta := range map[string]bool{"": false, "single": true} {
		dir := h.Dir(t)
		h.WriteFile(t, dir, "zone", zoneText(1))
		p := h.CoreDNS(t, dir, h.Port(t),
			corefile("source file "+option+"\nnotify off\nsecondaries 127.0.0.1", "file zone {\nreload 50ms\n}"))
		transfer(t, p.Addr, axfr())
		h.WriteFile(t, dir, "zone", zoneText(2))
		h.WaitSerial(t, p.Addr, origin, 2)
		if got := isDelta(transfer(t, p.Addr, ixfr(1))); got != delta {
			t.Errorf("source file %s: a delta is %v, want %v", option, got, delta)
		}
	}
}
