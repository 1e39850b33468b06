package nta

import (
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnskeel/dnskeel/internal/duration"
)

// fleetStore is a SharedStore without a network.
type fleetStore struct{ localStore }

func (*fleetStore) Watch(func()) func() { return func() {} }
func (*fleetStore) Err() error          { return nil }

func TestAWrongClockWritesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		store   Store
		skew    time.Duration
		inForce int
	}{
		"a fast replica": {new(fleetStore), 2 * time.Hour, 0},
		"a slow replica": {new(fleetStore), -30 * duration.Day, 0},
		"a slow start":   {new(localStore), -30 * duration.Day, 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			right := NewManager(Config{Store: c.store}, nil)
			anchors, _ := right.Prepare(Request{Domain: "a.test"})
			if err := right.Add(t.Context(), anchors...); err != nil {
				t.Fatal(err)
			}
			wrong := NewManager(Config{Store: c.store}, func() time.Time { return time.Now().Add(c.skew) })
			wrong.Start()
			defer wrong.Close()
			time.Sleep(10 * time.Minute)
			if got := c.store.Anchors(); !slices.Equal(got, anchors) || len(wrong.List()) != c.inForce {
				t.Errorf("%s: the store has %+v, and the replica %+v", name, got, wrong.List())
			}
			time.Sleep(duration.Week)
			if len(wrong.List()) > 0 {
				t.Errorf("%s: it lasts over a week", name)
			}
		})
	}
}

func TestASlowStartLeavesTheFileAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "anchors")
		run := func(skew time.Duration, requests ...Request) []Anchor {
			file, err := OpenFile(path)
			if err != nil {
				t.Fatal(err)
			}
			defer file.Close()
			m := NewManager(Config{Store: file}, func() time.Time { return time.Now().Add(skew) })
			m.Start()
			defer m.Close()
			anchors, _ := m.Prepare(requests...)
			if err := m.Add(t.Context(), anchors...); err != nil {
				t.Fatal(err)
			}
			time.Sleep(10 * time.Minute)
			stored, err := ReadFile(path)
			if err != nil || len(m.List()) != 1 {
				t.Fatalf("%+v, %v", m.List(), err)
			}
			return stored
		}
		before := run(0, Request{Domain: "a.test"})
		if after := run(-30 * duration.Day); !slices.Equal(before, after) {
			t.Errorf("%+v became %+v", before, after)
		}
	})
}

func TestARenewedAnchorKeepsItsFirstStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := NewManager(Config{Lifetime: duration.Day}, nil)
		var start time.Time
		for i, wait := range []time.Duration{2 * duration.Day, 23 * time.Hour, 23 * time.Hour, time.Hour} {
			anchors, _ := m.Prepare(Request{Domain: "a.test"})
			if err := m.Add(t.Context(), anchors...); err != nil {
				t.Fatal(err)
			}
			if i == 1 {
				start = anchors[0].Added
			}
			time.Sleep(wait)
		}
		if got := m.UncheckedSince()["a.test."]; !got.Equal(start) {
			t.Errorf("got %v, want %v", got, start)
		}
	})
}
