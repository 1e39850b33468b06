package xfr

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

// churned is a version that differs from the one before in a tenth of its
// records, so that the journal is folded into a snapshot every few commits.
func churned(serial uint32) string {
	var lines []string
	for i := range uint32(1000) {
		lines = append(lines, fmt.Sprintf("n%d TXT %0200d", i, (serial+i)/10))
	}
	return zoneText(serial, lines...)
}

func TestKillDuringTransfers(t *testing.T) {
	t.Parallel()
	kills := 15
	if h.Long() {
		kills = 200
	}
	port := h.Port(t)
	p := primary(t, churned(1), "history 5\nallow "+h.Addr(port)+"\nnotify_interval 0")
	s := h.CoreDNS(t, h.Dir(t), port,
		corefile("transfer from "+p.Addr+"\ndirectory db\nhistory 3\nnotify_interval 0\nallow 127.0.0.1\nnotify off"))
	h.WaitSerial(t, s.Addr, origin, 1)
	serial, cutShort := uint32(1), 0
	for range kills {
		serial++
		h.WriteFile(t, p.Dir, "zone", churned(serial))
		h.Must(t, os.Chtimes(filepath.Join(p.Dir, "zone"), time.Time{}, time.Now().Add(-time.Minute)))
		xfr(t, p, "refresh", origin)
		// The NOTIFY is on its way, or else a start has it fetch the delta.
		served := uint32(0)
		if rand.IntN(2) == 0 {
			s.Kill()
			serial++
			publish(t, p, churned(serial))
			s.Restart()
		}
		for until := time.Now().Add(rand.N(5 * time.Millisecond)); served == 0 || time.Now().Before(until); {
			served, _ = h.Serial(s.Addr, origin)
		}
		s.Kill()
		p.Signal(syscall.SIGSTOP)
		s.Restart()
		got := transfer(t, s.Addr, axfr())
		held := got[0].(*dns.SOA).Serial
		if held < served || held > serial {
			t.Fatalf("holds serial %d after it served %d of %d", held, served, serial)
		}
		wantSame(t, got, parseZone(t, churned(held)))
		if held < serial {
			cutShort++
		}
		p.Signal(syscall.SIGCONT)
		s.Restart()
	}
	t.Logf("%d of %d kills came before the commit", cutShort, kills)
	if strings.Contains(s.Log(), "set aside") {
		t.Error("a crash damaged the database")
	}
}

func TestDamagedDatabase(t *testing.T) {
	t.Parallel()
	s := serve(t, "transfer from "+script(t, zoneText(1)).addr+"\ndirectory db")
	h.WaitSerial(t, s.Addr, origin, 1)
	s.Kill()
	db := filepath.Join(s.Dir, "db")
	damaged := strings.Replace(h.ReadFile(t, db+"/example.test.db"), "host7", "hostx", 1)
	h.WriteFile(t, db, "example.test.db", damaged)
	s.Restart()
	s.WaitLog("it is set aside as")
	h.WaitSerial(t, s.Addr, origin, 1)
	wantRcode(t, h.Ask(t, s.Addr, "host7."+origin, dns.TypeA), dns.RcodeSuccess)
	if aside, _ := filepath.Glob(db + "/*.damaged-*"); len(aside) != 1 || h.ReadFile(t, aside[0]) != damaged {
		t.Errorf("set aside: %v", aside)
	}
}

func TestFullAndReadOnlyDisk(t *testing.T) {
	t.Parallel()
	dir, port, p := h.Dir(t), h.Port(t), script(t, zoneText(1))
	if _, err := exec.LookPath("unshare"); err != nil || h.Run(t, dir, "unshare", "-rm", "true").Status != 0 {
		t.Skip("SKIPPED: no mount namespace can be made here")
	}
	// A small file system that only this test's processes see.
	mounter := h.Start(t, dir, "mounted", "unshare", "-rm", "sh", "-c",
		"mkdir db && mount -t tmpfs -o size=256k none db && echo mounted && exec sleep 1000")
	inside := []string{"nsenter", "-t", fmt.Sprint(mounter.Pid()), "-U", "-m", "-w", "--preserve-credentials"}
	shell := func(command string) {
		t.Helper()
		if r := h.Run(t, dir, append(inside, "sh", "-c", command)...); r.Status != 0 {
			t.Fatalf("%s: %+v", command, r)
		}
	}
	h.WriteFile(t, dir, "Corefile", strings.NewReplacer("{port}", fmt.Sprint(port), "{bind}", "bind 127.0.0.1").Replace(
		corefile("transfer from "+p.addr+"\ndirectory db\nallow 127.0.0.1\nnotify off")))
	s := &h.Server{Process: h.Start(t, dir, "CoreDNS-", append(inside, h.Binary(t, "coredns"))...)}
	s.Addr = h.Addr(port)
	h.WaitSerial(t, s.Addr, origin, 1)
	held := zoneText(1)
	for i, c := range []struct{ fault, cure, problem string }{
		{"! cat /dev/zero >db/filler", "rm db/filler", "no space left on device"},
		{"mount -o remount,ro db", "mount -o remount,rw db", "read-only file system"},
	} {
		shell(c.fault)
		next := zoneOf(uint32(i+2), 500*(i+1))
		p.set(parseZone(t, next), nil)
		for range 2 {
			for _, verb := range []string{"refresh", "retransfer"} {
				wantText(t, h.Dnskeel(t, dir, "xfr", verb, origin).Stderr, fmt.Sprint("cannot store serial ", i+2),
					c.problem)
			}
			wantText(t, status(t, s).LastError, c.problem)
			wantSame(t, transfer(t, s.Addr, axfr()), parseZone(t, held))
			s.Restart()
		}
		shell(c.cure)
		h.WaitSerial(t, s.Addr, origin, uint32(i+2))
		held = next
	}
	p.set(parseZone(t, zoneText(1)), nil)
	s.Restart()
	wantSame(t, transfer(t, s.Addr, axfr()), parseZone(t, held))
}

// hostile is a primary that treats each connection as told.
func hostile(t *testing.T, treat func(*net.TCPConn)) string {
	l, err := net.Listen("tcp", h.Addr(h.Port(t)))
	h.Must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() { defer conn.Close(); treat(conn.(*net.TCPConn)) }()
		}
	}()
	return l.Addr().String()
}

func TestPrimariesThatHangResetOrDrip(t *testing.T) {
	t.Parallel()
	for problem, treat := range map[string]func(*net.TCPConn){
		"no whole message within 500ms": func(c *net.TCPConn) { _, _ = io.Copy(io.Discard, c) },
		"connection reset":              func(c *net.TCPConn) { _, _ = c.Read(make([]byte, 512)); _ = c.SetLinger(0) },
		"timed out: no whole message": func(c *net.TCPConn) {
			for range time.Tick(20 * time.Millisecond) {
				if _, err := c.Write([]byte{0x7f}); err != nil {
					return
				}
			}
		},
	} {
		t.Run(problem, func(t *testing.T) {
			t.Parallel()
			bad, good := hostile(t, treat), script(t, zoneText(1))
			s := serve(t, fmt.Sprintf(
				"transfer from %s %s\ntimeout 500ms\n}\nixfrsec lost.%s {\ntransfer from %[1]s\ntimeout 500ms",
				bad, good.addr, origin))
			s.WaitLog(problem)
			h.WaitSerial(t, s.Addr, origin, 1)
			wantRcode(t, h.Ask(t, s.Addr, "lost."+origin, dns.TypeSOA), dns.RcodeServerFailure)
			s.Stop()
		})
	}
}

func TestASlowReaderIsCutOff(t *testing.T) {
	t.Parallel()
	large := func(serial uint32) string {
		return zoneText(serial, "$GENERATE 1-50000 n$ TXT "+strings.Repeat("x", 250))
	}
	p := primary(t, large(1), "allow 127.0.0.1\nnotify off\ntimeout 500ms")
	conn, err := dns.Dial("tcp", p.Addr)
	h.Must(t, err)
	defer conn.Close()
	h.Must(t, conn.WriteMsg(axfr()))
	_, err = conn.ReadMsg()
	h.Must(t, err)
	publish(t, p, zoneText(2))
	p.WaitLog("the client reads too slowly")
}

func TestNotifyFlood(t *testing.T) {
	t.Parallel()
	flood := 5000
	if h.Long() {
		flood = 500_000
	}
	p, metrics := script(t, zoneText(1)), h.Port(t)
	s := serve(t, "transfer from "+p.addr, "prometheus "+h.Addr(metrics))
	h.WaitSerial(t, s.Addr, origin, 1)
	goroutines, began := h.Metric(t, metrics, "go_goroutines"), time.Now()
	var senders sync.WaitGroup
	var answered atomic.Int64
	for _, from := range []string{"127.0.0.1", "127.0.0.1", "127.0.0.2", "127.0.0.3"} {
		senders.Go(func() {
			for range flood / 4 {
				if _, err := exchangeFrom("udp", from, s.Addr, new(dns.Msg).SetNotify(origin)); err == nil {
					answered.Add(1)
				}
			}
		})
	}
	wantRcode(t, h.Ask(t, s.Addr, "host1."+origin, dns.TypeA), dns.RcodeSuccess)
	senders.Wait()
	p.set(parseZone(t, zoneText(2)), nil)
	notify(t, s.Addr)
	h.WaitSerial(t, s.Addr, origin, 2)
	if asked, most := p.count(dns.TypeSOA), int(time.Since(began)/time.Second)+1; asked > most ||
		answered.Load() != int64(flood) {
		t.Errorf("%d NOTIFYs led to %d queries, want at most %d", answered.Load(), asked, most)
	}
	if lines := strings.Count(s.Log(), "NOTIFY from"); lines > 2*(1+int(time.Since(began)/time.Minute)) {
		t.Errorf("%d log lines", lines)
	}
	h.Eventually(t, "goroutines to end", func() bool { return h.Metric(t, metrics, "go_goroutines") <= goroutines+2 })
}
