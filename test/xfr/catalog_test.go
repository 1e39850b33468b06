package xfr

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

func catalogText(serial uint32, members ...string) string {
	return fmt.Sprintf("$TTL 0\n@ SOA invalid. invalid. %d 3600 600 86400 0\n@ NS invalid.\nversion TXT 2\n%s\n",
		serial, strings.Join(members, "\n"))
}

func TestCatalogs(t *testing.T) {
	t.Parallel()
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	h.WriteFile(t, dir, "one", catalogText(1, "a.zones PTR a.test.", "b.zones PTR b.test.", "x.zones PTR x.elsewhere."))
	h.WriteFile(t, dir, "two", catalogText(1))
	stanza := func(zones, file string) string {
		return fmt.Sprintf("ixfrsec %s {\nfile %s reload 0\n%s\nallow 127.0.0.1 key xfr\nnotify off\n}\n",
			zones, file, keyLine)
	}
	p := h.CoreDNS(t, dir, h.Port(t),
		".:{port} {\n{bind}\ncontrol\n"+stanza("a.test b.test x.elsewhere", "zone")+stanza("one", "one")+stanza("two",
			"two")+"}")
	conf := fmt.Sprintf(".:{port} {\n{bind}\ncontrol\ncache\nixfrsec one two {\ntransfer from %s key xfr\n%s\n"+
		"catalog test\ndirectory db\n}\n}", p.Addr, keyLine)
	s := h.CoreDNS(t, h.Dir(t), h.Port(t), conf)
	wantMembers := func(want string) {
		t.Helper()
		h.Eventually(t, "members "+want, func() bool {
			got := ""
			for _, z := range statuses(t, s) {
				if z.Catalog != "" && z.State != "loading" {
					got += z.Zone + z.Catalog + " "
				}
			}
			return got == want
		})
	}
	update := func(catalog, text string) h.Result {
		h.WriteFile(t, dir, catalog, text)
		xfr(t, p, "refresh", catalog)
		return h.Dnskeel(t, s.Dir, "xfr", "refresh", catalog)
	}
	wantFetches := func(want int) {
		t.Helper()
		h.Eventually(t, fmt.Sprint(want, " transfers"), func() bool {
			return strings.Count(p.Log(), "a.test: AXFR") == want
		})
	}
	wantMembers("a.test.one. b.test.one. ")
	wantRcode(t, h.Ask(t, s.Addr, "host1.b.test", dns.TypeA), dns.RcodeSuccess)
	wantRcode(t, h.Ask(t, s.Addr, "host1.x.elsewhere", dns.TypeA), dns.RcodeRefused)

	update("two", catalogText(2, "a.zones PTR a.test.")) // a clash
	wantText(t, update("one", strings.Replace(catalogText(2), "TXT 2", "TXT 1", 1)).Stderr, "unsupported version")
	if !s.Reload(conf) {
		t.Fatal("the reload failed")
	}
	wantMembers("a.test.one. b.test.one. ")

	update("one", catalogText(3, "a.zones PTR a.test.", "coo.a.zones PTR two."))
	wantMembers("a.test.two. ")
	wantFetches(1)
	wantRcode(t, h.Ask(t, s.Addr, "host1.b.test", dns.TypeA), dns.RcodeRefused)

	update("one", catalogText(4))
	update("two", catalogText(3, "reset.zones PTR a.test."))
	wantFetches(2)
	h.WaitSerial(t, s.Addr, "a.test", 1)
	update("one", catalogText(5, "claim.zones PTR a.test."))

	p.Kill()
	s.Restart()
	wantMembers("a.test.two. ")
	wantRcode(t, h.Ask(t, s.Addr, "host1.a.test", dns.TypeA), dns.RcodeSuccess)
	if files, _ := filepath.Glob(s.Dir + "/db/*.test*"); len(files) != 1 {
		t.Errorf("the members' databases are %v", files)
	}
}

func TestManySmallZones(t *testing.T) {
	t.Parallel()
	count := 1000
	if h.Long() {
		count = 10_000
	}
	dir := h.Dir(t)
	members, conf := []string{}, "zone:\n  name: catalog\n  zonefile: catalog\n  provide-xfr: 127.0.0.1 NOKEY\n"
	for i := range count {
		members = append(members, fmt.Sprintf("m%d.zones PTR z%[1]d.test.", i))
		conf += fmt.Sprintf("zone:\n  name: z%d.test\n  zonefile: zone\n  provide-xfr: 127.0.0.1 NOKEY\n", i)
	}
	h.WriteFile(t, dir, "zone", zoneOf(1, 3))
	h.WriteFile(t, dir, "catalog", catalogText(1, members...))
	p := h.NSD(t, dir, h.Port(t), conf)
	s := h.CoreDNS(t, h.Dir(t), h.Port(t),
		".:{port} {\n{bind}\nixfrsec catalog {\ntransfer from "+p.Addr+"\ncatalog\ndirectory db\n}\n}")
	for i := range count {
		h.WaitSerial(t, s.Addr, fmt.Sprintf("z%d.test", i), 1)
	}
	p.Kill()
	s.Restart()
	for i := range count {
		if _, ok := h.Serial(s.Addr, fmt.Sprintf("z%d.test", i)); !ok {
			t.Fatalf("zone %d is missing right after the restart", i)
		}
	}
}

func TestMembersAddedDuringAReloadGetTheNewOptions(t *testing.T) {
	t.Parallel()
	dir, port := h.Dir(t), h.Port(t)
	h.WriteFile(t, dir, "zone", zoneText(1))
	h.WriteFile(t, dir, "catalog", catalogText(1))
	p := h.CoreDNS(t, dir, port, block(port, "cat", "file catalog\nallow 127.0.0.1",
		"ixfrsec "+origin+" {\nfile zone\nallow 127.0.0.1\nnotify off\n}"))
	own := h.Port(t)
	following := func(allow string, plugins ...string) string {
		return block(own, "cat", "catalog test\ntransfer from "+p.Addr+"\nallow "+allow, plugins...)
	}
	s := h.CoreDNS(t, h.Dir(t), own, following("127.0.0.1"))
	h.WaitSerial(t, s.Addr, "cat", 1)

	// The reload waits for a large zone file, with both instances watching the catalog.
	h.WriteFile(t, s.Dir, "large", zoneOf(1, 20, strings.Repeat("$GENERATE 1-60000 n$ A 127.0.0.1\n", 8)))
	h.WriteFile(t, dir, "catalog", catalogText(2, "m.zones PTR "+origin))
	xfr(t, p, "refresh", "cat")
	reloaded := make(chan bool)
	go func() { reloaded <- s.Reload(following("127.0.0.9", "ixfrsec large.test {\nfile large\n}")) }()
	s.WaitLog("Reloading")
	time.Sleep(100 * time.Millisecond)
	h.Exchange(t, "udp", s.Addr, new(dns.Msg).SetNotify("cat."))
	if !<-reloaded {
		t.Fatal("the reload failed")
	}
	h.WaitSerial(t, s.Addr, origin, 1)
	wantRcode(t, h.Exchange(t, "tcp", s.Addr, axfr()), dns.RcodeRefused)
}
