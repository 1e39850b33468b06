package ixfrsec

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"
)

func formFor(z *Zone, client Client, serial uint32) string {
	client.Allowed = true
	switch _, rrs := ask(z, ixfr(serial), client); {
	case len(rrs) == 1:
		return "SOA"
	case rrs[1].Header().Rrtype == dns.TypeSOA:
		return "delta"
	}
	return "whole"
}

func TestSourceGivesDeltasOnlyFromItsOwnVersions(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		source, set := sourceOf(zoneText(1))
		c := Config{Notify: NotifyOff, Source: source, Deltas: DeltasToListed, Directory: directory(t),
			Secondaries: []Secondary{
				{Address: netip.MustParseAddrPort("198.51.100.1:53")},
				{Address: netip.MustParseAddrPort("198.51.100.2:53")},
			}}
		z := start(t, c)
		steady, roaming := from("198.51.100.1"), from("198.51.100.2")
		datagram := steady
		datagram.UDPSize = dns.MaxMsgSize

		set(zoneText(2))
		want(t, "from a version that may predate our start", formFor(z, steady, 1), "whole")
		want(t, "at a serial from another replica", formFor(z, roaming, 2), "SOA")
		set(zoneText(3))
		want(t, "from what we sent", formFor(z, datagram, 2), "delta")
		want(t, "from the other replica's version", formFor(z, roaming, 2), "whole")
		set(zoneText(4))
		want(t, "from what we sent in a datagram", formFor(z, steady, 3), "whole")
		want(t, "to a client of two replicas", formFor(z, roaming, 3), "whole")
		set(zoneText(5))
		want(t, "a request that anyone could forge", formFor(z, datagram, 5), "SOA")
		want(t, "after those datagrams", formFor(z, steady, 4), "delta")

		set(zoneText(6))
		want(t, "when our last transfer did not reach it", formFor(z, steady, 4), "whole")
		must(t, z.Reconfigure(*z.config.Load()))
		set(zoneText(7))
		want(t, "after a reload", formFor(z, steady, 6), "delta")

		set(zoneText(8))
		small := steady
		small.UDPSize = 150
		want(t, "too large for a datagram", formFor(z, small, 7), "SOA")
		want(t, "asked again by TCP", formFor(z, steady, 7), "delta")
		set(zoneText(9))
		signed := steady
		key, err := NewKey("other", "hmac-sha256", "b3RoZXIgc2VjcmV0IG9mIHRoZSB0ZXN0cw==")
		must(t, err)
		signed.Key = key
		want(t, "under another key", formFor(z, signed, 8), "whole")

		z.Close()
		z = start(t, c)
		set(zoneText(10))
		want(t, "after a restart", formFor(z, steady, 9), "whole")
		set(zoneText(11))
		want(t, "the next time", formFor(z, steady, 10), "delta")
	})
}

func TestSourceGivesNoDeltaToAnAddressThatMayBeShared(t *testing.T) {
	first, second := netip.MustParseAddrPort("198.51.100.1:53"), netip.MustParseAddrPort("198.51.100.1:54")
	for name, c := range map[string]struct {
		listed []Secondary
		form   string
	}{
		"not listed":   {nil, "whole"},
		"listed once":  {[]Secondary{{Address: first}}, "delta"},
		"listed twice": {[]Secondary{{Address: first}, {Address: second}}, "whole"},
	} {
		bubble(t, func(t *testing.T, _ *network) {
			source, set := sourceOf(zoneText(1))
			z := start(t, Config{Notify: NotifyOff, Source: source, Deltas: DeltasToListed, Secondaries: c.listed})
			client := Client{Addr: first.Addr(), Allowed: true}
			ask(z, axfr(), client)
			set(zoneText(2))
			want(t, name, formFor(z, client, 1), c.form)
		})
	}
}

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
