package validate

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/coredns/coredns/pb"
	"github.com/coredns/coredns/plugin/dnstap/msg"
	"github.com/coredns/coredns/plugin/pkg/doh"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/coredns/coredns/request"
	tap "github.com/dnstap/golang-dnstap"
	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"google.golang.org/grpc"

	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/internal/record"
)

// miekg/dns refuses some valid records, and forward and grpc then lose the whole
// reply. This file gets at its bytes.

// askAgain sends query as forward has just done, and reads the reply itself.
func (s forwarded) askAgain(ctx context.Context, query *dns.Msg, tcp bool) (reply *dns.Msg, err error) {
	began, client := time.Now(), s.Client(tcp)
	query.Id = 0 // DoQ requires that, and DoH prefers it.
	switch protocol := s.Protocol(); {
	case client != nil:
		query.Id, tcp = dns.Id(), client.Net != "udp"
		reply, err = dnsclient.Send(ctx, client, s.Addr(), query)
		if !tcp && reply != nil && reply.Truncated {
			err = nil
		}
	case protocol == transport.HTTPS:
		tcp = true
		reply, err = s.overHTTPS(ctx, query)
	case protocol == transport.QUIC:
		tcp = false
		reply, err = s.overQUIC(ctx, query)
	default:
		return nil, fmt.Errorf("the reply over %s cannot be read", protocol)
	}
	if err != nil {
		reply = nil
	}
	s.tap(ctx, query, reply, tcp, began)
	return reply, err
}

func (s forwarded) overHTTPS(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	client, method := s.DoH()
	if client == nil {
		return nil, errors.New("the reply over https cannot be read")
	}
	req, err := doh.NewRequestWithContext(ctx, method, s.Addr(), s.DoHHost(), query)
	if err != nil {
		return nil, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("HTTP status %d", resp.StatusCode)
	}
	wire, err := io.ReadAll(io.LimitReader(resp.Body, dns.MaxMsgSize))
	if err != nil {
		return nil, err
	}
	return record.Unpack(wire)
}

// overQUIC needs a connection of its own, since forward closes its one after such a reply.
func (s forwarded) overQUIC(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	wire, err := query.Pack()
	if err != nil {
		return nil, err
	}
	server, err := netip.ParseAddrPort(s.Addr())
	if err != nil {
		return nil, err
	}
	config, source, timeout := s.Dialing()
	config = config.Clone()
	if config == nil {
		config = new(tls.Config)
	}
	config.NextProtos = []string{"doq"}
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: source})
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	conn, err := quic.Dial(ctx, socket, net.UDPAddrFromAddrPort(server), config,
		&quic.Config{MaxIncomingStreams: -1, MaxIncomingUniStreams: -1})
	if err != nil {
		return nil, err
	}
	hangUp := func() { _ = conn.CloseWithError(0, "") }
	defer hangUp()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer context.AfterFunc(ctx, hangUp)()

	stream, err := conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := stream.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(wire))), wire...)); err != nil {
		return nil, err
	}
	_ = stream.Close() // If this fails, so does the read.
	var size uint16
	if err := binary.Read(stream, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	wire = make([]byte, size)
	if _, err := io.ReadFull(stream, wire); err != nil {
		return nil, err
	}
	return record.Unpack(wire)
}

// tap tells dnstap of an exchange, as forward does of its own. reply may be nil.
func (s forwarded) tap(ctx context.Context, query, reply *dns.Msg, tcp bool, began time.Time) {
	addr, _ := netip.ParseAddrPort(s.Addr()) // forward has parsed it before.
	var server net.Addr = net.UDPAddrFromAddrPort(addr)
	if tcp {
		server = net.TCPAddrFromAddrPort(addr)
	}
	state := request.Request{W: ownClient{tcp: tcp}, Req: query}
	message := func(kind tap.Message_Type) *tap.Message {
		m := new(tap.Message)
		msg.SetType(m, kind)
		msg.SetQueryTime(m, began)
		_ = msg.SetResponseAddress(m, server) // It knows both kinds of address.
		return m
	}
	for _, t := range s.Taps() {
		sent := message(tap.Message_FORWARDER_QUERY)
		if t.IncludeRawMessage {
			sent.QueryMessage, _ = query.Pack()
		}
		t.TapMessageWithMetadata(ctx, sent, state)
		if reply == nil {
			continue
		}
		received := message(tap.Message_FORWARDER_RESPONSE)
		msg.SetResponseTime(received, time.Now())
		if t.IncludeRawMessage {
			received.ResponseMessage, _ = reply.Pack()
		}
		t.TapMessageWithMetadata(ctx, received, state)
	}
}

// ownClient gives dnstap's "extra" the addresses that forward sees on our queries.
type ownClient struct {
	dns.ResponseWriter
	tcp bool
}

func (c ownClient) LocalAddr() net.Addr { return c.RemoteAddr() }

func (c ownClient) RemoteAddr() net.Addr {
	if c.tcp {
		return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
	}
	return &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
}

// unparsedKey leads to where a query's sender wants a reply that grpc cannot read.
type unparsedKey struct{}

// keepingClient is a client of the grpc plugin that saves such a reply.
type keepingClient struct{ pb.DnsServiceClient }

func keepUnparsed(client pb.DnsServiceClient) pb.DnsServiceClient { return keepingClient{client} }

func (c keepingClient) Query(ctx context.Context, in *pb.DnsPacket, opts ...grpc.CallOption) (*pb.DnsPacket, error) {
	out, err := c.DnsServiceClient.Query(ctx, in, opts...)
	kept, wanted := ctx.Value(unparsedKey{}).(**dns.Msg)
	if err == nil && wanted && new(dns.Msg).Unpack(out.GetMsg()) != nil {
		if reply, err := record.Unpack(out.GetMsg()); err == nil {
			*kept = reply
		}
	}
	return out, err
}
