// Package dnsclient sends a query straight to one server.
package dnsclient

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
)

const (
	udpTries   = 3
	udpTimeout = 2 * time.Second
	tcpTimeout = 5 * time.Second
)

// ParseAddress reads an IP address with an optional port, 53 by default.
func ParseAddress(s string) (netip.AddrPort, error) {
	if ip, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")); err == nil {
		return netip.AddrPortFrom(ip, 53), nil
	}
	addr, err := netip.ParseAddrPort(s)
	if err != nil || addr.Port() == 0 {
		return addr, fmt.Errorf("%q is not an IP address with an optional port", s)
	}
	return addr, nil
}

// Exchange asks server over UDP, and again over TCP if the reply is truncated.
func Exchange(ctx context.Context, server netip.AddrPort, query *dns.Msg) (reply *dns.Msg, err error) {
	for range udpTries {
		reply, err = once(ctx, "udp", udpTimeout, server, query)
		if netErr, ok := errors.AsType[net.Error](err); !ok || !netErr.Timeout() || ctx.Err() != nil {
			break
		}
	}
	// A reply cut inside a record comes with an error, and with its header.
	if reply != nil && reply.Truncated {
		reply, err = once(ctx, "tcp", tcpTimeout, server, query)
	}
	if err != nil {
		return nil, fmt.Errorf("asking %s: %w", server, err)
	}
	return reply, nil
}

func once(
	ctx context.Context, network string, timeout time.Duration, server netip.AddrPort, query *dns.Msg,
) (*dns.Msg, error) {
	return Send(ctx, &dns.Client{Net: network, Timeout: timeout}, server.String(), query)
}

// Send asks once, over a connection that client makes. It takes a datagram of any
// size, and records that miekg/dns dislikes. client.Timeout bounds connecting, and
// then the wait for the reply.
func Send(ctx context.Context, client *dns.Client, address string, query *dns.Msg) (*dns.Msg, error) {
	conn, err := client.DialContext(ctx, address)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(client.Timeout)) // If this fails, so does the write.
	conn.UDPSize = dns.MaxMsgSize
	for err = conn.WriteMsg(query); err == nil || errors.Is(err, dns.ErrShortRead); {
		var wire []byte
		if wire, err = conn.ReadMsgHeader(nil); err == nil && binary.BigEndian.Uint16(wire) == query.Id {
			return record.Unpack(wire)
		}
	}
	return nil, cmp.Or(ctx.Err(), err)
}
