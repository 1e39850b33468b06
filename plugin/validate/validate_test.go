package validate

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	_ "github.com/coredns/coredns/plugin/cache"
	_ "github.com/coredns/coredns/plugin/forward"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	_ "github.com/dnskeel/dnskeel/plugin/control"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

const validating = "validate test {\ntrust_anchor anchor\n}"

func TestVerdictsReachTheClient(t *testing.T) {
	s := pt.New(t)
	forward, _ := s.SignedZone()
	harness.Must(t, s.Load(pt.Block(validating, forward)))

	pt.Want(t, "AD on good data", s.Ask("good.test", dns.TypeA).AuthenticatedData, true)
	bad := s.Ask("bad.test", dns.TypeA)
	pt.Want(t, "bad data", bad.Rcode, dns.RcodeServerFailure)
	pt.Want(t, "its extended error", harness.EDE(bad, dns.ExtendedErrorCodeDNSBogus) != nil, true)

	unchecked := harness.Question("bad.test", dns.TypeA)
	unchecked.CheckingDisabled = true
	pt.WantText(t, harness.Exchange(t, "udp", s.Addr, unchecked).String(), "127.0.0.66")
	plain := harness.Exchange(t, "udp", s.Addr, new(dns.Msg).SetQuestion("good.test.", dns.TypeA))
	pt.Want(t, "records without DO", len(plain.Answer), 1)
	pt.Want(t, "AD without DO", plain.AuthenticatedData, false)
	pt.Want(t, "a name outside the zones", s.Ask("other", dns.TypeA).Rcode, dns.RcodeSuccess)
}

func TestCacheAndFlush(t *testing.T) {
	s := pt.New(t)
	forward, queries := s.SignedZone()
	corefile := pt.Block("control", "cache", validating, forward)
	harness.Must(t, s.Load(corefile))

	good := s.Expect("good.test", dns.TypeA, dns.RcodeSuccess)
	harness.Must(t, good())
	pt.Concurrently(t, good, func() {})
	pt.Want(t, "upstream queries", queries.Load(), 1)
	_, reply := s.Call("POST", "/v1/flush", `{"domain": "test"}`)
	pt.WantText(t, reply, `"dropped":1`)
	harness.Must(t, good())
	pt.Want(t, "upstream queries after the flush", queries.Load(), 2)

	pt.Concurrently(t, good, func() {
		for range 3 {
			s.Call("POST", "/v1/flush", `{"domain": "test"}`)
			harness.Must(t, s.Load(corefile))
		}
	})
}

func TestLimitFailingZones(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := newFailureTable()
		for i := range maxFailingZones + 1 {
			zone := fmt.Sprintf("z%d.", i)
			table.add("block", dns.TypeA, &dnssec.Result{BrokenZone: zone, Names: []string{"www." + zone}})
		}
		covered := func(_, name string) bool { return name == "z7." }
		pt.Want(t, "rows", len(table.list(covered)), maxFailingZones)
		pt.Want(t, "samples", len(table.bySample), maxFailingZones)
		time.Sleep(failureMemory + time.Second)
		pt.Want(t, "rows after an hour", len(table.list(covered)), 1)
	})
}
