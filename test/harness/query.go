package harness

import (
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// Question returns a recursive query with EDNS and DO.
func Question(name string, qtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(1232, true)
}

// Ask sends Question over UDP, and again over TCP if the reply is truncated.
func Ask(t testing.TB, addr, name string, qtype uint16) *dns.Msg {
	t.Helper()
	reply := Exchange(t, "udp", addr, Question(name, qtype))
	if reply.Truncated {
		reply = Exchange(t, "tcp", addr, Question(name, qtype))
	}
	return reply
}

// Exchange sends one message over network, "udp" or "tcp".
func Exchange(t testing.TB, network, addr string, m *dns.Msg) *dns.Msg {
	t.Helper()
	reply, _, err := (&dns.Client{Net: network, Timeout: 20 * time.Second}).Exchange(m, addr)
	if err != nil {
		t.Fatalf("%v at %s: %v", m.Question, addr, err)
	}
	return reply
}

// Serial returns the zone's serial at addr, and false if it gives none.
func Serial(addr, zone string) (uint32, bool) {
	reply, _, err := (&dns.Client{Timeout: time.Second}).Exchange(new(dns.Msg).SetQuestion(dns.Fqdn(zone), dns.TypeSOA),
		addr)
	if err != nil || len(reply.Answer) == 0 {
		return 0, false
	}
	soa, ok := reply.Answer[0].(*dns.SOA)
	if !ok {
		return 0, false
	}
	return soa.Serial, true
}

// WaitSerial waits until the server at addr has that version of the zone.
func WaitSerial(t testing.TB, addr, zone string, serial uint32) {
	t.Helper()
	Eventually(t, zone+" serial "+strconv.FormatUint(uint64(serial), 10)+" at "+addr, func() bool {
		got, ok := Serial(addr, zone)
		return ok && got == serial
	})
}

// EDE returns the reply's extended error with that code (RFC 8914), or nil.
func EDE(m *dns.Msg, code uint16) *dns.EDNS0_EDE {
	if opt := m.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if ede, ok := o.(*dns.EDNS0_EDE); ok && ede.InfoCode == code {
				return ede
			}
		}
	}
	return nil
}

// Mock serves h over UDP and TCP, for what no real peer will do. It returns
// the address.
func Mock(t testing.TB, h dns.HandlerFunc) string {
	t.Helper()
	return MockAt(t, Addr(Port(t)), h)
}

// MockAt is Mock at an address of the caller's choice.
func MockAt(t testing.TB, addr string, h dns.HandlerFunc) string {
	t.Helper()
	l, err := net.Listen("tcp", addr)
	Must(t, err)
	p, err := net.ListenPacket("udp", addr)
	Must(t, err)
	for _, srv := range []*dns.Server{{Listener: l, Handler: h}, {PacketConn: p, Handler: h}} {
		started := make(chan struct{})
		srv.NotifyStartedFunc = func() { close(started) }
		go func() { _ = srv.ActivateAndServe() }()
		<-started
		t.Cleanup(func() { _ = srv.Shutdown() })
	}
	return addr
}
