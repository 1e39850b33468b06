// Package direct sends our own queries down a plugin chain.
package direct

import (
	"context"
	"errors"
	"net"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

type rawKey struct{}

// Raw marks queries whose sender validates for itself and wants fresh data.
// The nta and validate plugins let them by.
func Raw(ctx context.Context) context.Context { return context.WithValue(ctx, rawKey{}, true) }

// IsRaw reports whether ctx comes from Raw.
func IsRaw(ctx context.Context) bool { return ctx.Value(rawKey{}) != nil }

// Exchange sends query to h as a UDP client on loopback would, and again as a
// TCP client if the reply is truncated. forward uses the transport of its
// client, so the real client's must not matter.
func Exchange(ctx context.Context, h plugin.Handler, query *dns.Msg) (*dns.Msg, error) {
	reply, err := Once(ctx, h, query, false)
	if err == nil && reply.Truncated {
		return Once(ctx, h, query, true)
	}
	return reply, err
}

var (
	udpClient = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
	tcpClient = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
)

// ErrUnanswered means that no plugin took the query.
var ErrUnanswered = errors.New("no plugin forwards this name")

// Once sends query to h as a UDP or TCP client on loopback would.
func Once(ctx context.Context, h plugin.Handler, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	if h == nil {
		return nil, ErrUnanswered
	}
	w := &writer{addr: udpClient}
	if tcp {
		w.addr = tcpClient
	}
	rcode, err := h.ServeDNS(ctx, w, query)
	switch {
	case w.reply != nil:
		return w.reply, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case compat.IsNoNextPlugin(err):
		return nil, ErrUnanswered
	case err != nil:
		return nil, err
	case !plugin.ClientWrite(rcode):
		return new(dns.Msg).SetRcode(query, rcode), nil
	}
	return nil, errors.New("the query was dropped")
}

// writer keeps the reply.
type writer struct {
	addr  net.Addr
	reply *dns.Msg
}

func (w *writer) WriteMsg(m *dns.Msg) error { w.reply = m; return nil }

func (w *writer) Write(wire []byte) (int, error) {
	m := new(dns.Msg)
	if err := m.Unpack(wire); err != nil {
		return 0, err
	}
	return len(wire), w.WriteMsg(m)
}

func (w *writer) LocalAddr() net.Addr  { return w.addr }
func (w *writer) RemoteAddr() net.Addr { return w.addr }
func (w *writer) Close() error         { return nil }
func (w *writer) TsigStatus() error    { return nil }
func (w *writer) TsigTimersOnly(bool)  {}
func (w *writer) Hijack()              {}
