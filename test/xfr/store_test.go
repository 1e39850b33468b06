package xfr

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// marked returns a zone whose TXT record at the apex says whose data it is.
func marked(serial uint32, mark string) string { return zoneText(serial, "@ TXT "+mark) }

// markAt returns the mark of a zone at addr, or the rcode if there is none.
func markAt(t *testing.T, addr, zone string) string {
	t.Helper()
	reply := h.Ask(t, addr, zone, dns.TypeTXT)
	if len(reply.Answer) == 0 {
		return dns.RcodeToString[reply.Rcode]
	}
	return reply.Answer[0].(*dns.TXT).Txt[0]
}

func wantMark(t *testing.T, addr, zone, want string) {
	t.Helper()
	if got := markAt(t, addr, zone); got != want {
		t.Fatalf("%s at %s: got %s, want %s", zone, addr, got, want)
	}
}

// waitMark waits for a mark, and allows no other meanwhile.
func waitMark(t *testing.T, addr, zone, want string) {
	t.Helper()
	h.Eventually(t, zone+" at "+addr, func() bool {
		got := markAt(t, addr, zone)
		return got != "SERVFAIL" && got != "REFUSED"
	})
	wantMark(t, addr, zone, want)
}

// block returns a server block for the root zone, with one ixfrsec.
func block(port int, zones, options string, plugins ...string) string {
	return fmt.Sprintf(".:%d {\n{bind}\ncontrol\nixfrsec %s {\nnotify off\n%s\n}\n%s\n}\n",
		port, zones, options, strings.Join(plugins, "\n"))
}

func reload(t *testing.T, s *h.Server, corefile string) {
	t.Helper()
	if !s.Reload(corefile) {
		t.Fatal("the reload failed")
	}
}

func restart(t *testing.T, s *h.Server, corefile string) *h.Server {
	t.Helper()
	s.Kill()
	return h.CoreDNS(t, s.Dir, s.Port(), corefile)
}

// busyBlock returns a block whose port is taken, so that a start fails at its very end.
func busyBlock(t *testing.T) string {
	_, port, _ := net.SplitHostPort(h.Mock(t, func(dns.ResponseWriter, *dns.Msg) {}))
	return ".:" + port + " {\n{bind}\nwhoami\n}\n"
}

func names(dir string) []string {
	found, _ := filepath.Glob(dir + "/*")
	return found
}

func TestAZoneFileInTheDirectoryIsLeftAlone(t *testing.T) {
	t.Parallel()
	dir, port, text := h.Dir(t), h.Port(t), marked(1, "file")
	h.Must(t, os.Mkdir(dir+"/zones", 0o700))
	path := h.WriteFile(t, dir, "zones/a.test.db", text)
	s := h.CoreDNS(t, dir, port, block(port, "a.test", "file zones/a.test.db"))
	stored := block(port, "a.test", "file zones/a.test.db\ndirectory zones")
	reload(t, s, stored)
	s = restart(t, s, stored)
	if h.ReadFile(t, path) != text || len(names(dir+"/zones")) != 2 {
		t.Fatalf("the directory has %v", names(dir+"/zones"))
	}
	h.Must(t, os.Remove(path))
	wantMark(t, restart(t, s, stored).Addr, "a.test", "file")
}

func TestEachKeyGetsItsOwnViewFromBIND(t *testing.T) {
	t.Parallel()
	dir, conf := h.Dir(t), ""
	for view, serial := range map[string]uint32{"inside": 9, "outside": 3} {
		h.WriteFile(t, dir, view, marked(serial, view))
		conf += fmt.Sprintf(`key %[1]s { algorithm hmac-sha256; secret %[2]q; };
view %[1]s { match-clients { key %[1]s; }; zone "a.test" { type primary; file %[1]q; allow-transfer { any; }; }; };
`, view, secret)
	}
	p, first, second := h.BIND(t, dir, h.Port(t), "recursion no;", conf), h.Port(t), h.Port(t)
	follow := func(port int, key string) string {
		return block(port, "a.test",
			fmt.Sprintf("transfer from %s key %s\nkey %[2]s hmac-sha256 %s\ndirectory db", p.Addr, key, secret))
	}
	s := h.CoreDNS(t, h.Dir(t), first, follow(first, "inside"))
	waitMark(t, s.Addr, "a.test", "inside")
	reload(t, s, follow(second, "outside")+follow(first, "inside"))
	waitMark(t, h.Addr(second), "a.test", "outside")

	p.Kill()
	s = restart(t, s, follow(first, "inside")+follow(second, "outside"))
	wantMark(t, s.Addr, "a.test", "inside")
	wantMark(t, h.Addr(second), "a.test", "outside")
	reload(t, s, follow(first, "outside")+follow(second, "inside"))
	wantMark(t, s.Addr, "a.test", "outside")
	wantMark(t, h.Addr(second), "a.test", "inside")
	reload(t, s, follow(first, "new"))
	wider := strings.Replace(follow(first, "new"), "{bind}", "{bind} 127.0.0.2", 1)
	reload(t, s, wider)
	wantMark(t, s.Addr, "a.test", "outside")
	s = restart(t, s, follow(first, "new"))
	wantMark(t, s.Addr, "a.test", "outside")
	wantMark(t, restart(t, s, follow(first, "third")).Addr, "a.test", "SERVFAIL")
}

func TestARenamedFileIsServedAndNotARemovedBlock(t *testing.T) {
	t.Parallel()
	for _, byReload := range []bool{true, false} {
		dir, first, second := h.Dir(t), h.Port(t), h.Port(t)
		h.WriteFile(t, dir, "first", marked(9, "first"))
		h.WriteFile(t, dir, "second", marked(1, "second"))
		from := func(port int, file string) string { return block(port, "a.test", "directory db\nfile "+file) }
		s := h.CoreDNS(t, dir, first, from(first, "first"))
		reload(t, s, from(first, "first")+from(second, "second"))
		h.Must(t, os.Rename(dir+"/second", dir+"/renamed"))
		if byReload {
			reload(t, s, from(second, "renamed"))
		} else {
			restart(t, s, from(second, "renamed"))
		}
		wantMark(t, h.Addr(second), "a.test", "second")
	}
}

func TestAMemberStaysWithItsCatalog(t *testing.T) {
	t.Parallel()
	port, conf := h.Port(t), ""
	primaries := map[string]*h.Server{}
	for _, catalog := range []string{"one", "two"} {
		dir, own := h.Dir(t), h.Port(t)
		h.WriteFile(t, dir, "zone", marked(1, catalog))
		h.WriteFile(t, dir, "catalog", catalogText(1))
		primaries[catalog] = h.CoreDNS(t, dir, own,
			block(own, "a.test",
				"file zone\nallow 127.0.0.1\n}\nixfrsec "+catalog+" {\nfile catalog\nallow 127.0.0.1\nnotify off"))
		conf += fmt.Sprintf("ixfrsec %s {\ntransfer from %s\ncatalog test\ndirectory db\n}\n", catalog, h.Addr(own))
	}
	conf = ".:{port} {\n{bind}\ncontrol\n" + conf + "}"
	s := h.CoreDNS(t, h.Dir(t), port, conf)
	list := func(catalog string, serial uint32, members ...string) {
		h.WriteFile(t, primaries[catalog].Dir, "catalog", catalogText(serial, members...))
		xfr(t, primaries[catalog], "refresh", catalog)
		xfr(t, s, "refresh", catalog)
	}
	list("two", 2, "same.zones PTR a.test.")
	waitMark(t, s.Addr, "a.test", "two")
	list("one", 2, "same.zones PTR a.test.")
	for _, again := range []func(){func() { reload(t, s, conf) }, s.Restart} {
		again()
		wantMark(t, s.Addr, "a.test", "two")
		wantText(t, statuses(t, s, "a.test")[0].Catalog, "two")
	}

	// The new address is never confirmed, since nothing listens there.
	reload(t, s, strings.Replace(conf, primaries["two"].Addr, h.Addr(h.Port(t)), 1))
	s.Restart()
	wantMark(t, s.Addr, "a.test", "two")
	reload(t, s, conf)

	primaries["one"].Kill()
	list("two", 3)
	h.Eventually(t, "the other catalog to get it", func() bool { return statuses(t, s, "a.test")[0].Catalog == "one." })
	wantMark(t, s.Addr, "a.test", "SERVFAIL")
}

func TestACatalogDisplacesNoLocalZone(t *testing.T) {
	t.Parallel()
	dir, port, text := h.Dir(t), h.Port(t), marked(1, "local")
	h.WriteFile(t, dir, "zone", marked(1, "member"))
	h.WriteFile(t, dir, "db.auto.test", text)
	h.WriteFile(t, dir, "local", text)
	members := []string{"file.test", "auto.test", "secondary.test", "ours.test", "free.test"}
	var lines []string
	for i, member := range members {
		lines = append(lines, fmt.Sprintf("m%d.zones PTR %s.", i, member))
	}
	h.WriteFile(t, dir, "catalog", catalogText(1, lines...))
	far, near := h.Port(t), h.Port(t)
	const open = "\nallow 127.0.0.1\nnotify off"
	h.CoreDNS(t, h.Dir(t), far,
		block(far, strings.Join(members, " "), "file "+dir+"/zone\nallow 127.0.0.1",
			"ixfrsec c {\nfile "+dir+"/catalog"+open+"\n}")+
			block(near, "secondary.test", "file "+dir+"/local\nallow 127.0.0.1"))
	s := h.CoreDNS(t, dir, port, block(port, "c", "catalog\ntransfer from "+h.Addr(far),
		"file local file.test", "auto test {\ndirectory .\n}", "ixfrsec ours.test {\nfile local\n}",
		"secondary secondary.test {\ntransfer from "+h.Addr(near)+"\n}"))
	waitMark(t, s.Addr, "free.test", "member")
	for _, zone := range members[:4] {
		waitMark(t, s.Addr, zone, "local")
	}
}

func TestAStartOrReloadThatFailsWritesNothing(t *testing.T) {
	t.Parallel()
	dir, port, other, p := h.Dir(t), h.Port(t), h.Port(t), script(t, zoneText(1))
	h.WriteFile(t, dir, "zone", zoneText(1))
	follow := "transfer from " + p.addr + "\ndirectory "
	more := block(other, origin, follow+"db", "ixfrsec b.test {\nfile zone\ndirectory new\n}") + busyBlock(t)
	h.StartError(t, dir, more)
	if len(names(dir+"/db"))+len(names(dir+"/new")) > 0 || p.count(dns.TypeAXFR) > 0 {
		t.Fatalf("a start that failed left %v", names(dir+"/*"))
	}

	s := h.CoreDNS(t, dir, port, block(port, origin, follow+"db"))
	h.WaitSerial(t, s.Addr, origin, 1)
	for _, directory := range []string{"db", "new"} {
		if s.Reload(block(port, origin, follow+directory) + more) {
			t.Fatal("the reload succeeded")
		}
	}
	if _, err := os.Stat(dir + "/new"); err == nil || len(names(dir+"/db")) != 1 {
		t.Fatalf("a reload that failed left %v", names(dir+"/*"))
	}
	p.set(parseZone(t, zoneText(2)), nil)
	xfr(t, s, "refresh", origin)

	p.set(parseZone(t, zoneText(1)), nil)
	s = restart(t, s, block(other, origin, follow+"db")+block(port, origin, follow+"db"))
	for _, addr := range []string{s.Addr, h.Addr(other)} {
		if serial, _ := h.Serial(addr, origin); serial != 2 {
			t.Errorf("%s has serial %d", addr, serial)
		}
	}
}

func TestDSComesFromTheClosestParent(t *testing.T) {
	t.Parallel()
	dir := h.Dir(t)
	ds := func(name string, tag int) string {
		return fmt.Sprintf("%s NS ns\n%[1]s DS %d 13 2 %s", name, tag, strings.Repeat("ab", 32))
	}
	h.WriteFile(t, dir, "top", zoneText(1, ds("sub", 1)))
	h.WriteFile(t, dir, "sub", zoneText(1, ds("leaf", 2)))
	h.WriteFile(t, dir, "inside", zoneText(1, ds("leaf", 3)))
	h.WriteFile(t, dir, "leaf", zoneText(1))
	serving := func(zone, plugins string) string { return zone + ":{port} {\n{bind}\n" + plugins + "\n}\n" }
	ours := func(file string) string { return "ixfrsec {\nfile " + file + "\n}" }
	for _, pair := range [][2]string{{ours("top"), ours("sub")}, {"file top", ours("sub")}, {ours("top"), "file sub"}} {
		s := h.CoreDNS(t, dir, h.Port(t), serving("t.test", pair[0])+
			serving("sub.t.test", "metadata\nview inside {\n"+
				"expr metadata('view/name') == 'inside' && client_ip() == '127.0.0.2'\n}\n"+ours("inside"))+
			serving("sub.t.test", pair[1])+serving("leaf.sub.t.test", ours("leaf")))
		for _, c := range [][3]string{
			{"127.0.0.1", "sub.t.test", "DS\t1 "}, {"127.0.0.1", "leaf.sub.t.test", "DS\t2 "},
			{"127.0.0.2", "leaf.sub.t.test", "DS\t3 "},
		} {
			reply, err := exchangeFrom("udp", c[0], s.Addr, h.Question(c[1], dns.TypeDS))
			h.Must(t, err)
			wantText(t, fmt.Sprint(reply.Answer), c[2])
		}
	}
	port := h.Port(t)
	s := h.CoreDNS(t, dir, port, block(port, "t.test", "file top")+serving("sub.t.test", ours("sub")))
	wantText(t, fmt.Sprint(h.Ask(t, s.Addr, "sub.t.test", dns.TypeDS).Answer), "DS\t1 ")
}

func TestACNAMEHidesOtherDataFromAPrimary(t *testing.T) {
	t.Parallel()
	s := serve(t, "transfer from "+script(t, zoneText(1, "both CNAME host1", "both A 127.0.0.66")).addr)
	s.WaitLog("both.example.test has a CNAME record and other data (A)")
	for _, qtype := range []uint16{dns.TypeA, dns.TypeANY} {
		if got := fmt.Sprint(h.Ask(t, s.Addr, "both."+origin, qtype).Answer); !strings.Contains(got, "CNAME") ||
			strings.Contains(got, ".66") {
			t.Errorf("got %s", got)
		}
	}
}
