package ixfrsec

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const origin = "example.test."

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error with %q", err, text)
	}
}

func want[T comparable](t failer, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// soa has REFRESH 100, RETRY 10 and EXPIRE 1000.
func soa(serial uint32) string {
	return fmt.Sprintf("@ 300 SOA ns hostmaster %d 100 10 1000 60", serial)
}

// zoneText has enough hosts that a small delta is smaller than the zone.
func zoneText(serial uint32, extra ...string) string {
	lines := []string{"$TTL 300", soa(serial), "@ NS ns"}
	for i := range 50 {
		lines = append(lines, fmt.Sprintf("host%d A 192.0.2.%d", i, i))
	}
	return strings.Join(append(lines, extra...), "\n") + "\n"
}

func parse(lines ...string) (rrs []dns.RR) {
	p := dns.NewZoneParser(strings.NewReader("$TTL 300\n"+strings.Join(lines, "\n")), origin, "")
	for rr, ok := p.Next(); ok; rr, ok = p.Next() {
		rrs = append(rrs, rr)
	}
	if p.Err() != nil {
		panic(p.Err())
	}
	return rrs
}

func content(rrs []dns.RR) string {
	set := map[string]bool{}
	for _, rr := range rrs {
		set[strings.ToLower(rr.String())] = true
	}
	return strings.Join(slices.Sorted(maps.Keys(set)), "\n")
}

func held(z *Zone) string { return content(slices.Collect(z.Records())) }

// writeFile dates the file in the past, so that it counts as settled.
func writeFile(t failer, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path+".new", []byte(text), 0o600))
	must(t, os.Chtimes(path+".new", time.Time{}, time.Now().Add(-time.Hour)))
	must(t, os.Rename(path+".new", path))
}

// start opens a zone that can reach no network unless c says how, and waits for
// its first attempt.
func start(t interface {
	failer
	Cleanup(func())
}, c Config,
) *Zone {
	t.Helper()
	if c.Origin == "" {
		c.Origin = origin
	}
	if c.Dial == nil {
		c.Dial = new(network).dial
	}
	z, err := Open(c)
	must(t, err)
	t.Cleanup(z.Close)
	<-z.Ready()
	return z
}

// filePrimary is a zone with its file.
type filePrimary struct {
	*Zone
	t    *testing.T
	path string
}

func startPrimary(t *testing.T, c Config, text string) filePrimary {
	t.Helper()
	c.File = filepath.Join(t.TempDir(), "zone")
	writeFile(t, c.File, text)
	return filePrimary{start(t, c), t, c.File}
}

func (p filePrimary) try(text string) error {
	writeFile(p.t, p.path, text)
	return p.Refresh(context.Background())
}

func (p filePrimary) set(text string) { p.t.Helper(); must(p.t, p.try(text)) }

func directory(t *testing.T) *Directory {
	t.Helper()
	return directoryAt(t, t.TempDir())
}

func directoryAt(t *testing.T, path string) *Directory {
	t.Helper()
	d, err := OpenDirectory(path)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

// recorder is a dns.ResponseWriter that keeps or forwards what it gets.
type recorder struct {
	dns.ResponseWriter
	conn net.Conn
	msgs []*dns.Msg
}

func (r *recorder) TsigTimersOnly(bool) {}
func (r *recorder) Close() error        { return r.conn.Close() }

func (r *recorder) WriteMsg(m *dns.Msg) error {
	packed, err := m.Pack()
	if err != nil {
		return err
	}
	if r.conn == nil {
		r.msgs = append(r.msgs, new(dns.Msg))
		return r.msgs[len(r.msgs)-1].Unpack(packed)
	}
	_, err = r.Write(packed)
	return err
}

func (r *recorder) Write(packed []byte) (int, error) {
	if _, udp := r.conn.(datagrams); !udp {
		packed = append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...)
	}
	return r.conn.Write(packed)
}

type datagrams struct{ net.Conn }

// network connects zones to handlers through pipes, so it works under synctest.
type network struct {
	mu       sync.Mutex
	handlers map[string]dns.HandlerFunc
	// log has "ADDRESS TYPE" for each request, with NOTIFY as a type.
	log []string
}

func (n *network) set(address string, h dns.HandlerFunc) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.handlers == nil {
		n.handlers = map[string]dns.HandlerFunc{}
	}
	n.handlers[address] = h
}

func (n *network) note(address, what string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.log = append(n.log, address+" "+what)
}

func (n *network) count(suffix string) (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, line := range n.log {
		if strings.HasSuffix(line, suffix) {
			count++
		}
	}
	return count
}

func (n *network) dial(_ context.Context, proto, address string) (net.Conn, error) {
	n.mu.Lock()
	h := n.handlers[address]
	n.mu.Unlock()
	if h == nil {
		n.note(address, "refused")
		return nil, errors.New("connection refused")
	}
	ours, theirs := net.Pipe()
	if proto == "udp" {
		theirs = datagrams{theirs}
	}
	go func() {
		defer theirs.Close()
		for {
			size := uint16(512)
			if proto == "tcp" && binary.Read(theirs, binary.BigEndian, &size) != nil {
				return
			}
			buf, r := make([]byte, size), new(dns.Msg)
			length, err := io.ReadAtLeast(theirs, buf, 12)
			if err != nil || r.Unpack(buf[:length]) != nil {
				return
			}
			if r.Opcode == dns.OpcodeNotify {
				n.note(address, "NOTIFY")
			} else {
				n.note(address, dns.Type(r.Question[0].Qtype).String())
			}
			h(&recorder{conn: theirs}, r)
		}
	}()
	return ours, nil
}

// serving answers from z, and lets anyone transfer.
func serving(z *Zone) dns.HandlerFunc {
	return func(w dns.ResponseWriter, r *dns.Msg) {
		if r.Question[0].Qtype == dns.TypeSOA {
			reply, _ := z.Answer(r)
			_ = w.WriteMsg(reply)
			return
		}
		_ = z.Transfer(w, r, Client{Addr: netip.MustParseAddr("192.0.2.200"), Allowed: true})
	}
}

func replyWith(r *dns.Msg, rrs ...dns.RR) *dns.Msg {
	m := new(dns.Msg).SetReply(r)
	m.Authoritative, m.Answer = true, rrs
	return m
}

// whole serves a zone without IXFR: it answers that with all of the zone.
func whole(text string) dns.HandlerFunc {
	rrs := parse(text)
	return func(w dns.ResponseWriter, r *dns.Msg) {
		if r.Question[0].Qtype == dns.TypeSOA {
			_ = w.WriteMsg(replyWith(r, rrs[0]))
		} else {
			_ = w.WriteMsg(replyWith(r, append(slices.Clone(rrs), rrs[0])...))
		}
	}
}

const (
	primaryA = "192.0.2.1:53"
	primaryB = "192.0.2.2:53"
)

func following(n *network, addresses ...string) Config {
	c := Config{Dial: n.dial, Notify: NotifyOff, NotifyInterval: time.Second}
	for _, a := range addresses {
		c.Primaries = append(c.Primaries, Primary{Address: a})
	}
	return c
}

func from(addr string) Client { return Client{Addr: netip.MustParseAddr(addr)} }

// ask returns the rcode and the records of a transfer.
func ask(z *Zone, m *dns.Msg, client Client) (rcode int, rrs []dns.RR) {
	var w recorder
	_ = z.Transfer(&w, m, client)
	for _, reply := range w.msgs {
		rcode, rrs = reply.Rcode, append(rrs, reply.Answer...)
	}
	return rcode, rrs
}

func axfr() *dns.Msg              { return new(dns.Msg).SetAxfr(origin) }
func ixfr(serial uint32) *dns.Msg { return new(dns.Msg).SetIxfr(origin, serial, ".", ".") }

// form names the reply to an IXFR by a stranger, who is never tracked for long.
func form(z *Zone, serial uint32) string {
	_, rrs := ask(z, ixfr(serial),
		Client{Addr: netip.MustParseAddr("192.0.2.201"), Allowed: true, UDPSize: dns.MaxMsgSize})
	switch {
	case len(rrs) == 1:
		return "SOA"
	case rrs[1].Header().Rrtype == dns.TypeSOA:
		return "delta"
	}
	return "whole"
}

func rcode(z *Zone) int {
	reply, _ := z.Answer(new(dns.Msg).SetQuestion("host1."+origin, dns.TypeA))
	return reply.Rcode
}

// sharedData returns the path of public test data, which lies beside the repository.
func sharedData(t *testing.T, name string) string {
	t.Helper()
	path := filepath.Join("..", "..", "shared", "data", name)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("SKIPPED: %s is absent", path)
	}
	return path
}
