// Package xfr tests ixfrsec in the built binary. A secondary that registers
// itself is notified on port 53, so every Corefile here lists its secondaries,
// gives them a port, or turns NOTIFY off.
package xfr

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	h "github.com/dnskeel/dnskeel/test/harness"
)

const (
	origin  = "example.test."
	secret  = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LTEyMzQ="
	keyLine = "key xfr hmac-sha256 " + secret
)

// zoneText returns a zone with enough hosts that a small delta is smaller than it.
func zoneText(serial uint32, extra ...string) string { return zoneOf(serial, 20, extra...) }

func zoneOf(serial uint32, hosts int, extra ...string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "$TTL 300\n@ SOA ns hostmaster %d 3600 600 86400 60\n@ NS ns\nns A 127.0.0.1\n", serial)
	for i := range hosts {
		fmt.Fprintf(&b, "host%d A 127.%d.%d.%d\n", i, i>>16, i>>8&255, i&255)
	}
	return b.String() + strings.Join(extra, "\n") + "\n"
}

func parseZone(t testing.TB, text string) (rrs []dns.RR) {
	t.Helper()
	p := dns.NewZoneParser(strings.NewReader(text), origin, "")
	for rr, ok := p.Next(); ok; rr, ok = p.Next() {
		rrs = append(rrs, rr)
	}
	h.Must(t, p.Err())
	return rrs
}

// corefile returns one block for the zone, with options inside ixfrsec.
func corefile(options string, plugins ...string) string {
	return fmt.Sprintf("%s:{port} {\n{bind}\ncontrol\nixfrsec {\n%s\n}\n%s\n}\n",
		origin, options, strings.Join(plugins, "\n"))
}

func serve(t *testing.T, options string, plugins ...string) *h.Server {
	t.Helper()
	return h.CoreDNS(t, h.Dir(t), h.Port(t), corefile(options, plugins...))
}

// primary serves text from the file "zone", which publish replaces.
func primary(t *testing.T, text, options string, plugins ...string) *h.Server {
	t.Helper()
	dir := h.Dir(t)
	h.WriteFile(t, dir, "zone", text)
	return h.CoreDNS(t, dir, h.Port(t), corefile("file zone reload 0\n"+options, plugins...))
}

func publish(t *testing.T, s *h.Server, text string) {
	t.Helper()
	h.WriteFile(t, s.Dir, "zone", text)
	xfr(t, s, "refresh", origin)
}

// xfr runs a "dnskeel xfr" command that must succeed.
func xfr(t *testing.T, s *h.Server, args ...string) string {
	t.Helper()
	r := h.Dnskeel(t, s.Dir, append([]string{"xfr"}, args...)...)
	if r.Status != 0 {
		t.Fatalf("xfr %v: exit %d: %s", args, r.Status, r.Stderr)
	}
	return r.Stdout
}

func statuses(t *testing.T, s *h.Server, args ...string) (all []controlapi.ZoneStatus) {
	t.Helper()
	h.Must(t, json.Unmarshal([]byte(xfr(t, s, append([]string{"status", "--json"}, args...)...)), &all))
	return all
}

func status(t *testing.T, s *h.Server) controlapi.ZoneStatus {
	t.Helper()
	return statuses(t, s, origin)[0]
}

func sign(m *dns.Msg) *dns.Msg { return m.SetTsig("xfr.", dns.HmacSHA256, 300, time.Now().Unix()) }

func axfr() *dns.Msg              { return new(dns.Msg).SetAxfr(origin) }
func ixfr(serial uint32) *dns.Msg { return new(dns.Msg).SetIxfr(origin, serial, ".", ".") }

func tryTransfer(addr string, m *dns.Msg) (rrs []dns.RR, err error) {
	tr := &dns.Transfer{ReadTimeout: h.Patience}
	if m.IsTsig() != nil {
		tr.TsigSecret = map[string]string{"xfr.": secret}
	}
	envelopes, err := tr.In(m, addr)
	if err != nil {
		return nil, err
	}
	for e := range envelopes {
		rrs = append(rrs, e.RR...)
		if e.Error != nil {
			err = e.Error
		}
	}
	return rrs, err
}

func transfer(t *testing.T, addr string, m *dns.Msg) []dns.RR {
	t.Helper()
	rrs, err := tryTransfer(addr, m)
	h.Must(t, err)
	return rrs
}

func isDelta(rrs []dns.RR) bool { return len(rrs) > 2 && rrs[1].Header().Rrtype == dns.TypeSOA }

// content returns the distinct records in a comparable form.
func content(rrs []dns.RR) []string {
	set := map[string]bool{}
	for _, rr := range rrs {
		set[strings.ToLower(rr.String())] = true
	}
	return slices.Sorted(maps.Keys(set))
}

func wantSame(t *testing.T, got, want []dns.RR) {
	t.Helper()
	g, w := content(got), content(want)
	for i := range max(len(g), len(w)) {
		if i >= len(g) || i >= len(w) || g[i] != w[i] {
			t.Fatalf("got %d records, want %d; from %q on, want %q",
				len(g), len(w), g[i:min(i+1, len(g))], w[i:min(i+1, len(w))])
		}
	}
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("want %q in:\n%s", part, got)
		}
	}
}

func wantRcode(t *testing.T, reply *dns.Msg, rcode int) {
	t.Helper()
	if reply.Rcode != rcode {
		t.Errorf("want %s, got:\n%v", dns.RcodeToString[rcode], reply)
	}
}

// exchangeFrom sends m from a loopback address, and checks a signed reply.
func exchangeFrom(network, from, to string, m *dns.Msg) (*dns.Msg, error) {
	var local net.Addr = &net.UDPAddr{IP: net.ParseIP(from)}
	if network == "tcp" {
		local = &net.TCPAddr{IP: net.ParseIP(from)}
	}
	c := dns.Client{
		Net: network, Dialer: &net.Dialer{LocalAddr: local}, ReadTimeout: 20 * time.Second,
		TsigSecret: map[string]string{"xfr.": secret},
	}
	reply, _, err := c.Exchange(m, to)
	return reply, err
}

func notify(t *testing.T, addr string) {
	t.Helper()
	wantRcode(t, h.Exchange(t, "udp", addr, new(dns.Msg).SetNotify(origin)), dns.RcodeSuccess)
}

// scripted is a primary for what no real one will do. It answers SOA queries and
// sends whole zones, unless it is told otherwise.
type scripted struct {
	addr string

	mu       sync.Mutex
	records  []dns.RR
	override dns.HandlerFunc
	requests map[uint16]int
}

func script(t *testing.T, text string) *scripted {
	t.Helper()
	p := &scripted{records: parseZone(t, text), requests: map[uint16]int{}}
	p.addr = h.Mock(t, func(w dns.ResponseWriter, r *dns.Msg) {
		p.mu.Lock()
		records, override := p.records, p.override
		p.requests[r.Question[0].Qtype]++
		p.mu.Unlock()
		switch {
		case r.Question[0].Qtype == dns.TypeSOA:
			_ = w.WriteMsg(replyWith(r, records[0]))
		case override != nil:
			override(w, r)
		default:
			for chunk := range slices.Chunk(append(slices.Clone(records), records[0]), 200) {
				_ = w.WriteMsg(replyWith(r, chunk...))
			}
		}
	})
	return p
}

func replyWith(r *dns.Msg, rrs ...dns.RR) *dns.Msg {
	m := new(dns.Msg).SetReply(r)
	m.Authoritative, m.Answer = true, rrs
	return m
}

func (p *scripted) set(records []dns.RR, override dns.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.records, p.override = records, override
}

func (p *scripted) count(qtype uint16) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.requests[qtype]
}
