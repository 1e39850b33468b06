package kube

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/nta/kubetest"
	"github.com/dnskeel/dnskeel/test/harness"
)

// replica is the manager and the store of one server, whose clock is off by skew.
func replica(t *testing.T, skew time.Duration, cfg nta.Config) *nta.Manager {
	now := func() time.Time { return time.Now().Add(skew) }
	store, closeStore, err := kubetest.Open(now)
	harness.Must(t, err)
	t.Cleanup(closeStore)
	cfg.Store = store
	m := nta.NewManager(cfg, now)
	m.Start()
	t.Cleanup(m.Close)
	return m
}

func add(t *testing.T, m *nta.Manager, r nta.Request) error {
	anchors, err := m.Prepare(r)
	harness.Must(t, err)
	return m.Add(t.Context(), anchors...)
}

func covers(m *nta.Manager, domain string) bool {
	_, ok := m.Match(domain + ".")
	return ok
}

func TestAWrongClockHarmsOnlyItsReplica(t *testing.T) {
	c := newCluster(t)
	t.Setenv("KUBECONFIG", c.kubeconfig)
	right := replica(t, 0, nta.Config{})
	harness.Must(t, add(t, right, nta.Request{Domain: "hour.test"}))
	harness.Must(t, add(t, right, nta.Request{Domain: "day.test", Lifetime: duration.Day}))
	c.waitState("hour.test", "Active")
	c.waitState("day.test", "Active")
	c.apply("ended", "domain: ended.test, until: "+in(-time.Hour))
	c.waitState("ended", "Expired")
	stored := func() (text string) {
		for _, name := range []string{"hour.test", "day.test", "ended"} {
			text += c.must("GET", anchorsPath+"/"+name, "")
		}
		return text
	}
	before := stored()
	// To a wrong clock, signatures that have expired or are yet to begin look good.
	fooled := nta.Config{Recheck: 50 * time.Millisecond, Check: func(context.Context, nta.Anchor) nta.Check {
		return nta.Check{Outcome: nta.Validates}
	}}

	for name, skew := range map[string]time.Duration{
		"fast": 2 * time.Hour, "slow": -30 * duration.Day, "far-ahead": 40 * duration.Day,
	} {
		t.Run(name, func(t *testing.T) {
			wrong := replica(t, skew, fooled)
			c.apply(name, "domain: "+name+".test, until: "+in(time.Hour))
			c.waitState(name, "Active")
			switch name {
			case "fast":
				harness.Eventually(t, "a recheck that blames the clock", func() bool {
					return slices.ContainsFunc(wrong.List(), func(s nta.Status) bool {
						return s.LastCheck != nil && strings.Contains(s.LastCheck.Detail, "clock")
					})
				})
			case "slow":
				err := add(t, wrong, nta.Request{Domain: "hour.test"})
				if err == nil || !strings.Contains(err.Error(), "clock") {
					t.Errorf("adding an anchor that has ended for all others: %v", err)
				}
			}
			time.Sleep(2 * time.Second) // A store looks for expiries at least every 1.5 seconds.
			if covers(wrong, "hour.test") || covers(wrong, "day.test") != (name == "fast") {
				t.Errorf("by its own clock it has %+v", wrong.List())
			}
			if after := stored(); after != before {
				t.Errorf("before:\n%s\nafter:\n%s", before, after)
			}
			c.waitState(name, "Active")
			for _, m := range []*nta.Manager{right, replica(t, 0, nta.Config{})} {
				if !covers(m, "hour.test") || !covers(m, "day.test") || !covers(m, name+".test") {
					t.Errorf("a replica with the right time has %+v", m.List())
				}
			}
		})
	}
}

func TestAddingAgainRecordsTheNewAuthor(t *testing.T) {
	c := newCluster(t)
	t.Setenv("KUBECONFIG", c.kubeconfig)
	one, other := replica(t, 0, nta.Config{}), replica(t, 0, nta.Config{})
	harness.Must(t, add(t, one, nta.Request{Domain: "a.test", By: "kim", Reason: "first"}))
	c.waitState("a.test", "Active")
	first := one.List()[0]
	for _, by := range []string{"lee", "max"} { // The second leaves the spec as it is.
		harness.Must(t, add(t, one, nta.Request{Domain: "a.test", By: by, Reason: "second", Until: first.Expires}))
		harness.Eventually(t, by+" to be the author", func() bool {
			list := other.List()
			return len(list) == 1 && list[0].AddedBy == by && list[0].Expires.Equal(first.Expires)
		})
	}
	later := replica(t, 0, nta.Config{})
	if h := later.History(); len(h) != 3 || h[0].AddedBy != "kim" || h[0].Reason != "first" ||
		h[0].Cause != nta.Replaced || h[0].EndedBy != "lee" || !later.UncheckedSince()["a.test."].Equal(first.Added) {
		t.Errorf("%+v", h)
	}
	_, err := one.Remove(t.Context(), "a.test", "kim")
	harness.Must(t, err)
	harness.Eventually(t, "the removal", func() bool { return !covers(other, "a.test") })
}
