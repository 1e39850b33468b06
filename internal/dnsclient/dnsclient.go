// Package dnsclient sends a query straight to one server.
package dnsclient

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"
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
	client := dns.Client{Net: network, Timeout: timeout}
	conn, err := client.DialContext(ctx, server.String())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// miekg/dns heeds the context's deadline, but not its cancellation.
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(ctx, query, conn)
	if err != nil && ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return reply, err
}
