package ixfrsec

import (
	"testing"

	"github.com/miekg/dns"
)

// The secondary holds the content of one replica, under a serial that the other has sent it too.
func TestAfterDriftTheNextVersionIsTakenWhole(t *testing.T) {
	for _, refusesSOA := range []bool{false, true} {
		bubble(t, func(t *testing.T, n *network) {
			a := startPrimary(t, Config{Notify: NotifyOff}, zoneText(2, "a TXT a"))
			b := startPrimary(t, Config{Notify: NotifyOff}, zoneText(2, "b TXT b"))
			n.set(primaryA, serving(b.Zone))
			s := start(t, following(n, primaryA))
			n.set(primaryA, serving(a.Zone))
			must(t, s.Retransfer(t.Context()))
			n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
				if refusesSOA && r.Question[0].Qtype == dns.TypeSOA {
					failing(dns.RcodeRefused)(w, r)
				} else {
					serving(b.Zone)(w, r)
				}
			})
			for serial := uint32(3); serial <= 4; serial++ {
				b.set(zoneText(serial, "b TXT b"))
				must(t, s.Refresh(t.Context()))
				want(t, "the secondary's zone", held(s), held(b.Zone))
			}
			want(t, "deltas", s.Status().Counters.IncrementalIn, 1)
		})
	}
}
