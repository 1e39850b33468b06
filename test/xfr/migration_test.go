package xfr

import (
	"bytes"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// testdata/version1 is a Corefile and the directory that release 0.1.0 made under
// it, with a file name of every kind. Neither is ever to be regenerated. Each zone
// went from serial 1 to 2, and its mark names the primary's view or the file.

var version1Marks = map[string]map[string]string{
	"127.0.0.1:5310": {
		".": "one", "plain.test": "one", "file.test": "file", "twice.test": "one", "twin.test": "one",
		"0/25.2.0.192.in-addr.arpa": "one",
		strings.Repeat(strings.Repeat("x", 60)+".", 3) + strings.Repeat("y", 30): "one",
		"member.test": "one",
	},
	"127.0.0.1:5311": {"twice.test": "two", "twin.test": "one", "member.test": "two"},
	"127.0.0.1:5312": {"twice.test": "two", "member.test": "two"},
}

func checkVersion1(t *testing.T, dir, corefile string) {
	t.Helper()
	s := h.CoreDNS(t, dir, 5310, corefile)
	for addr, zones := range version1Marks {
		for zone, mark := range zones {
			wantMark(t, addr, zone, mark)
			if !isDelta(transfer(t, addr, new(dns.Msg).SetIxfr(dns.Fqdn(zone), 1, ".", "."))) {
				t.Errorf("%s at %s has lost its history", zone, addr)
			}
		}
	}
	s.Kill()
}

// migrated counts the databases of format version 2 in dir.
func migrated(dir string) (count int) {
	for _, path := range names(dir) {
		if data, _ := os.ReadFile(path); bytes.HasPrefix(data, []byte("dnskeel zone\x00\x00\x00\x02")) {
			count++
		}
	}
	return count
}

// The primaries' ports are part of the file names, so the test has a network of its own.
func TestVersion1DirectoriesOpenWhole(t *testing.T) {
	t.Parallel()
	if !h.Isolated(t) {
		return
	}
	corefile, files := h.ReadFile(t, "testdata/version1/Corefile"), len(names("testdata/version1/db"))
	blocks := strings.SplitAfter(corefile, "\n}\n")
	slices.Reverse(blocks)
	partial := 0
	for killAt := range files {
		dir := h.Dir(t)
		h.Must(t, os.CopyFS(dir, os.DirFS("testdata/version1")))
		cmd := exec.Command(h.Binary(t, "coredns"))
		cmd.Dir = dir
		h.Must(t, cmd.Start())
		// No sleep, since the migration takes milliseconds.
		for deadline := time.Now().Add(h.Patience); migrated(dir+"/db") < killAt && time.Now().Before(deadline); {
			runtime.Gosched()
		}
		h.Must(t, cmd.Process.Kill())
		_ = cmd.Wait() // it was killed
		if done := migrated(dir + "/db"); done > 0 && done < files {
			partial++
		}

		checkVersion1(t, dir, corefile)
		if got := names(dir + "/db"); migrated(dir+"/db") != files || len(got) != files {
			t.Fatalf("want %d files of version 2, got %d in %v", files, migrated(dir+"/db"), got)
		}
		// The names no longer matter.
		checkVersion1(t, dir,
			strings.ReplaceAll(strings.Join(blocks, ""), "transfer from", "transfer from 127.0.0.1:5309"))
	}
	t.Logf("%d of %d kills came in the middle of the migration", partial, files)
}
