package records

import (
	"fmt"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestBINDTransfersAZoneWhoseFileHasBadRecords(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	// Release 0.1.0 loaded this file. Its SOA has a mistake too, and cannot be left out.
	harness.WriteFile(t, dir, "zone", `$TTL 60
@ SOA ns h 1 1h 1h 1w h
@ NS ns.other.
@ DS 1 8 9 ab
a SSHFP 4 2 0123
a HTTPS 1 . mandatory=port alpn=h2
a SVCB 1 x. dohpath=/dns-query
a NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@b" .
a NSEC b
a TXT "\256"
a HINFO "Intel PC"
a A 192.0.2.1
`)
	port := harness.Port(t)
	s := harness.CoreDNS(t, dir, port, "example:{port} {\n{bind}\nixfrsec {\nfile zone\nallow 127.0.0.1\n}\n}")
	s.WaitLog("records left out: 8")
	named := harness.BIND(t, harness.Dir(t), harness.Port(t), "recursion no;",
		fmt.Sprintf(`zone "example" { type secondary; primaries { 127.0.0.1 port %d; }; };`, port))
	harness.WaitSerial(t, named.Addr, "example", 1)
	if m := harness.Ask(t, named.Addr, "a.example", dns.TypeA); len(m.Answer) != 1 {
		t.Error(m)
	}
}

func TestASecondaryTakesWhatAFileMayNotHave(t *testing.T) {
	t.Parallel()
	var zone []dns.RR
	for _, text := range []string{
		"example. SOA ns.other. h.other. 1 3600 3600 86400 60", "example. NS ns.other.",
		"a.example. SSHFP 4 2 0123", "a.example. HTTPS 1 . mandatory=port alpn=h2",
		"a.example. SVCB 1 x. dohpath=/dns-query", `a.example. NAPTR 1 1 "u" "E2U+sip" "!^.*$!sip:a@b" .`,
	} {
		rr, err := dns.NewRR(text)
		harness.Must(t, err)
		zone = append(zone, rr)
	}
	primary := harness.Mock(t, func(w dns.ResponseWriter, q *dns.Msg) {
		m := new(dns.Msg).SetReply(q)
		m.Authoritative, m.Answer = true, zone[:1]
		if q.Question[0].Qtype != dns.TypeSOA {
			m.Answer = slices.Concat(zone, zone[:1])
		}
		_ = w.WriteMsg(m.Copy())
	})
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		"example:{port} {\n{bind}\nixfrsec {\ntransfer from "+primary+"\n}\n}")
	harness.WaitSerial(t, s.Addr, "example", 1)
	for _, rr := range zone[2:] {
		m := harness.Ask(t, s.Addr, "a.example", rr.Header().Rrtype)
		if len(m.Answer) != 1 || m.Answer[0].String() != rr.String() {
			t.Errorf("want %v:\n%v", rr, m)
		}
	}
}
