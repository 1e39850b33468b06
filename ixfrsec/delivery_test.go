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
		c := Config{Notify: NotifyOff, Source: source, Directory: directory(t)}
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

		for i := range maxDeliveries {
			ask(z, axfr(), Client{Addr: netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), Allowed: true})
		}
		set(zoneText(6))
		want(t, "once it is forgotten", formFor(z, steady, 5), "whole")
		set(zoneText(7))
		want(t, "once it is known again", formFor(z, steady, 6), "delta")

		z.Close()
		z = start(t, c)
		set(zoneText(8))
		want(t, "after a restart", formFor(z, steady, 7), "whole")
		set(zoneText(9))
		want(t, "the next time", formFor(z, steady, 8), "delta")
	})
}

func TestClientsOfAnotherReplicaAreBounded(t *testing.T) {
	bubble(t, func(t *testing.T, _ *network) {
		source, set := sourceOf(zoneText(1))
		z := start(t, Config{Notify: NotifyOff, Source: source})
		client := func(i int) Client {
			return Client{Addr: netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), Allowed: true}
		}
		set(zoneText(2))
		for i := range 4096 + 1 {
			want(t, "at a serial from another replica", formFor(z, client(i), 2), "SOA")
		}
		set(zoneText(3))
		ask(z, axfr(), client(0))
		ask(z, axfr(), client(1))
		set(zoneText(4))
		want(t, "the oldest, which is forgotten", formFor(z, client(0), 3), "delta")
		want(t, "the oldest of the last 4,096", formFor(z, client(1), 3), "whole")
	})
}
