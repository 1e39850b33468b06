package nta

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnskeel/dnskeel/internal/duration"
)

func start(t *testing.T, cfg Config) *Manager {
	m := NewManager(cfg, nil)
	m.Start()
	t.Cleanup(m.Close)
	return m
}

func tryAdd(m *Manager, requests ...Request) error {
	anchors, err := m.Prepare(requests...)
	if err != nil {
		return err
	}
	return m.Add(context.Background(), anchors...)
}

func add(t testing.TB, m *Manager, requests ...Request) {
	t.Helper()
	if err := tryAdd(m, requests...); err != nil {
		t.Fatal(err)
	}
}

func covers(m *Manager, name string) bool {
	_, ok := m.Match(name)
	return ok
}

// expectHistory compares "domain cause" of each anchor.
func expectHistory(t *testing.T, m *Manager, want string) {
	t.Helper()
	var got []string
	for _, a := range m.History() {
		got = append(got, a.Domain+string(a.Cause))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("history is %q, want %q", got, want)
	}
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestRFC7646Section2_1OnlyTheDomainAndBelow(t *testing.T) {
	m := start(t, Config{})
	add(t, m, Request{Domain: "Zone1.Example.COM"})
	for name, want := range map[string]bool{
		"zone1.example.com.": true, "a.b.ZONE1.example.com.": true, `\122one1.example.com.`: true,
		"example.com.": false, ".": false, "zone2.example.com.": false, "myzone1.example.com.": false,
		`a\.zone1.example.com.`: false, "zone1.example.net.": false,
	} {
		if covers(m, name) != want {
			t.Errorf("%s covered: %v", name, !want)
		}
	}
}

func TestRFC7646Section2_1OperatorSetsTheEndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := start(t, Config{})
		until := time.Now().Add(90 * time.Minute)
		add(t, m, Request{Domain: "a.example", Until: until})
		if a, _ := m.Match("a.example."); !a.Until.Equal(until) {
			t.Errorf("ends at %v", a.Until)
		}
	})
}

func TestRFC7646Section4ExpiresByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var flushed, changes []string
		m := start(t, Config{OnChange: func(a Anchor) { changes = append(changes, a.Domain+string(a.Cause)) }})
		m.Listen(func(domains []string) { flushed = append(flushed, domains...) })
		add(t, m, Request{Domain: "a.example"})
		sleep(time.Hour - time.Nanosecond)
		if !covers(m, "a.example.") {
			t.Error("ended before its hour")
		}
		sleep(time.Nanosecond)
		if covers(m, "a.example.") ||
			fmt.Sprint(flushed, changes) != "[a.example. a.example.] [a.example. a.example.expired]" {
			t.Errorf("flushed %v, changes %v", flushed, changes)
		}
	})
}

func TestRFC7646Section4AtMostAWeek(t *testing.T) {
	m := start(t, Config{})
	add(t, m, Request{Domain: "a.example", Lifetime: duration.Week})
	for _, r := range []Request{{Lifetime: duration.Week + time.Second}, {Until: time.Now().Add(8 * duration.Day)}} {
		r.Domain = "b.example"
		if err := tryAdd(m, r); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "max_lifetime 1w") {
			t.Errorf("%+v: %v", r, err)
		}
	}
}

func TestRFC7646Section6WarnsOfTestDomains(t *testing.T) {
	for domain, want := range map[string]string{
		"www.dnssec-failed.org.": "on purpose", "org.": "top-level", "example.org.": "[]",
	} {
		if got := fmt.Sprint(Anchor{Domain: domain}.Warnings()); !strings.Contains(got, want) {
			t.Errorf("%s: %s", domain, got)
		}
	}
}

func TestBadRequestsChangeNothing(t *testing.T) {
	m := start(t, Config{})
	for r, want := range map[Request]error{
		{Domain: "."}:                                                 ErrRefused,
		{Domain: "a.example", Until: time.Now()}:                      ErrRefused,
		{Domain: "a..example"}:                                        ErrInvalid,
		{Domain: "*.example"}:                                         ErrInvalid,
		{Domain: "a.example", Probe: "www.a.example"}:                 ErrInvalid,
		{Domain: "a.example", Probe: "other.example/A"}:               ErrInvalid,
		{Domain: "a.example", Probe: "a.example/DS"}:                  ErrInvalid,
		{Domain: "a.example", Probe: "a.example/AXFR"}:                ErrInvalid,
		{Domain: "a.example", Reason: strings.Repeat("x", maxText+1)}: ErrInvalid,
		{Domain: "a.example", Lifetime: time.Hour, Until: time.Now()}: ErrInvalid,
	} {
		if err := tryAdd(m, Request{Domain: "good.example"}, r); !errors.Is(err, want) {
			t.Errorf("%.40v: got %v, want %v", r, err, want)
		}
	}
	expectHistory(t, m, "")
}

func TestRFC7646Section4Recheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var outcome atomic.Value
		m := start(t, Config{Recheck: time.Minute, Check: func(ctx context.Context, _ Anchor) Check {
			o := outcome.Load().(Outcome)
			if o == Unknown {
				<-ctx.Done()
			}
			return Check{Outcome: o}
		}})
		add(t, m, Request{Domain: "a.example"}, Request{Domain: "forced.example", Force: true})
		for _, o := range []Outcome{Broken, Unknown} {
			outcome.Store(o)
			sleep(time.Minute + checkTimeout)
			if len(m.List()) != 2 || m.List()[0].LastCheck.Outcome != o {
				t.Fatalf("after %s: %+v", o, m.List())
			}
		}
		outcome.Store(Validates)
		sleep(time.Minute)
		expectHistory(t, m, "a.example.validated forced.example.")
	})
}

func TestRechecksAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var begun atomic.Int32
		m := start(t, Config{Recheck: time.Minute, Check: func(context.Context, Anchor) Check {
			begun.Add(1)
			time.Sleep(10 * time.Second)
			return Check{Outcome: Validates}
		}})
		for i := range 40 {
			add(t, m, Request{Domain: fmt.Sprintf("d%d.example", i)})
		}
		sleep(time.Minute)
		for _, want := range []int32{16, 32, 40} {
			if got := begun.Load(); got != want {
				t.Errorf("%d rechecks have begun, want %d", got, want)
			}
			sleep(10 * time.Second)
		}
		if left := m.List(); len(left) > 0 {
			t.Errorf("%d anchors were not lifted", len(left))
		}
	})
}

func TestLateRecheckLiftsNothingNewer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := start(t, Config{Recheck: time.Minute, Check: func(context.Context, Anchor) Check {
			time.Sleep(10 * time.Second)
			return Check{Outcome: Validates}
		}})
		add(t, m, Request{Domain: "a.example"})
		sleep(65 * time.Second)
		add(t, m, Request{Domain: "a.example"})
		sleep(65 * time.Second)
		m.Configure(Config{})
		sleep(time.Minute)
		expectHistory(t, m, "a.example.replaced a.example.")
	})
}

// flakyStore fails on demand.
type flakyStore struct {
	localStore
	failing atomic.Bool
}

func (s *flakyStore) Commit(ctx context.Context, changes []Anchor) error {
	if s.failing.Load() {
		return errors.New("no space left")
	}
	return s.localStore.Commit(ctx, changes)
}

func TestFailingStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := new(flakyStore)
		m := start(t, Config{Store: store, Recheck: 2 * time.Minute, Check: func(context.Context, Anchor) Check {
			return Check{Outcome: Unsigned}
		}})
		add(t, m, Request{Domain: "short.example", Lifetime: time.Minute}, Request{Domain: "mended.example"})
		store.failing.Store(true)
		if _, err := m.Remove(t.Context(), "short.example", ""); err == nil ||
			tryAdd(m, Request{Domain: "new.example"}) == nil {
			t.Error("a change was acknowledged")
		}
		expectHistory(t, m, "short.example. mended.example.")
		// Endings do not wait for the store, and reach it later.
		sleep(3 * time.Minute)
		expectHistory(t, m, "short.example.expired mended.example.validated")
		store.failing.Store(false)
		sleep(retryInterval)
		expectHistory(t, NewManager(Config{Store: store}, nil), "short.example.expired mended.example.validated")
	})
}

func TestConfiguredAnchors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := Config{
			Store: new(localStore), Anchors: []Anchor{{Domain: "a.example.", Expires: time.Now().Add(time.Hour).UTC()}},
		}
		m := start(t, cfg)
		m.Configure(Config{Store: cfg.Store})
		m.Configure(cfg)
		expectHistory(t, m, "a.example.removed a.example.")
		if _, err := m.Remove(t.Context(), "a.example", "someone"); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		expectHistory(t, start(t, cfg), "a.example.removed a.example.removed") // a restart does not revive it
	})
}

func TestReconfiguring(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, store := start(t, Config{}), new(localStore)
		add(t, m, Request{Domain: "a.example", Lifetime: duration.Day})
		for _, s := range []Store{store, nil, store} {
			m.Configure(Config{Store: s})
			synctest.Wait()
			expectHistory(t, m, "a.example.")
		}
		m.Configure(Config{Store: store, MaxLifetime: time.Hour})
		sleep(time.Hour)
		expectHistory(t, NewManager(Config{Store: store}, nil), "a.example.expired")
	})
}

func many(n int) (requests []Request) {
	for i := range n {
		requests = append(requests, Request{Domain: fmt.Sprintf("d%d.example", i)})
	}
	return requests
}

func TestLimitAnchorsAndHistory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := start(t, Config{})
		add(t, m, many(maxAnchors)...)
		if err := tryAdd(m, Request{Domain: "more.example"}); !errors.Is(err, ErrRefused) {
			t.Errorf("got %v", err)
		}
		sleep(time.Hour)
		if len(m.History()) != maxHistory {
			t.Errorf("%d in the history", len(m.History()))
		}
	})
}

func TestMatchTakesNoLockAndAllocatesNothing(t *testing.T) {
	for _, n := range []int{0, 10000} {
		m := NewManager(Config{}, nil)
		add(t, m, many(n)...)
		m.mu.Lock()
		allocs := testing.AllocsPerRun(100, func() {
			if covers(m, "WWW.d77.example.") != (n > 0) || covers(m, "www.other.example.") {
				t.Error("wrong match")
			}
		})
		m.mu.Unlock()
		if allocs != 0 {
			t.Errorf("%v allocations with %d anchors", allocs, n)
		}
	}
}

func TestConcurrentChanges(t *testing.T) {
	m := start(t, Config{})
	var wg sync.WaitGroup
	for _, r := range many(20) {
		wg.Go(func() {
			if err := tryAdd(m, r); err != nil || !covers(m, r.Domain) {
				t.Errorf("%s is not in force: %v", r.Domain, err)
			}
			if _, err := m.Remove(t.Context(), r.Domain, ""); err != nil || covers(m, r.Domain) {
				t.Errorf("%s is still in force: %v", r.Domain, err)
			}
		})
	}
	wg.Wait()
}

func BenchmarkMatch(b *testing.B) {
	for _, n := range []int{0, 1, 10000} {
		m := NewManager(Config{}, nil)
		add(b, m, many(n)...)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				m.Match("www.other.example.")
			}
		})
	}
}

// sharedStore is a SharedStore that nobody else writes to.
type sharedStore struct{ flakyStore }

func (*sharedStore) Watch(func()) func() { return func() {} }
func (*sharedStore) Err() error          { return nil }

func TestLimitSharedBatch(t *testing.T) {
	m := start(t, Config{Store: new(sharedStore)})
	add(t, m, many(maxSharedBatch)...)
	if err := tryAdd(m, many(maxSharedBatch+1)...); !errors.Is(err, ErrRefused) {
		t.Errorf("got %v", err)
	}
}

func TestEachReplicaEnforcesItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := new(sharedStore)
		add(t, NewManager(Config{Store: store}, nil), Request{Domain: "a.example", Lifetime: duration.Day})
		store.failing.Store(true)
		strict := start(t, Config{Store: store, MaxLifetime: time.Hour})
		sleep(time.Hour - time.Second)
		expectHistory(t, strict, "a.example.")
		sleep(time.Second)
		expectHistory(t, strict, "a.example.expired")
	})
}

func TestLimitTexts(t *testing.T) {
	m := start(t, Config{})
	for size, want := range map[int]error{1024: nil, 1025: ErrInvalid} {
		text := strings.Repeat("x", size)
		reason := tryAdd(m, Request{Domain: "a.example", Reason: text})
		adder := tryAdd(m, Request{Domain: "a.example", By: text})
		_, remover := m.Remove(t.Context(), "a.example", text)
		if !errors.Is(reason, want) || !errors.Is(adder, want) || !errors.Is(remover, want) {
			t.Errorf("%d bytes: %v, %v, %v", size, reason, adder, remover)
		}
	}
}
