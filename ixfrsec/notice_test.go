package ixfrsec

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func notifyOf(z *Zone, serial uint32) *dns.Msg {
	m := new(dns.Msg).SetNotify(z.Origin())
	m.Answer = []dns.RR{&dns.SOA{Hdr: dns.RR_Header{Name: z.Origin(), Rrtype: dns.TypeSOA}, Serial: serial}}
	return m
}

func TestOnlyTheAnnouncedSerialAnswersANotify(t *testing.T) {
	for announced, final := range map[uint32]Serial{2: 2, 3: 3} {
		bubble(t, func(t *testing.T, n *network) {
			z := startBehindTwo(t, n)
			n.set(primaryA, nil)
			n.set(primaryB, anyZoneAt(2, 3600))
			z.Notify(notifyOf(z, announced), from("192.0.2.1"))
			after(100 * time.Millisecond)
			want(t, "from the other primary", z.Status().Serial, 2)
			n.set(primaryA, anyZoneAt(3, 3600))
			after(10 * time.Minute)
			want(t, "once the sender is back", z.Status().Serial, final)
		})
	}
}

func TestANotifyOutlastsAReload(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, anyZoneAt(1, 3600))
		n.set(primaryB, anyZoneAt(1, 3600))
		c := following(n, primaryA, primaryB)
		zones := startFromTemplate(t, c)
		after(5 * time.Second)
		// Some zones are now asking the sender, and the others wait for room there.
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) {})
		for _, z := range zones {
			z.Notify(notifyOf(z, 2), from("192.0.2.1"))
		}
		after(time.Second)
		n.set(primaryA, nil)
		c.Limits, c.Directory = zones[0].config.Load().Limits, directory(t)
		for _, z := range zones {
			c.Origin = z.Origin()
			must(t, z.Reconfigure(c))
		}
		after(2 * time.Second)
		n.set(primaryA, anyZoneAt(2, 3600))
		after(10 * time.Minute)
		for _, z := range zones {
			want(t, z.Origin(), z.Status().Serial, 2)
		}
	})
}

func TestAPrimaryThatNotifiesAndThenHangsStarvesNoZone(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, anyZone)
		n.set(primaryB, anyZone)
		zones := startFromTemplate(t, following(n, primaryA, primaryB))
		after(5 * time.Second)
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) {})
		n.set(primaryB, anyZoneAt(2, 100))
		for _, z := range zones {
			z.Notify(new(dns.Msg).SetNotify(z.Origin()), from("192.0.2.1"))
		}
		after(4 * DefaultTimeout)
		for _, z := range zones {
			want(t, z.Origin(), z.Status().Serial, 2)
		}
	})
}

func TestANotifyOutlastsTheSkippingOfItsSender(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, anyZoneAt(1, 3600))
		n.set(primaryB, anyZoneAt(1, 3600))
		zones := startFromTemplate(t, following(n, primaryA, primaryB))
		after(5 * time.Second)
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) {})
		for _, z := range zones {
			z.Notify(new(dns.Msg).SetNotify(z.Origin()), from("192.0.2.1"))
		}
		after(55 * time.Second)
		n.set(primaryA, anyZoneAt(2, 3600))
		after(10 * time.Minute)
		for _, z := range zones {
			want(t, z.Origin(), z.Status().Serial, 2)
		}
	})
}

// startBehindTwo returns a secondary of two primaries at serial 1, which rarely refreshes by itself.
func startBehindTwo(t *testing.T, n *network) *Zone {
	n.set(primaryA, anyZoneAt(1, 3600))
	n.set(primaryB, anyZoneAt(1, 3600))
	c := following(n, primaryA, primaryB)
	c.NotifyFrom = []Grant{{Prefix: netip.MustParsePrefix("198.51.100.0/24")}}
	return start(t, c)
}

func TestANotifyOutlastsACutTransfer(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		z := startBehindTwo(t, n)
		n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
			anyZoneAt(2, 3600)(w, r)
			n.set(primaryA, nil)
			_ = w.Close()
		})
		z.Notify(notifyOf(z, 2), from("192.0.2.1"))
		after(3 * time.Second)
		want(t, "while it is down", z.Status().Serial, 1)
		n.set(primaryA, anyZoneAt(2, 3600))
		after(time.Minute)
		want(t, "once it is back", z.Status().Serial, 2)
	})
}

func TestANotifyFromAnotherAddressOutlastsAFailure(t *testing.T) {
	for _, withSerial := range []bool{false, true} {
		bubble(t, func(t *testing.T, n *network) {
			z := startBehindTwo(t, n)
			announce := func(serial uint32) {
				m := notifyOf(z, serial)
				if !withSerial {
					m.Answer = nil
				}
				z.Notify(m, from("198.51.100.1"))
				after(2 * time.Second)
			}
			n.set(primaryA, nil)
			announce(2)
			n.set(primaryA, anyZoneAt(2, 3600))
			after(time.Minute)
			want(t, "once the primary is back", z.Status().Serial, 2)

			n.set(primaryA, nil)
			n.set(primaryB, anyZoneAt(3, 3600))
			announce(3)
			want(t, "the error, when the other has the news", z.Status().LastError, "")
		})
	}
}

func TestAWrongSerialInANotifyIsForgotten(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		z := startBehindTwo(t, n)
		z.Notify(notifyOf(z, 1000), from("192.0.2.1"))
		after(2 * time.Second)
		n.set(primaryA, nil)
		n.set(primaryB, anyZoneAt(2, 3600))
		z.Notify(notifyOf(z, 2), from("192.0.2.1"))
		after(100 * time.Millisecond)
		want(t, "serial", z.Status().Serial, 2)
		want(t, "error", z.Status().LastError, "")
	})
}

func TestNotifiesWhileAPrimaryIsCutOff(t *testing.T) {
	const own, other = "192.0.2.1", "198.51.100.1"
	for name, c := range map[string]struct {
		sender string
		// Three seconds apart, each serial is announced, and the second primary gets the one in onB.
		announced, onB []int
		failing        bool
	}{
		"a second one from another address": {other, []int{2, 3}, []int{1, 2}, true},
		"many": {
			own, []int{2, 3, 4, 5, 6, 7, 8, 9, 10, 11}, slices.Repeat([]int{1}, 10), true,
		},
		"a wrong one, and then right ones": {own, []int{1000, 2, 3}, []int{1, 2, 3}, false},
	} {
		bubble(t, func(t *testing.T, n *network) {
			z := startBehindTwo(t, n)
			n.set(primaryA, nil)
			for i, serial := range c.announced {
				n.set(primaryB, anyZoneAt(c.onB[i], 3600))
				z.Notify(notifyOf(z, uint32(serial)), from(c.sender))
				after(3 * time.Second)
			}
			want(t, name+": failing", z.Status().LastError != "", c.failing)
			last := c.announced[len(c.announced)-1]
			n.set(primaryA, anyZoneAt(last, 3600))
			after(30 * time.Second)
			want(t, name+": once it is back", z.Status().Serial, Serial(last))
		})
	}
}

func TestANotifyFromAnotherAddressMakesNobodyWaitForADeadPrimary(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		z := startBehindTwo(t, n)
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) {})
		must(t, z.Refresh(t.Context()))
		z.Notify(new(dns.Msg).SetNotify(z.Origin()), from("198.51.100.1"))
		after(3 * time.Second)
		n.set(primaryB, anyZoneAt(2, 3600))
		z.Notify(notifyOf(z, 2), from("198.51.100.1"))
		after(2 * furtherPrimaryTimeout)
		want(t, "serial", z.Status().Serial, 2)
	})
}
