package resolver

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/packed"
)

// fixture is a Resolver, on synctest's clock, over an upstream where all names
// have one TXT record and those in "signed." have a signature.
type fixture struct {
	*Resolver
	t *testing.T

	mu    sync.Mutex
	asked int
	// audience is that of the last query.
	audience  Audience
	text      string
	validFor  time.Duration
	delay     time.Duration
	down      bool
	edit      func(*dns.Msg)
	covered   time.Time
	signature func([]dns.RR) dns.RR
}

func run(t *testing.T, cfg Config, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, text: "first", validFor: 100 * time.Hour}
		key := &dns.DNSKEY{
			Hdr: dns.RR_Header{Name: "signed.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 9999}, Flags: 257,
			Protocol: 3, Algorithm: dns.ED25519,
		}
		var private crypto.PrivateKey
		for private == nil || key.KeyTag() == 0 {
			private, _ = key.Generate(256)
		}
		f.signature = func(set []dns.RR) dns.RR {
			sig := &dns.RRSIG{
				Hdr: dns.RR_Header{Ttl: 9999}, KeyTag: key.KeyTag(), SignerName: "signed.", Algorithm: key.Algorithm,
				Inception: uint32(time.Now().Unix()), Expiration: uint32(time.Now().Add(f.validFor).Unix()),
			}
			if err := sig.Sign(private.(crypto.Signer), set); err != nil {
				t.Error(err)
			}
			return sig
		}
		cfg.Size, cfg.MaxTTL = 100, cmp.Or(cfg.MaxTTL, time.Hour)
		cfg.Validator = dnssec.Config{
			Anchors: []*dns.DS{key.ToDS(dns.SHA256)}, Audit: cfg.Validator.Audit,
			Exchange: func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
				return f.exchange(ctx, query, key)
			},
			Negative: func(string) (dnssec.NegativeAnchor, bool) {
				f.mu.Lock()
				defer f.mu.Unlock()
				return dnssec.NegativeAnchor{Domain: "signed.", Until: f.covered}, time.Now().Before(f.covered)
			},
		}
		var err error
		if f.Resolver, err = New(cfg); err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		test(f)
	})
}

func (f *fixture) set(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (f *fixture) exchange(ctx context.Context, query *dns.Msg, key dns.RR) (*dns.Msg, error) {
	f.mu.Lock()
	q, reply, delay, down := query.Question[0], new(dns.Msg).SetReply(query), f.delay, f.down
	reply.Answer = []dns.RR{key}
	if q.Qtype == dns.TypeTXT {
		f.asked++
		f.audience = AudienceOf(ctx)
		reply.Answer = []dns.RR{
			&dns.TXT{
				Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeTXT, Class: dns.ClassINET, Ttl: 100},
				Txt: []string{f.text},
			},
		}
	}
	if strings.HasSuffix(q.Name, "signed.") {
		reply.Answer = append(reply.Answer, f.signature(reply.Answer))
	}
	if f.edit != nil && q.Qtype == dns.TypeTXT {
		f.edit(reply)
	}
	f.mu.Unlock()
	select {
	case <-time.After(delay):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if down {
		return nil, errors.New("down")
	}
	return reply, nil
}

// expect compares a summary of the reply: rcode, AD, text, TTL, extended errors.
func (f *fixture) expect(name, want string, options ...dns.EDNS0) {
	f.t.Helper()
	req := new(dns.Msg).SetQuestion(name, dns.TypeTXT).SetEdns0(1232, true)
	req.IsEdns0().Option = options
	m := f.Lookup(f.t.Context(), dnsname.Of(name), req).Reply(req)
	got := dns.RcodeToString[m.Rcode]
	if m.AuthenticatedData {
		got += " AD"
	}
	for _, rr := range m.Answer {
		if txt, ok := rr.(*dns.TXT); ok {
			got += fmt.Sprintf(" %s %d", txt.Txt[0], txt.Hdr.Ttl)
			txt.Txt[0] = "the caller owns the reply"
		}
	}
	if opt := m.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if ede, ok := o.(*dns.EDNS0_EDE); ok {
				got += fmt.Sprint(" EDE", ede.InfoCode)
			}
		}
	}
	if got != want {
		f.t.Errorf("%s: got %q, want %q", name, got, want)
	}
}

func (f *fixture) expectAsked(want int) {
	f.t.Helper()
	synctest.Wait()
	if f.asked != want {
		f.t.Errorf("the upstream was asked %d times, want %d", f.asked, want)
	}
}

func spoil(m *dns.Msg) { m.Answer[0].(*dns.TXT).Txt = []string{"forged"} }

func TestRRSetsAgeAndAreReplaced(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.expect("a.signed.", "NOERROR AD first 100")
		f.set(func() { f.text = "second" })
		time.Sleep(99 * time.Second)
		f.expect("a.signed.", "NOERROR AD first 1")
		time.Sleep(time.Second)
		f.expect("a.signed.", "NOERROR AD second 100")
	})
}

func TestBogusIsCachedBriefly(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.edit = spoil
		f.expect("a.signed.", "SERVFAIL EDE6")
		f.edit = nil
		f.expect("a.signed.", "SERVFAIL EDE6")
		time.Sleep(failureTTL)
		f.expect("a.signed.", "NOERROR AD first 100")
	})
}

func TestNegativeCaching(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.edit = func(m *dns.Msg) { m.Rcode, m.Answer = dns.RcodeNameError, nil }
		f.expect("a.plain.", "NXDOMAIN")
		soa, _ := dns.NewRR("plain. 3600 SOA ns. host. 1 1 1 1 30")
		f.edit = func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = dns.RcodeNameError, nil, []dns.RR{soa} }
		f.expect("a.plain.", "NXDOMAIN")
		f.expectAsked(2) // without an SOA it was not kept
		f.edit = nil
		time.Sleep(29 * time.Second)
		f.expect("a.plain.", "NXDOMAIN")
		time.Sleep(time.Second)
		f.expect("a.plain.", "NOERROR first 100")
	})
}

func TestPrefetch(t *testing.T) {
	run(t, Config{Prefetch: true}, func(f *fixture) {
		f.expect("a.signed.", "NOERROR AD first 100")
		f.set(func() { f.text = "second" })
		time.Sleep(89 * time.Second)
		f.expect("a.signed.", "NOERROR AD first 11")
		f.expectAsked(1)
		time.Sleep(time.Second)
		f.expect("a.signed.", "NOERROR AD first 10")
		f.expectAsked(2)
		f.expect("a.signed.", "NOERROR AD second 100")

		// Less trusted data does not replace it (RFC 2181 section 5.4.1).
		f.set(func() { f.edit = spoil })
		time.Sleep(95 * time.Second)
		f.expect("a.signed.", "NOERROR AD second 5")
		f.expectAsked(3)
		f.expect("a.signed.", "NOERROR AD second 5")
	})
}

func TestServeStale(t *testing.T) {
	run(t, Config{Stale: time.Hour}, func(f *fixture) {
		f.validFor = 200 * time.Second
		f.expect("a.signed.", "NOERROR AD first 100")
		f.expect("a.plain.", "NOERROR first 100")
		f.set(func() { f.down = true })
		time.Sleep(190 * time.Second)
		f.expect("a.signed.", "NOERROR AD first 10 EDE3")
		time.Sleep(10 * time.Second)
		f.expect("a.signed.", "SERVFAIL EDE23") // the signature has expired

		f.set(func() { f.delay = time.Hour })
		start := time.Now()
		f.expect("a.plain.", "NOERROR first 30 EDE3")
		if time.Since(start) != staleWait {
			f.t.Errorf("waited %v", time.Since(start))
		}
		time.Sleep(time.Minute)
		f.set(func() { f.down, f.delay, f.text = false, 0, "second" })
		f.expect("a.plain.", "NOERROR second 100")

		f.set(func() { f.down = true })
		time.Sleep(time.Hour + 100*time.Second)
		f.expect("a.plain.", "SERVFAIL EDE23")
	})
}

func TestLimitQueryTime(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.delay = time.Hour
		start := time.Now()
		f.expect("a.signed.", "SERVFAIL EDE23")
		if time.Since(start) != queryTimeout {
			f.t.Errorf("waited %v", time.Since(start))
		}
	})
}

func TestLimitAuditWait(t *testing.T) {
	run(t, Config{Validator: dnssec.Config{Audit: true}}, func(f *fixture) {
		f.delay = time.Second
		f.edit = func(*dns.Msg) { f.delay = time.Hour } // The keys never come.
		start := time.Now()
		f.expect("a.signed.", "NOERROR first 100 EDE23")
		if waited := time.Since(start); waited != 3500*time.Millisecond {
			f.t.Errorf("waited %v", waited)
		}
		f.set(func() { f.delay, f.edit = 0, nil })
		time.Sleep(failureTTL)
		f.expect("a.signed.", "NOERROR AD first 100")
	})
}

func TestAnAudienceHasItsOwnRepliesAlsoInTheBackground(t *testing.T) {
	run(t, Config{Prefetch: true}, func(f *fixture) {
		f.expect("a.signed.", "NOERROR AD first 100")
		req := new(dns.Msg).SetQuestion("a.signed.", dns.TypeTXT)
		for asked := 2; asked <= 3; asked++ {
			f.Lookup(WithAudience(f.t.Context(), 3), dnsname.Of("a.signed."), req)
			f.expectAsked(asked)
			if f.audience != 3 {
				f.t.Errorf("query %d was for audience %d", asked, f.audience)
			}
			time.Sleep(95 * time.Second)
		}
	})
}

func TestClientSubnet(t *testing.T) {
	subnet := func(address string, scope uint8) *dns.EDNS0_SUBNET {
		return &dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, SourceScope: scope, Address: net.ParseIP(address),
		}
	}
	run(t, Config{}, func(f *fixture) {
		f.edit = func(m *dns.Msg) { m.SetEdns0(1232, true).IsEdns0().Option = []dns.EDNS0{subnet("192.0.2.0", 24)} }
		f.expect("a.plain.", "NOERROR first 100", subnet("192.0.2.0", 0))
		f.text = "second"
		f.expect("a.plain.", "NOERROR first 100", subnet("192.0.2.0", 0))
		f.expect("a.plain.", "NOERROR second 100", subnet("198.51.100.0", 0))
		f.expect("a.plain.", "NOERROR second 100")
		f.text = "third"
		f.expect("a.plain.", "NOERROR third 100")
	})
}

func TestRFC7646Section4QueriesInFlight(t *testing.T) {
	run(t, Config{Stale: time.Hour}, func(f *fixture) {
		f.edit, f.delay = spoil, time.Second
		during := func(want string, change func()) {
			var wg sync.WaitGroup
			for range 3 {
				wg.Go(func() { f.expect("a.signed.", want) })
			}
			time.Sleep(1500 * time.Millisecond) // between the answer and its keys
			f.set(change)
			f.Flush("signed.")
			wg.Wait()
			f.expect("a.signed.", want)
		}
		during("NOERROR forged 59 EDE33", func() { f.covered = time.Now().Add(61 * time.Second) })
		f.Flush("signed.")
		f.set(func() { f.delay = 2 * time.Second })
		during("SERVFAIL EDE6", func() { f.covered = time.Time{} })

		// Expiry needs no flush, and serve_stale does not outlast it.
		f.set(func() { f.delay, f.covered = 0, time.Now().Add(10*time.Second) })
		f.expect("b.signed.", "NOERROR forged 10 EDE33")
		f.set(func() { f.down = true })
		time.Sleep(10 * time.Second)
		f.expect("b.signed.", "SERVFAIL EDE23")
	})
}

func TestLimitCacheSize(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		for i := range 1000 {
			f.expect(fmt.Sprint(i, ".plain."), "NOERROR first 100")
			f.expect("popular.plain.", "NOERROR first 100")
		}
		f.expectAsked(1001)
		if f.Len() != 100 {
			f.t.Errorf("%d entries", f.Len())
		}
		f.edit = func(m *dns.Msg) {
			m.Answer[0].(*dns.TXT).Txt = append([]string{"big"},
				strings.Fields(strings.Repeat(strings.Repeat("x", 250)+" ", 60))...)
		}
		for i := range 100 {
			f.expect(fmt.Sprint(i, ".big."), "NOERROR big 100")
		}
		if f.Len() > 70 { // They take 1 MiB.
			f.t.Errorf("%d entries of 15 kB", f.Len())
		}
	})
}

func TestOneDeadNameLeavesOthersFresh(t *testing.T) {
	run(t, Config{Stale: time.Hour}, func(f *fixture) {
		f.expect("dead.plain.", "NOERROR first 100")
		f.expect("good.plain.", "NOERROR first 100")
		time.Sleep(100 * time.Second)
		f.set(func() { f.delay = time.Hour })
		var wg sync.WaitGroup
		for range 2 * maxRefreshes {
			wg.Go(func() { f.expect("dead.plain.", "NOERROR first 30 EDE3") })
		}
		wg.Wait()
		if f.refreshing != 1 {
			f.t.Errorf("%d refreshes of one entry", f.refreshing)
		}
		f.set(func() { f.delay, f.text = 0, "second" })
		f.expect("good.plain.", "NOERROR second 100")
		f.expectAsked(4)
	})
}

func TestOneClientsOptionsSteerNoOther(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.expect("a.plain.", "NOERROR first 100", &dns.EDNS0_LOCAL{Code: dns.EDNS0LOCALSTART, Data: []byte{1}})
		f.text = "second"
		f.expect("a.plain.", "NOERROR second 100")
	})
	req := new(dns.Msg).SetQuestion("a.", dns.TypeA).SetEdns0(1232, false)
	req.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: 26946}, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE}}
	if sent := upstreamQuery(req).IsEdns0().Option; len(sent) != 1 || sent[0].Option() != 26946 {
		t.Errorf("forwarded %v", sent)
	}
}

func TestAnEntryIsLittleLargerThanItsRecords(t *testing.T) {
	txt := &dns.TXT{
		Hdr: dns.RR_Header{Name: "A.", Rrtype: dns.TypeTXT, Class: dns.ClassINET}, Txt: make([]string, 1000),
	}
	k := key(appendKey(nil, &packed.Query{Name: dnsname.Of("a."), Type: dns.TypeTXT}))
	e := newEntry(k, nil, &dnssec.Result{Answer: []dns.RR{txt}}, time.Now(), new(Policy))
	if len(e.data) > 1020 {
		t.Errorf("%d bytes for 1000 of data", len(e.data))
	}
	got := Answer{entry: e, now: e.fetched}.Reply(new(dns.Msg).SetQuestion("a.", dns.TypeTXT)).Answer
	if len(got) != 1 || !dns.IsDuplicate(got[0], txt) || got[0].Header().Name != "a." {
		t.Errorf("got %v", got)
	}
}

func TestLimitRefreshes(t *testing.T) {
	run(t, Config{Stale: time.Hour}, func(f *fixture) {
		f.expect("a.plain.", "NOERROR first 100")
		time.Sleep(100 * time.Second)
		f.text, f.refreshing = "second", maxRefreshes
		f.expect("a.plain.", "NOERROR second 100")
		if f.refreshing != maxRefreshes {
			f.t.Errorf("%d refreshes", f.refreshing)
		}
		f.down = true
		time.Sleep(100 * time.Second)
		old, epoch := f.store.get(key(appendKey(nil,
			&packed.Query{Name: dnsname.Of("a.plain."), Type: dns.TypeTXT, RD: true})))
		f.expect("a.plain.", "NOERROR second 30 EDE3")
		if f.startRefresh(old, nil, epoch) != nil {
			f.t.Error("one more refresh was started")
		}
	})
}

func TestSubnetsThatPrintAlikeShareNothing(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		subnet := func(family uint16) dns.EDNS0 {
			return &dns.EDNS0_SUBNET{
				Code: dns.EDNS0SUBNET, Family: family, SourceNetmask: 24, Address: net.ParseIP("198.51.100.0"),
			}
		}
		f.expect("a.plain.", "NOERROR first 100", subnet(2))
		f.text = "second"
		f.expect("a.plain.", "NOERROR second 100", subnet(1))
	})
}

func TestAFailureIsCached(t *testing.T) {
	for _, stale := range []time.Duration{0, time.Hour} {
		run(t, Config{Stale: stale}, func(f *fixture) {
			f.expect("a.plain.", "NOERROR first 100")
			f.set(func() { f.down = true })
			time.Sleep(100 * time.Second)
			for range 30 {
				f.expect("a.plain.", map[bool]string{true: "NOERROR first 30 EDE3", false: "SERVFAIL EDE23"}[stale > 0])
			}
			f.expectAsked(2)
			f.set(func() { f.down = false })
			time.Sleep(failureTTL)
			f.expect("a.plain.", "NOERROR first 100")
		})
	}
}

func TestAnImpatientClientFailsNoOther(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.delay = time.Second
		ctx, cancel := context.WithTimeout(f.t.Context(), time.Millisecond)
		defer cancel()
		f.Lookup(ctx, dnsname.Of("a.plain."), new(dns.Msg).SetQuestion("a.plain.", dns.TypeTXT))
		f.expect("a.plain.", "NOERROR first 100")
	})
}

func TestLimitWaitingClients(t *testing.T) {
	for padding, most := range map[int]int{0: maxWaiting, 60_000: maxWaitingBytes / 60_040} {
		run(t, Config{}, func(f *fixture) {
			f.delay = time.Second
			req := new(dns.Msg).SetQuestion("a.plain.", dns.TypeTXT).SetEdns0(1232, false)
			req.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_PADDING{Padding: make([]byte, padding)}}
			ask := func() error { return f.Lookup(f.t.Context(), dnsname.Of("a.plain."), req).Refused }
			var waiting sync.WaitGroup
			for range most {
				waiting.Go(func() {
					if err := ask(); err != nil {
						t.Error(err)
					}
				})
			}
			synctest.Wait()
			if ask() == nil {
				t.Errorf("client %d may wait", most+1)
			}
			waiting.Wait()
			f.expect("b.plain.", "NOERROR first 100")
		})
	}
}

func TestOverriddenPolicy(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.Override(dnsname.SetOf("plain.", "signed."), func(p *Policy) {
			p.Positive.Min, p.Positive.Never, p.KeepTTL = 200*time.Second, dnsname.SetOf("never.plain."), true
			p.Stale = StalePolicy{For: time.Hour, Wait: staleWait, AtOnce: true}
		})
		f.expect("a.plain.", "NOERROR first 200")
		f.expect("never.plain.", "NOERROR first 200")
		f.expect("a.signed.", "NOERROR AD first 100")
		f.expect("a.other.", "NOERROR first 100")
		f.set(func() { f.text, f.delay = "second", time.Second })
		f.expect("never.plain.", "NOERROR second 200")
		f.expect("a.plain.", "NOERROR first 200")
		f.expect("a.signed.", "NOERROR AD first 99")
		time.Sleep(200 * time.Second)
		f.expect("a.plain.", "NOERROR first 0 EDE3")
		f.expect("a.other.", "NOERROR second 100")
	})
}

func TestACompactDenialIsNXDOMAINWithoutDO(t *testing.T) {
	k := key(appendKey(nil, &packed.Query{Name: dnsname.Of("a."), Type: dns.TypeA}))
	a := Answer{entry: newEntry(k, nil, &dnssec.Result{CompactNameError: true}, time.Now(), new(Policy))}
	for do, want := range map[bool]int{true: dns.RcodeSuccess, false: dns.RcodeNameError} {
		if got := a.Reply(new(dns.Msg).SetQuestion("a.", dns.TypeA).SetEdns0(1232, do)).Rcode; got != want {
			t.Errorf("DO %v: rcode %d", do, got)
		}
	}
}

func TestAHitNeitherWaitsNorOutlivesItsEntry(t *testing.T) {
	run(t, Config{Prefetch: true}, func(f *fixture) {
		hit := func(after time.Duration) bool {
			_, ok := f.Hit(&packed.Query{Name: dnsname.Of("a.plain."), Type: dns.TypeTXT, RD: true},
				time.Now().Add(after))
			return ok
		}
		f.expect("a.plain.", "NOERROR first 100")
		if !hit(80*time.Second) || hit(95*time.Second) || hit(100*time.Second) {
			f.t.Error("expected a hit until a prefetch is due")
		}
		f.store.mu.Lock()
		defer f.store.mu.Unlock()
		if hit(0) {
			f.t.Error("a hit during a flush")
		}
	})
}

func TestLimitTTLs(t *testing.T) {
	for maxTTL, want := range map[time.Duration]time.Duration{time.Hour: time.Hour, 24 * time.Hour: 3 * time.Hour} {
		run(t, Config{MaxTTL: maxTTL}, func(f *fixture) {
			soa, _ := dns.NewRR("plain. 999999 SOA ns. host. 1 1 1 1 999999")
			f.edit = func(m *dns.Msg) { m.Rcode, m.Answer, m.Ns = dns.RcodeNameError, nil, []dns.RR{soa} }
			f.expect("a.plain.", "NXDOMAIN")
			f.edit = func(m *dns.Msg) { m.Answer[0].Header().Ttl = 999999 }
			time.Sleep(want - time.Second)
			f.expect("a.plain.", "NXDOMAIN")
			time.Sleep(time.Second)
			f.expect("a.plain.", fmt.Sprint("NOERROR first ", maxTTL.Seconds()))
		})
	}
}

func TestLimitUpstreamOptions(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.edit = func(m *dns.Msg) {
			m.SetEdns0(1232, true).IsEdns0().Option = []dns.EDNS0{
				&dns.EDNS0_EDE{InfoCode: 100, ExtraText: strings.Repeat("x", 480)},
				&dns.EDNS0_EDE{InfoCode: 101, ExtraText: strings.Repeat("x", 30)},
			}
		}
		f.expect("a.plain.", "NOERROR first 100 EDE100")
	})
}

func TestLimitRestarts(t *testing.T) {
	run(t, Config{}, func(f *fixture) {
		f.edit = func(*dns.Msg) {
			if f.asked < 10 {
				f.Flush("plain.")
			}
		}
		f.expect("a.plain.", "SERVFAIL EDE23")
		f.expectAsked(3)
	})
}
