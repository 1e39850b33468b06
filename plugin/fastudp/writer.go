package fastudp

import (
	"crypto/tls"
	"net"
	"strconv"
	"sync"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/udpbatch"
)

// writer is the dns.ResponseWriter of one query in the chain.
type writer struct {
	listener *listener
	peer     udpbatch.Peer
	remote   net.UDPAddr
	ip       [net.IPv6len]byte
	// decorated is another plugin's way to Write, or nil.
	decorated dns.Writer

	tsigStatus     error
	requestMAC     string
	tsigTimersOnly bool
	closed         bool
}

func newWriter(l *listener, peer udpbatch.Peer) *writer {
	w := &writer{listener: l, peer: peer, ip: peer.Remote.Addr().As16()}
	w.remote = net.UDPAddr{IP: w.ip[:], Port: int(peer.Remote.Port()), Zone: interfaceName(peer.Scope)}
	if peer.Remote.Addr().Is4() {
		w.remote.IP = w.ip[net.IPv6len-net.IPv4len:]
	}
	if l.Decorate != nil {
		w.decorated = l.Decorate(w)
	}
	return w
}

// interfaceNames has a name for each index, since finding one takes several system calls.
var interfaceNames sync.Map

func interfaceName(index uint32) string {
	if index == 0 {
		return ""
	}
	if known, ok := interfaceNames.Load(index); ok {
		return known.(string)
	}
	name := strconv.Itoa(int(index))
	if found, err := net.InterfaceByIndex(int(index)); err == nil {
		name = found.Name
	}
	interfaceNames.Store(index, name)
	return name
}

// verify checks a request's TSIG, if it has one, against the bytes that it came in.
func (w *writer) verify(request *dns.Msg, datagram []byte) {
	signature := request.IsTsig()
	if signature == nil {
		return
	}
	w.tsigStatus, w.requestMAC = dns.ErrSecret, signature.MAC
	if secret, ok := w.listener.Stock.TsigSecret[signature.Hdr.Name]; ok {
		w.tsigStatus = dns.TsigVerify(datagram, secret, "", false)
	}
}

// packBuffer is enough for most replies.
type packBuffer [2048]byte

var packBuffers = sync.Pool{New: func() any { return new(packBuffer) }}

func (w *writer) WriteMsg(m *dns.Msg) (err error) {
	var wire []byte
	switch signature := m.IsTsig(); {
	case signature != nil:
		wire, err = w.sign(m, signature)
	case w.decorated != nil: // It may keep the bytes.
		wire, err = m.Pack()
	default:
		buffer := packBuffers.Get().(*packBuffer)
		defer packBuffers.Put(buffer)
		wire, err = m.PackBuffer(buffer[:])
	}
	switch {
	case err != nil:
	case w.decorated != nil:
		_, err = w.decorated.Write(wire)
	default:
		_, err = w.Write(wire)
	}
	return err
}

func (w *writer) sign(m *dns.Msg, signature *dns.TSIG) (wire []byte, err error) {
	secret, known := w.listener.Stock.TsigSecret[signature.Hdr.Name]
	// These two errors go out unsigned (RFC 8945 section 5.3.2).
	if !known && signature.Error != dns.RcodeBadKey && signature.Error != dns.RcodeBadSig {
		return nil, dns.ErrSecret
	}
	wire, w.requestMAC, err = dns.TsigGenerate(m, secret, w.requestMAC, w.tsigTimersOnly)
	return wire, err
}

func (w *writer) Write(wire []byte) (int, error) {
	if w.closed {
		return 0, net.ErrClosed
	}
	w.listener.loop.Send(wire, w.peer)
	return len(wire), nil
}

func (w *writer) Close() error             { w.closed = true; return nil }
func (w *writer) LocalAddr() net.Addr      { return w.listener.Socket.LocalAddr() }
func (w *writer) RemoteAddr() net.Addr     { return &w.remote }
func (w *writer) TsigStatus() error        { return w.tsigStatus }
func (w *writer) TsigTimersOnly(only bool) { w.tsigTimersOnly = only }
func (*writer) Hijack()                    {}

func (*writer) ConnectionState() *tls.ConnectionState { return nil }
