package compat_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/autopath"
	"github.com/coredns/coredns/plugin/cache"
	_ "github.com/coredns/coredns/plugin/dns64"
	_ "github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/forward"
	"github.com/coredns/coredns/plugin/log"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	_ "github.com/coredns/coredns/plugin/secondary"
	"github.com/coredns/coredns/plugin/test"
	"github.com/coredns/coredns/plugin/transfer"
	_ "github.com/coredns/coredns/plugin/whoami"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

const zoneFile = "$TTL 300\n@ SOA ns hostmaster 1 3600 600 86400 60\n@ NS ns\nns A 127.0.0.1\n"

// onSetup is the setup of the directive "chaos", which these tests borrow for its
// place ahead of cache. onHeader is that of "header", which is behind autopath.
var onSetup, onHeader func(*caddy.Controller)

func init() {
	plugin.Register("chaos", func(c *caddy.Controller) error { onSetup(c); return nil })
	plugin.Register("header", func(c *caddy.Controller) error { onHeader(c); return nil })
}

// withConfig starts a block, and returns its config.
func withConfig(t *testing.T, directives ...string) (config *dnsserver.Config) {
	t.Helper()
	onSetup = func(c *caddy.Controller) { config = dnsserver.GetConfig(c) }
	s := pt.New(t)
	s.Write("zone", zoneFile)
	harness.Must(t, s.Load(pt.Block(append(directives, "chaos")...)))
	return config
}

// named is a handler that calls a function, and then the next handler.
type named struct {
	name   string
	next   plugin.Handler
	before func(context.Context, dns.ResponseWriter) dns.ResponseWriter
}

func (h named) Name() string { return h.name }

func (h named) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	return plugin.NextOrFailure(h.name, h.next, ctx, h.before(ctx, w), r)
}

// observe makes "chaos" a handler that calls before for each query.
func observe(before func(context.Context, dns.ResponseWriter) dns.ResponseWriter) {
	onSetup = func(c *caddy.Controller) {
		dnsserver.GetConfig(c).AddPlugin(func(next plugin.Handler) plugin.Handler {
			return named{"chaos", next, before}
		})
	}
}

func TestIsNoNextPlugin(t *testing.T) {
	_, err := plugin.NextOrFailure("last", nil, t.Context(), nil, nil)
	pt.Want(t, "the end of the chain", compat.IsNoNextPlugin(err), true)
	pt.Want(t, "another error", compat.IsNoNextPlugin(plugin.Error("last", io.EOF)), false)
	pt.Want(t, "no error", compat.IsNoNextPlugin(nil), false)
}

func TestIsPlainOrTLS(t *testing.T) {
	plain := make(chan bool, 1)
	observe(func(ctx context.Context, w dns.ResponseWriter) dns.ResponseWriter {
		plain <- compat.ServerOf(ctx) != nil && compat.IsPlainOrTLS(ctx)
		return w
	})
	s := pt.Start(t, "chaos", "whoami")
	s.Ask("a.test", dns.TypeA)
	pt.Want(t, "UDP", <-plain, true)

	s.Stop()
	harness.Must(t, s.Load(pt.BlockFor("https://.:{port}", "chaos", "whoami")))
	packed, err := harness.Question("a.test", dns.TypeA).Pack()
	harness.Must(t, err)
	resp, err := http.Post("http://"+s.Addr+"/dns-query", "application/dns-message", bytes.NewReader(packed))
	harness.Must(t, err)
	harness.Must(t, resp.Body.Close())
	pt.Want(t, "HTTP", <-plain, false)
}

type authorWriter struct {
	dns.ResponseWriter
	authors chan<- string
}

func (w authorWriter) WriteMsg(m *dns.Msg) error {
	w.authors <- compat.Author("") + "," + compat.Author("whoami")
	return w.ResponseWriter.WriteMsg(m)
}

func TestAuthor(t *testing.T) {
	authors := make(chan string, 1)
	observe(func(_ context.Context, w dns.ResponseWriter) dns.ResponseWriter { return authorWriter{w, authors} })
	pt.Start(t, "chaos", "whoami").Ask("a.test", dns.TypeA)
	pt.Want(t, "the author, and then with it excepted", <-authors, "whoami,")
}

func TestBackendZones(t *testing.T) {
	config := withConfig(t, "file zone a.test b.test", "whoami")
	pt.Want(t, "file", fmt.Sprint(compat.BackendZones(config.Handler("file"))), "[a.test. b.test.]")
	stock := withConfig(t, "secondary c.test {\ntransfer from "+harness.Addr(harness.Port(t))+"\n}",
		"auto {\ndirectory . (zone) {1}\n}")
	pt.Want(t, "secondary", fmt.Sprint(compat.BackendZones(stock.Handler("secondary"))), "[c.test.]")
	serves := compat.AutoServes(stock.Handler("auto"))
	pt.Want(t, "auto", serves("zone.") && !serves("other."), true)
	pt.Want(t, "no backend", len(compat.BackendZones(config.Handler("whoami"))), 0)
	pt.Want(t, "an absent one", len(compat.BackendZones(config.Handler("etcd"))), 0)
}

func TestTransferAllows(t *testing.T) {
	config := withConfig(t, "transfer a.test {\nto 127.0.0.2\n}")
	for request, want := range map[[2]string]bool{
		{"a.test.", "127.0.0.2"}: true, {"a.test.", "127.0.0.3"}: false, {"b.test.", "127.0.0.2"}: false,
	} {
		stock := config.Handler("transfer").(*transfer.Transfer)
		got := compat.TransferAllows(stock, new(test.ResponseWriter), request[0], netip.MustParseAddr(request[1]))
		pt.Want(t, fmt.Sprint(request), got, want)
	}
}

func TestBehindCache(t *testing.T) {
	pt.Want(t, "the handler", compat.BehindCache(withConfig(t, "cache", "file zone a.test", "whoami")).Name(), "file")
}

func TestBlocks(t *testing.T) {
	var got []string
	onSetup = func(c *caddy.Controller) {
		c.OnStartup(func() error {
			for _, b := range slices.Concat(compat.Blocks(c), compat.Blocks(c)) {
				for _, config := range b.Configs {
					got = append(got,
						fmt.Sprint(b.Controller.ServerBlockIndex, config.Zone, config.Handler("whoami") != nil))
				}
			}
			return nil
		})
	}
	corefile := pt.BlockFor("a:{port} b:{port}", "whoami") + pt.BlockFor("c:{port}", "chaos") + pt.BlockFor("d:{port}")
	harness.Must(t, pt.New(t).Load(corefile))
	pt.Want(t, "the blocks, twice", strings.Join(got, " ")+" ", strings.Repeat("0a.true 0b.true 1c.false 2d.false ", 2))
}

func TestDetachedServerKeepsTheDebugLog(t *testing.T) {
	clog.D.Set()
	defer clog.D.Clear()
	_, err := compat.NewDetachedServer("test", named{name: "test"})
	harness.Must(t, err)
	pt.Want(t, "debug", clog.D.Value(), true)
}

var slot = compat.NewLaterSlot("cache", "rewrite")

func TestLaterSlot(t *testing.T) {
	var config *dnsserver.Config
	onSetup = func(c *caddy.Controller) {
		config = dnsserver.GetConfig(c)
		slot.Add(c, func(next plugin.Handler) plugin.Handler { return named{name: "later", next: next} })
	}
	s := pt.New(t)
	if s.Load(pt.Block("chaos", "cache wrong {\nwrong\n}")) == nil {
		t.Fatal("a wrong Corefile started")
	}
	failed := config
	harness.Must(t, s.Load(pt.Block("chaos", "cache", "whoami")))
	pt.Want(t, "behind cache", config.Handler("cache").(*cache.Cache).Next.Name(), "later")
	pt.Want(t, "ahead of whoami", config.Handler("later").(named).next.Name(), "whoami")
	pt.Want(t, "handlers added to the failed load", len(failed.Plugin), 0)
}

func TestStartAndReloadCallbacks(t *testing.T) {
	var events []string
	note := func(event string) func() { return func() { events = append(events, event) } }
	onSetup = func(c *caddy.Controller) {
		if compat.IsReload() {
			compat.OnReloadOutcome(note("succeeded"), note("failed"))
		} else {
			compat.AfterAllStartups(c, note("after"))
			compat.AfterListening(c, note("listening"))
		}
		c.OnStartup(func() error { note("startup")(); return nil })
		c.OnShutdown(func() error { note("shutdown")(); return nil })
	}
	s, taken := pt.New(t), harness.Mock(t, func(dns.ResponseWriter, *dns.Msg) {})
	good, busy := pt.Block("chaos"), pt.BlockFor("."+taken[strings.Index(taken, ":"):], "chaos")
	for _, step := range [][2]string{
		{busy, "startup after shutdown"}, {good, "startup after listening"},
		{busy, "startup failed"}, {busy, "startup failed"}, {good, "startup succeeded shutdown"},
	} {
		events = nil
		pt.Want(t, "it fails", s.Load(step[0]) != nil, step[0] == busy)
		pt.Want(t, "events", strings.Join(events, " "), step[1])
	}
}

func TestFront(t *testing.T) {
	var config *dnsserver.Config
	calls := make(chan string, 2)
	onSetup = func(c *caddy.Controller) {
		config = dnsserver.GetConfig(c)
		compat.AddFront(c,
			func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
				calls <- fmt.Sprint(next.Name(), " ", compat.IsNestedLookup(w))
				return next.ServeDNS(ctx, w, r)
			})
	}
	s := pt.New(t)
	s.Write("zone", zoneFile)
	harness.Must(t, s.Load(pt.Block("log", "dns64 {\nallow_ipv4\n}", "chaos", "file zone a.test")))
	s.Ask("ns.a.test", dns.TypeAAAA)
	pt.Want(t, "the client's query", <-calls, "dns64 false")
	pt.Want(t, "the lookup by dns64", <-calls, "dns64 true")
	front, ok := config.Handler("log").(log.Logger).Next.(*compat.Front)
	pt.Want(t, "it is behind log, under the next name", ok && front.Name() == "dns64", true)
	pt.Want(t, "it displaces no handler", config.Handler("dns64") != plugin.Handler(front), true)
}

func TestRouteDSToParent(t *testing.T) {
	for _, ours := range []bool{false, true} {
		var listeners string
		onSetup = func(c *caddy.Controller) {
			c.OnStartup(func() error {
				listeners = compat.Blocks(c)[0].Listeners()
				compat.RouteDSToParent(c, func(int, *dns.Question) dnsname.Name {
					return map[bool]dnsname.Name{true: dnsname.Of("b.test")}[ours]
				})
				return nil
			})
		}
		s := pt.New(t)
		s.Write("zone", zoneFile)
		harness.Must(t,
			s.Load(pt.BlockFor("test:{port}", "chaos", "file zone")+pt.BlockFor("b.test:{port}", "file zone")))
		pt.Want(t, "listeners", listeners, "dns://"+s.Addr)
		want := map[bool]string{false: "test.", true: "b.test."}[ours]
		pt.Want(t, "the zone that answers", s.Ask("a.b.test", dns.TypeDS).Ns[0].Header().Name, want)
		s.Stop()
	}
}

func TestSkip(t *testing.T) {
	for skip, want := range map[bool]int{false: dns.RcodeServerFailure, true: dns.RcodeSuccess} {
		onHeader = func(c *caddy.Controller) { compat.Skip(c, "autopath", func(context.Context) bool { return skip }) }
		s := pt.New(t)
		s.Write("resolv.conf", "search a.test\nnameserver 127.0.0.1\n")
		harness.Must(t, s.Load(pt.Block("autopath . {dir}/resolv.conf", "header", "whoami")))
		pt.Want(t, "rcode", s.Ask("a.test", dns.TypeA).Rcode, want)
		s.Stop()
	}
}

func TestInspectForward(t *testing.T) {
	asked := make(chan string, 10)
	server := harness.Mock(t, func(w dns.ResponseWriter, r *dns.Msg) {
		asked <- w.RemoteAddr().Network()
		header := dns.RR_Header{Name: "a.", Rrtype: dns.TypeHTTPS, Class: dns.ClassINET}
		reply := new(dns.Msg).SetReply(r)
		reply.Answer = []dns.RR{&dns.RFC3597{Hdr: header, Rdata: "0001000006001000000000000000000000ffffc0000201"}}
		_ = w.WriteMsg(reply)
	})
	config := withConfig(t, "forward test "+server+" {\nexcept x.test\nmax_concurrent 1\nnext NXDOMAIN\n"+
		"failover REFUSED\nmax_connect_attempts 7\nmax_fails 0\nprefer_udp\n}")
	f, err := compat.InspectForward(config.Handler("forward").(*forward.Forward))
	harness.Must(t, err)
	pt.Want(t, "settings", fmt.Sprint(f.NextOn, f.Failover, f.MaxConnectAttempts), "[3] [5] 7")
	pt.Want(t, "names", fmt.Sprint(f.Takes("A.test"), f.Takes("a.x.test"), f.Takes("other")), "true false false")

	query := harness.Question("a", dns.TypeHTTPS)
	harness.Must(t, f.Enter(t.Context(), query))
	pt.Want(t, "a second client", f.Enter(t.Context(), query), f.Stock.ErrLimitExceeded)
	f.Leave()
	for tcp, network := range map[bool]string{false: "udp", true: "tcp"} {
		u := f.Upstreams()[0]
		_, err = direct.Once(t.Context(), u.Handler(tcp), query, tcp)
		pt.Want(t, "the error is known", compat.IsUnparsedReply(err), true)
		pt.Want(t, "network", <-asked, network)
		pt.Want(t, "further tries", len(asked), 0)
		pt.Want(t, "our own client", u.Client(tcp).Net, network)
	}
}

func TestInspectCache(t *testing.T) {
	config := withConfig(t, "cache 30 {\nsuccess 100 40 7\nservfail 2s\nprefetch 1 1m 20%\nserve_stale 2h verify\n"+
		"disable denial a.test\nkeepttl\n}")
	got, err := compat.InspectCache(config.Handler("cache").(*cache.Cache))
	harness.Must(t, err)
	pt.Want(t, "settings", fmt.Sprint(got), fmt.Sprint(compat.CacheSettings{
		Zones: got.Zones, SuccessTTL: 40 * time.Second, SuccessMinTTL: 7 * time.Second, DenialTTL: 30 * time.Second,
		DenialMinTTL: 5 * time.Second, ServfailTTL: 2 * time.Second, NoDenial: []string{"a.test."}, KeepTTL: true,
		PrefetchPercent: 20,
		StaleFor:        2 * time.Hour, VerifyStale: true,
	}))
}

func TestTemplateZones(t *testing.T) {
	config := withConfig(t, "template IN A a.test", "template IN AAAA b.test", "template IN A c.test {\nfallthrough\n}")
	pt.Want(t, "zones", fmt.Sprint(compat.TemplateZones(config.Handler("template"))), "[a.test.]")
}
