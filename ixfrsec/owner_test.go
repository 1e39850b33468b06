package ixfrsec

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

func fileCount(t *testing.T, path string) int {
	entries, err := os.ReadDir(path)
	must(t, err)
	return len(entries)
}

func TestAPreparedZoneWritesAndSendsNothing(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		parent, file := t.TempDir(), filepath.Join(t.TempDir(), "zone")
		writeFile(t, file, zoneText(1))
		dir, err := PrepareDirectory(filepath.Join(parent, "new", "db"))
		must(t, err)
		defer dir.Close()
		n.set(primaryA, whole(zoneText(2)))
		secondary := following(n, primaryA)
		primary := Config{
			File: file, Dial: n.dial, Secondaries: []Secondary{{Address: netip.MustParseAddrPort(primaryB)}},
		}
		var zones []*Zone
		for _, c := range []Config{primary, secondary} {
			c.Origin, c.Directory = origin, dir
			z, err := Prepare(c)
			must(t, err)
			defer z.Close()
			zones = append(zones, z)
		}
		after(time.Minute)
		want(t, "the file is served", rcode(zones[0]), dns.RcodeSuccess)
		want(t, "files", fileCount(t, parent), 0)
		want(t, "packets", n.count(""), 0)

		zones[0].Start()
		zones[1].Start()
		synctest.Wait()
		want(t, "files once started", fileCount(t, filepath.Join(parent, "new", "db")), 2)
		want(t, "the primary has notified", n.count(primaryB+" refused"), 1)
	})
}

func TestANewSourceConfirmsOrReplacesTheData(t *testing.T) {
	for name, c := range map[string]struct {
		// theirs is what the new primary has. We hold serial 5, which came from 4.
		theirs, want string
		otherView    bool
		from4        string
		files        int
	}{
		"the same zone":              {zoneText(5, "a A 192.0.2.5"), zoneText(5, "a A 192.0.2.5"), true, "delta", 1},
		"a newer version":            {zoneText(6), zoneText(6), false, "delta", 1},
		"our zone, but behind":       {zoneText(4), zoneText(5, "a A 192.0.2.5"), true, "delta", 1},
		"other data, a lower serial": {zoneText(4, "b TXT b"), zoneText(4, "b TXT b"), false, "SOA", 1},
		"another view, same serial":  {zoneText(5, "b TXT b"), zoneText(5, "b TXT b"), true, "whole", 2},
		"another view, newer":        {zoneText(9, "b TXT b"), zoneText(9, "b TXT b"), true, "whole", 2},
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, n *network) {
				path := t.TempDir()
				dir, err := OpenDirectory(path)
				must(t, err)
				defer dir.Close()
				config := following(n, primaryA)
				config.Directory = dir
				n.set(primaryA, whole(zoneText(4)))
				z := start(t, config)
				n.set(primaryA, whole(zoneText(5, "a A 192.0.2.5")))
				must(t, z.Refresh(t.Context()))

				next := following(n, primaryB)
				next.Origin, next.Directory = origin, dir
				if c.otherView {
					next.LocalAddress = netip.MustParseAddr("192.0.2.99")
				}
				want(t, "it owns the data", z.Owns(next), false)
				must(t, z.Reconfigure(next))
				<-z.Settled()
				z.Close()
				z = start(t, next)
				want(t, "after a restart, with the new primary down", rcode(z), dns.RcodeSuccess)

				n.set(primaryB, whole(c.theirs))
				after(3 * time.Second)
				want(t, "the zone", held(z), content(parse(c.want)))
				want(t, "IXFRs to the new primary", n.count(primaryB+" IXFR"), 0)
				after(time.Minute)
				want(t, "AXFRs to the new primary", n.count(primaryB+" AXFR"), 1)
				want(t, "it owns the data", z.Owns(next), c.theirs == c.want)
				want(t, "IXFR from serial 4", form(z, 4), c.from4)
				want(t, "files", fileCount(t, path), c.files)
				want(t, "drift", z.Status().Counters.Drift, 0)
			})
		})
	}
}

func TestAHungPrimaryDoesNotHoldUpItsReplacement(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, func(dns.ResponseWriter, *dns.Msg) {})
		n.set(primaryB, whole(zoneText(1)))
		c := following(n, primaryA)
		c.Origin = origin
		z, err := Open(c)
		must(t, err)
		defer z.Close()
		synctest.Wait()
		c.Primaries = []Primary{{Address: primaryB}}
		must(t, z.Reconfigure(c))
		synctest.Wait()
		want(t, "serial", z.Status().Serial, 1)
		want(t, "failures", z.Status().Counters.Failures, 0)
	})
}

func TestAChangeOfDirectoryKeepsTheNewerCopy(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		c := following(n, primaryA)
		c.Origin = origin
		older := c
		c.Directory, older.Directory = directory(t), directory(t)
		n.set(primaryA, whole(zoneText(1)))
		z := start(t, older)
		n.set(primaryA, whole(zoneText(2)))
		start(t, c).Close()
		n.set(primaryA, nil)
		for _, next := range []Config{c, older} {
			must(t, z.Reconfigure(next))
			<-z.Settled()
			want(t, "serial", z.Status().Serial, 2)
		}
		z.Close()
		want(t, "serial after a restart", start(t, older).Status().Serial, 2)
	})
}

func TestNewPrimariesAreAllAskedBeforeTheSerialGoesBack(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(4)))
		n.set(primaryB, whole(zoneText(5)))
		z, next := start(t, following(n, primaryB)), following(n, primaryA, primaryB)
		next.Origin, next.LocalAddress = origin, netip.MustParseAddr("192.0.2.99")
		changed := z.Changed()
		must(t, z.Reconfigure(next))
		after(3 * time.Second)
		want(t, "it owns the data", z.Owns(next), true)
		want(t, "no other version was served", z.Changed(), changed)
	})
}

func TestANewFileThatIsAnEarlierVersionIsNotServed(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		c := Config{Dial: n.dial, Secondaries: []Secondary{{Address: netip.MustParseAddrPort(primaryB)}}}
		p := startPrimary(t, c, zoneText(1))
		p.set(zoneText(2))
		c.Origin, c.File = origin, filepath.Join(t.TempDir(), "earlier")
		writeFile(t, c.File, zoneText(1))
		must(t, p.Reconfigure(c))
		wantError(t, p.Refresh(t.Context()), "is not higher than 2")
		want(t, "serial", p.Status().Serial, 2)
	})
}

// twoCopies returns a zone that has a second file, which a removed block has left.
func twoCopies(t *testing.T, n *network, serial uint32) (z *Zone, c Config, path string) {
	path, c = t.TempDir(), following(n, primaryA)
	dir := directoryAt(t, path)
	c.Origin, c.Directory = origin, dir
	n.set(primaryA, whole(zoneText(serial)))
	z = start(t, c)
	removed := start(t, c)
	after(time.Second)
	removed.Close()
	want(t, "files", fileCount(t, path), 2)
	return z, c, path
}

func TestASpareCopyDoesNotUndoASerialReset(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		z, c, _ := twoCopies(t, n, 2026010101)
		for _, serial := range []uint32{4173493748, 1} {
			n.set(primaryA, whole(zoneText(serial)))
			must(t, z.Refresh(t.Context()))
		}
		z.Close()
		want(t, "serial", start(t, c).Status().Serial, 1)
	})
}

func TestRemoveTakesSpareCopiesAndLeavesAnotherViews(t *testing.T) {
	for otherView, files := range map[bool]int{false: 0, true: 2} {
		bubble(t, func(t *testing.T, n *network) {
			z, c, path := twoCopies(t, n, 9)
			if otherView {
				n.set(primaryA, nil)
				c.LocalAddress = netip.MustParseAddr("192.0.2.99")
				must(t, z.Reconfigure(c))
				<-z.Settled()
			}
			must(t, z.Remove())
			want(t, "files", fileCount(t, path), files)
		})
	}
}

func TestADamagedBackupIsLeftAlone(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		z, c, path := twoCopies(t, n, 1)
		z.Close()
		must(t, c.Directory.Close())
		files, err := filepath.Glob(path + "/*")
		must(t, err)
		data, err := os.ReadFile(files[0])
		must(t, err)
		backup := filepath.Join(path, "backup.db")
		must(t, os.WriteFile(backup, data[:120], 0o600))
		c.Directory, err = OpenDirectory(path)
		must(t, err)
		defer c.Directory.Close()
		<-start(t, c).Settled()
		_, err = os.Stat(backup)
		must(t, err)
	})
}

func TestAPrimaryThatRefusesTheTransferStillHoldsTheSerial(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		n.set(primaryA, whole(zoneText(5)))
		n.set(primaryB, whole(zoneText(4)))
		z, next := start(t, following(n, primaryA)), following(n, primaryA, primaryB)
		n.set(primaryA, func(w dns.ResponseWriter, r *dns.Msg) {
			if r.Question[0].Qtype == dns.TypeSOA {
				whole(zoneText(5))(w, r)
			} else {
				_ = w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeRefused))
			}
		})
		next.Origin, next.LocalAddress = origin, netip.MustParseAddr("192.0.2.99")
		must(t, z.Reconfigure(next))
		after(time.Minute)
		want(t, "serial", z.Status().Serial, 5)
	})
}

func TestARemovedZoneDoesNotComeBackAsAnotherView(t *testing.T) {
	for _, confirmed := range []bool{false, true} {
		bubble(t, func(t *testing.T, n *network) {
			z, c, _ := twoCopies(t, n, 9)
			n.set(primaryA, map[bool]dns.HandlerFunc{true: whole(zoneText(3))}[confirmed])
			c.LocalAddress = netip.MustParseAddr("192.0.2.99")
			must(t, z.Reconfigure(c))
			after(time.Second)
			must(t, z.Remove())
			n.set(primaryA, nil)
			want(t, "rcode", rcode(start(t, c)), dns.RcodeServerFailure)
		})
	}
}

func TestADeletedDirectoryIsMadeAgain(t *testing.T) {
	bubble(t, func(t *testing.T, n *network) {
		z, _, path := twoCopies(t, n, 1)
		must(t, os.RemoveAll(path))
		n.set(primaryA, whole(zoneText(2)))
		must(t, z.Refresh(t.Context()))
		want(t, "files", fileCount(t, path), 1)
	})
}
