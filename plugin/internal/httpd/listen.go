package httpd

import (
	"net"
	"slices"
	"sync"
)

// Ports opens the TCP listeners of one option. A reload may move one to another address
// on the same port, which is free only once the old listener has closed.
type Ports struct {
	mu   sync.Mutex
	open []*listener
}

type listener struct {
	ports   *Ports
	address string
	// socket and err are set before ready is closed.
	ready  chan struct{}
	socket net.Listener
	err    error
}

// Overlap reports whether two different addresses cannot both be listened on.
func Overlap(a, b string) bool {
	first, errA := net.ResolveTCPAddr("tcp", a)
	second, errB := net.ResolveTCPAddr("tcp", b)
	isAny := func(addr *net.TCPAddr) bool { return addr.IP == nil || addr.IP.IsUnspecified() }
	return a != b && errA == nil && errB == nil && first.Port == second.Port &&
		(isAny(first) || isAny(second) || first.IP.Equal(second.IP))
}

// Listen opens a listener now, or else once those of p that are in its way have closed.
// The caller makes sure that they will.
func (p *Ports) Listen(address string) (net.Listener, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// A host that we lack must fail now, although the port may have to wait.
	host, _, _ := net.SplitHostPort(address)
	probe, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		return nil, err
	}
	_ = probe.Close()
	l := &listener{ports: p, address: address, ready: make(chan struct{})}
	p.open = append(p.open, l)
	if p.try(l) && l.err != nil {
		p.open = p.open[:len(p.open)-1]
		return nil, l.err
	}
	return l, nil
}

// try reports whether l's outcome is settled.
func (p *Ports) try(l *listener) bool {
	if slices.ContainsFunc(p.open, func(o *listener) bool { return o.socket != nil && Overlap(o.address, l.address) }) {
		return false
	}
	l.socket, l.err = net.Listen("tcp", l.address)
	close(l.ready)
	return true
}

func (l *listener) waiting() bool { return l.socket == nil && l.err == nil }

func (l *listener) Accept() (net.Conn, error) {
	<-l.ready
	if l.err != nil {
		return nil, l.err
	}
	return l.socket.Accept()
}

func (l *listener) Addr() net.Addr {
	addr, _ := net.ResolveTCPAddr("tcp", l.address) // It is only for the log.
	return addr
}

func (l *listener) Close() (err error) {
	p := l.ports
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open = slices.DeleteFunc(p.open, func(other *listener) bool { return other == l })
	if l.waiting() {
		l.err = net.ErrClosed
		close(l.ready)
	} else if l.socket != nil {
		err = l.socket.Close()
	}
	for _, other := range p.open {
		if other.waiting() {
			p.try(other)
		}
	}
	return err
}
