package fastudp

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/test"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	_ "github.com/dnskeel/dnskeel/plugin/ixfrsec"
	_ "github.com/dnskeel/dnskeel/plugin/validate"
)

func TestSetup(t *testing.T) {
	pt.Setups(t, nil, map[string]string{
		"fastudp":              "",
		"fastudp\nfastudp":     "expected once",
		"fastudp example.org":  "expected no arguments",
		"fastudp {\nsize 3\n}": "expected no options",
	})
}

func TestTypeLabelsAreCoreDNSs(t *testing.T) {
	for qtype := range uint16(300) {
		if !record.IsData(qtype) {
			continue
		}
		count := vars.RequestCount.WithLabelValues("types", ".", "", "udp", "1", typeLabel(qtype))
		before := testutil.ToFloat64(count)
		state := request.Request{W: &test.ResponseWriter{}, Req: new(dns.Msg).SetQuestion("a.", qtype)}
		vars.Report("types", state, ".", "", "NOERROR", "", 0, time.Now())
		pt.Want(t, dns.Type(qtype).String(), testutil.ToFloat64(count), before+1)
	}
}

const zone = "ixfrsec own.test {\nfile zone\n}"

func start(t *testing.T, directives ...string) (s *pt.Server, byWire func() float64) {
	if runtime.GOOS != "linux" {
		t.Skip("the stock loop serves on this system")
	}
	s = pt.New(t)
	s.Write("zone", "@ 60 SOA ns hostmaster 1 3600 600 86400 60\n@ NS ns\nns A 192.0.2.1\n")
	if err := s.Load(pt.Block(directives...)); err != nil {
		t.Fatal(err)
	}
	return s, func() float64 { return testutil.ToFloat64(queries.WithLabelValues("dns://"+s.Addr, "wire")) }
}

func TestQueriesDuringReloads(t *testing.T) {
	s, byWire := start(t, "fastudp", zone)
	forward, _ := s.SignedZone()
	forward += "\nvalidate {\ntrust_anchor anchor\n}"
	if err := s.Load(pt.Block("fastudp", zone, forward)); err != nil {
		t.Fatal(err)
	}
	own, validated := s.Expect("ns.own.test.", dns.TypeA, dns.RcodeSuccess), s.Expect("good.test.", dns.TypeA, 0)
	pt.Concurrently(t, func() error { return errors.Join(own(), validated()) }, func() {
		for _, loop := range []string{"fastudp", "", "fastudp", "fastudp"} {
			if err := s.Load(pt.Block(loop, zone, forward)); err != nil {
				t.Error(err)
			}
		}
	})
	if byWire() == 0 {
		t.Error("nothing was answered from wire to wire")
	}
}

// impostor is somebody else's plugin with the name of one that queries may pass.
type impostor struct {
	Next plugin.Handler
}

var seenByImpostor atomic.Int32

func (*impostor) Name() string { return "errors" }

func (i *impostor) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	seenByImpostor.Add(1)
	return i.Next.ServeDNS(ctx, w, r)
}

func init() {
	dnsserver.Directives = slices.Insert(dnsserver.Directives, slices.Index(dnsserver.Directives, "log"), "impostor")
	plugin.Register("impostor", func(c *caddy.Controller) error {
		dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler { return &impostor{next} })
		return nil
	})
}

func TestAnUnknownPluginSeesEveryQuery(t *testing.T) {
	s, byWire := start(t, "fastudp", "impostor", zone)
	seenByImpostor.Store(0)
	for range 5 {
		s.Ask("ns.own.test.", dns.TypeA)
	}
	pt.Want(t, "queries seen", seenByImpostor.Load(), 5)
	pt.Want(t, "queries by wire", byWire(), 0)
}

func TestLimitQueriesInTheChain(t *testing.T) {
	a := new(admission)
	admitted := func(n int, format string) (count int) {
		for i := range n {
			wire, _ := new(dns.Msg).SetQuestion(strings.ReplaceAll(format, "%d", strconv.Itoa(i)), dns.TypeA).Pack()
			if a.enter(placeOf(wire[record.HeaderLen:])) {
				count++
			}
		}
		return count
	}
	pt.Want(t, "for one domain", admitted(20_000, "%d.slow.test."), 12_000)
	pt.Want(t, "in another case", admitted(10, "%d.Slow.TEST."), 0)
	// Now and then two names share a bucket.
	forName, forDomain := admitted(100, "external.cluster.local."), admitted(1000, "%d.cluster.local.")
	if forName > fewForAName || forDomain == 0 || forName+forDomain > fewForADomain {
		t.Errorf("%d for one name, and then %d for its domain", forName, forDomain)
	}
	pt.Want(t, "for many more", admitted(20_000, "a.%d.test."), 4_000-forName-forDomain)
}

func FuzzPlaceOf(f *testing.F) {
	f.Add([]byte("\x03www\x01A\x04test\x00"))
	f.Fuzz(func(t *testing.T, question []byte) {
		hash := placeOf(question).domain
		if end := record.NameLen(question); end > 0 {
			domain := dnsname.Name(record.Fold(string(question[:end]))).Ancestor(2)
			pt.Want(t, domain.String(), hash, placeOf([]byte(domain)).name)
		}
	})
}
