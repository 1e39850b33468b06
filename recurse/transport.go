package recurse

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
)

// datagrams are large enough for a server that ignores the size that we offer.
var datagrams = sync.Pool{New: func() any { return new([dns.MaxMsgSize]byte) }}

// send uses a socket for each query. The kernel gives it a random port, and passes
// on only what comes from the server (RFC 5452 section 9.2).
func send(ctx context.Context, server netip.AddrPort, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	socket, err := dial(ctx, server, tcp)
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	conn := &dns.Conn{Conn: socket}
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	buffer := datagrams.Get().(*[dns.MaxMsgSize]byte)
	defer datagrams.Put(buffer)
	for {
		n, err := conn.Read(buffer[:])
		if err != nil {
			return nil, cmp.Or(ctx.Err(), err)
		}
		// A wrong reply does not end the wait, or anybody could end it.
		if reply := matching(query, buffer[:n]); reply != nil {
			return reply, nil
		}
	}
}

func dial(ctx context.Context, server netip.AddrPort, tcp bool) (net.Conn, error) {
	if tcp {
		return new(net.Dialer).DialContext(ctx, "tcp", server.String())
	}
	return net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server)) // It does not wait.
}

// matching returns the message if it is the reply to query (RFC 5452 section 9.1), or nil.
func matching(query *dns.Msg, wire []byte) *dns.Msg {
	if len(wire) < record.HeaderLen || binary.BigEndian.Uint16(wire) != query.Id {
		return nil
	}
	m, err := record.Unpack(bytes.Clone(wire))
	if m == nil || !m.Response || m.Opcode != dns.OpcodeQuery {
		return nil
	}
	// We can do without the additional records from a malformed one on.
	counted := int(binary.BigEndian.Uint16(wire[6:])) + int(binary.BigEndian.Uint16(wire[8:]))
	if err != nil && !m.Truncated && len(m.Answer)+len(m.Ns) != counted {
		return nil
	}
	// A server that cannot read EDNS often cannot repeat the question either.
	if len(m.Question) == 0 && query.IsEdns0() != nil && rejectsEDNS(m) {
		return m
	}
	asked := query.Question[0]
	if len(m.Question) != 1 || m.Question[0].Qtype != asked.Qtype || m.Question[0].Qclass != asked.Qclass ||
		!dnsname.EqualText(m.Question[0].Name, asked.Name) {
		return nil
	}
	return m
}

// rejectsEDNS follows RFC 6891 section 7.
func rejectsEDNS(m *dns.Msg) bool {
	return m.Rcode == dns.RcodeFormatError || m.Rcode == dns.RcodeBadVers ||
		m.Rcode == dns.RcodeNotImplemented && m.IsEdns0() == nil
}

// neverLeft reports whether a query failed for want of a route, as on a host without IPv6.
func neverLeft(err error) bool {
	return errors.Is(err, syscall.ENETUNREACH) || errors.Is(err, syscall.EADDRNOTAVAIL) ||
		errors.Is(err, syscall.EAFNOSUPPORT)
}
