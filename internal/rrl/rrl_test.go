package rrl

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
)

var (
	answer = Reply{Kind: Answer, name: "a"}
	limit  = Limit{PerSecond: 5, Slip: 2}
)

// burst returns how many of n replies are sent, truncated and dropped.
func burst(table *Table, n int, client string, reply Reply, limit Limit) (actions [3]int) {
	for range n {
		actions[table.Take(netip.MustParseAddr(client), reply, limit)]++
	}
	return actions
}

func TestLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := NewTable()
		check := func(what string, got, want [3]int) {
			t.Helper()
			if got != want {
				t.Errorf("%s: sent, truncated and dropped are %v, want %v", what, got, want)
			}
		}
		fresh, spent := [3]int{5, 5, 5}, [3]int{0, 1, 1}
		check("a burst", burst(table, 15, "192.0.2.1", answer, limit), fresh)
		check("the same /24", burst(table, 2, "::ffff:192.0.2.200", answer, limit), spent)
		check("another /24", burst(table, 15, "192.0.3.1", answer, limit), fresh)
		check("another name", burst(table, 15, "192.0.2.1", Reply{Kind: Answer, name: "b"}, limit), fresh)
		check("another kind", burst(table, 15, "192.0.2.1", Reply{Kind: NoData, name: "a"}, limit), fresh)
		check("IPv6", burst(table, 15, "2001:db8:0:100::1", answer, limit), fresh)
		check("the same /56", burst(table, 2, "2001:db8:0:1ff::2", answer, limit), spent)
		check("another /56", burst(table, 15, "2001:db8:0:200::1", answer, limit), fresh)
		check("slip 0", burst(table, 15, "192.0.2.1", answer, Limit{5, 0}), [3]int{5, 0, 10})
		check("slip 1", burst(table, 15, "192.0.2.1", answer, Limit{5, 1}), [3]int{5, 10, 0})
		time.Sleep(200 * time.Millisecond)
		check("a fifth of a second later", burst(table, 3, "192.0.2.1", answer, limit), [3]int{1, 1, 1})
		time.Sleep(time.Hour)
		check("much later", burst(table, 15, "192.0.2.1", answer, limit), fresh)
	})
}

func TestTheTableIsBoundedAndAFloodFreesNoVictim(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := NewTable()
		burst(table, 5, "192.0.2.1", answer, limit)
		var network uint32
		allocations := testing.AllocsPerRun(1_000_000, func() {
			network++
			table.Take(netip.AddrFrom4([4]byte{byte(network >> 16), byte(network >> 8), byte(network), 1}), answer,
				limit)
		})
		if size := unsafe.Sizeof(*table); allocations > 0 || size > 4<<20+64 {
			t.Errorf("%v allocations a reply, in a table of %d bytes", allocations, size)
		}
		if burst(table, 1, "192.0.2.1", answer, limit)[Send] > 0 {
			t.Error("the victim's counter was evicted")
		}
	})
}
