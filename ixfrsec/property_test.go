package ixfrsec

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// TestSecondariesConverge makes random edits, reaping and restarts, and has
// secondaries catch up from every earlier serial. A failure prints its seed for
// -rapid.seed.
func TestSecondariesConverge(t *testing.T) {
	scratch, deltas, wholes := t.TempDir(), uint64(0), uint64(0)
	rapid.Check(t, func(t *rapid.T) {
		path, err := os.MkdirTemp(scratch, "")
		must(t, err)
		dir, err := OpenDirectory(path)
		must(t, err)
		defer dir.Close()
		ctx, net := context.Background(), new(network)
		listed := netip.MustParseAddrPort("192.0.2.9:53")
		config := Config{
			File: filepath.Join(path, "zone"), Directory: dir, Notify: NotifyOff,
			Secondaries: []Secondary{{Address: listed}}, History: rapid.IntRange(1, 8).Draw(t, "history"),
		}
		serial := rapid.SampledFrom([]uint32{0, 1, 1<<31 - 3, 1<<32 - 3}).Draw(t, "serial")
		records := map[string]int{} // the TTL of each
		text := func() string {
			var lines []string
			for _, r := range slices.Sorted(maps.Keys(records)) {
				lines = append(lines, fmt.Sprintf(r, records[r]))
			}
			return zoneText(serial, lines...)
		}
		writeFile(t, config.File, text())
		primary := start(t, config)
		net.set(primaryA, serving(primary))
		// The middle one is a secondary with a database and secondaries of its own.
		middleConfig := following(net, primaryA)
		middleConfig.Directory, middleConfig.Variant = dir, "middle"
		middle := start(t, middleConfig)
		net.set(primaryB, serving(middle))

		var frozen []*Zone
		freeze := func() {
			frozen = append(frozen, start(t, following(net, primaryA)), start(t, following(net, primaryB)))
		}
		freeze()
		edit := func(t *rapid.T) {
			for range rapid.IntRange(0, 6).Draw(t, "changes") {
				r := rapid.SampledFrom([]string{"a", "b.a", "*.a", "host7", "z", `\000`, "@"}).Draw(t,
					"owner") + " %d " +
					rapid.SampledFrom([]string{
						"A 198.51.100.1", "A 198.51.100.2", "MX 1 a", "NS z", `TXT "` + strings.Repeat("x", 250) + `"`,
						`TYPE65280 \# 0`,
					}).Draw(t, "data")
				if r == "*.a %d NS z" { // A zone file may not have that.
					continue
				}
				if _, there := records[r]; there && rapid.Bool().Draw(t, "delete") {
					delete(records, r)
				} else {
					records[r] = rapid.IntRange(1, 3).Draw(t, "ttl")
				}
			}
			serial += uint32(rapid.IntRange(1, 2).Draw(t, "step"))
			writeFile(t, config.File, text())
		}
		restart := func() {
			primary.Close()
			primary = start(t, config)
			net.set(primaryA, serving(primary))
		}
		t.Repeat(map[string]func(*rapid.T){
			"edit":            func(t *rapid.T) { edit(t); must(t, primary.Refresh(ctx)); freeze() },
			"edit while down": func(t *rapid.T) { edit(t); restart(); freeze() },
			"restart":         func(*rapid.T) { restart() },
			"reap": func(t *rapid.T) {
				ask(primary, ixfr(serial-uint32(rapid.IntRange(0, 4).Draw(t, "back"))), Client{Addr: listed.Addr()})
			},
			"middle follows": func(t *rapid.T) {
				must(t, middle.Refresh(ctx))
				want(t, "the middle", held(middle), content(parse(text())))
			},
			"middle restarts": func(t *rapid.T) {
				middle.Close()
				middle = start(t, middleConfig)
				net.set(primaryB, serving(middle))
			},
		})
		must(t, middle.Refresh(ctx))
		final := content(parse(text()))
		for _, z := range frozen {
			must(t, z.Refresh(ctx))
			want(t, "a secondary", held(z), final)
			s := z.Status()
			want(t, "records", s.Records, strings.Count(final, "\n")+1)
			want(t, "deltas that did not fit", s.Counters.Fallbacks, 0)
			deltas, wholes = deltas+s.Counters.IncrementalIn, wholes+s.Counters.FullIn-1
		}
	})
	if deltas == 0 || wholes == 0 {
		t.Errorf("%d caught up by deltas and %d by the whole zone, want some of each", deltas, wholes)
	}
}
