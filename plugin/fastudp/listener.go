package fastudp

import (
	"context"
	"encoding/binary"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/udpbatch"
	"github.com/dnskeel/dnskeel/internal/udploop"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// listener serves one socket.
type listener struct {
	*compat.UDPListener
	loop *udploop.Loop
	// context is that of every query, as the stock loop makes it.
	context context.Context
	counts  counts
	inChain admission
}

func prepare(socket *compat.UDPListener) (run func() error, err error) {
	conn, err := udpbatch.New(socket.Socket)
	if err != nil {
		return nil, err
	}
	l := &listener{UDPListener: socket, counts: countsFor(socket.Server.Addr)}
	l.context = context.WithValue(context.Background(), dnsserver.Key{}, l.Server)
	l.context = context.WithValue(l.context, dnsserver.LoopKey{}, 0)
	return func() error {
		routes := newRoutes(socket)
		l.loop = udploop.New(conn, udploop.Config{
			QuerySize: l.Stock.UDPSize, Serve: l.serve,
			NewShortcut: func() udploop.Shortcut { return newLane(routes, l.counts.wire) },
		})
		return l.loop.Run()
	}, nil
}

// serve does for one datagram what the stock loop does.
func (l *listener) serve(datagram []byte, from udpbatch.Peer) {
	if len(datagram) < record.HeaderLen {
		return
	}
	place := placeOf(datagram[record.HeaderLen:])
	if !l.inChain.enter(place) {
		l.noteDrop()
		return
	}
	defer l.inChain.leave(place)
	l.counts.chain.Inc()

	word := func(i int) uint16 { return binary.BigEndian.Uint16(datagram[2*i:]) }
	action := l.Stock.MsgAcceptFunc(dns.Header{
		Id: word(0), Bits: word(1), Qdcount: word(2), Ancount: word(3), Nscount: word(4), Arcount: word(5),
	})
	if action == dns.MsgIgnore {
		return
	}
	if action != dns.MsgAccept {
		datagram = datagram[:record.HeaderLen]
	}
	w, request := newWriter(l, from), new(dns.Msg)
	if err := request.Unpack(datagram); err != nil || action != dns.MsgAccept {
		_ = w.WriteMsg(rejection(request, action)) // Without a reply, the client tries again.
		return
	}
	w.verify(request, datagram)
	l.Server.ServeDNS(l.context, w, request)
}

func rejection(request *dns.Msg, action dns.MsgAcceptAction) *dns.Msg {
	reply := &dns.Msg{MsgHdr: request.MsgHdr, Question: request.Question}
	reply.SetRcodeFormatError(request)
	reply.Zero = false
	if action == dns.MsgRejectNotImplemented {
		reply.Opcode, reply.Rcode = request.Opcode, dns.RcodeNotImplemented
	}
	return reply
}
