package udpbatch

import (
	"cmp"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Conn is a UDP socket. It is safe for concurrent use.
type Conn struct {
	*net.UDPConn
	raw      syscall.RawConn
	wildcard bool
}

// New prepares a socket, whose deadlines and Close go on working.
func New(socket *net.UDPConn) (*Conn, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	local, _ := socket.LocalAddr().(*net.UDPAddr)
	c := &Conn{UDPConn: socket, raw: raw, wildcard: local == nil || local.IP.IsUnspecified()}
	var optionErr error
	err = raw.Control(func(fd uintptr) {
		// A sandbox may forbid the calls.
		for name, call := range map[string]uintptr{"recvmmsg": unix.SYS_RECVMMSG, "sendmmsg": unix.SYS_SENDMMSG} {
			if _, errno := transfer(call, fd, nil, 0); errno == unix.ENOSYS || errno == unix.EPERM {
				optionErr = os.NewSyscallError(name, errno)
				return
			}
		}
		// The option for IPv6 also covers IPv4 clients of such a socket.
		if c.wildcard && unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1) != nil {
			optionErr = os.NewSyscallError("setsockopt",
				unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_PKTINFO, 1))
		}
	})
	return c, cmp.Or(err, optionErr)
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// headers is what the kernel reads and writes for a batch.
type headers struct {
	messages  [Size]mmsghdr
	buffers   [Size]unix.Iovec
	addresses [Size]address
	controls  [Size]control
}

// transfer never blocks, so the scheduler need not be told. Telling it would have
// it hand our processor to another thread during a long batch.
func transfer(call, fd uintptr, first *mmsghdr, count int) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(first)), uintptr(count), unix.MSG_DONTWAIT, 0,
			0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

// Inbox holds the datagrams of one Read.
type Inbox struct {
	headers
	data    [Size][]byte
	count   int
	errno   syscall.Errno
	receive func(fd uintptr) (done bool)
}

// NewInbox returns an Inbox that cuts off datagrams after limit bytes.
func NewInbox(limit int) *Inbox {
	in := &Inbox{count: Size}
	for i := range Size {
		in.data[i] = make([]byte, limit)
		in.buffers[i].Base = &in.data[i][0]
		in.buffers[i].SetLen(limit)
		m := &in.messages[i]
		m.Name, m.Iov, m.Control = in.addresses[i].pointer(), &in.buffers[i], in.controls[i].pointer()
		m.SetIovlen(1)
	}
	in.receive = func(fd uintptr) bool {
		in.count, in.errno = transfer(unix.SYS_RECVMMSG, fd, &in.messages[0], Size)
		return in.errno != unix.EAGAIN
	}
	return in
}

// Read waits for datagrams, and returns how many it took.
func (c *Conn) Read(in *Inbox) (int, error) {
	for i := range in.count { // The kernel has changed these.
		in.messages[i].Namelen = unix.SizeofSockaddrInet6
		in.messages[i].SetControllen(int(unsafe.Sizeof(control{})))
	}
	in.count = 0
	if err := c.raw.Read(in.receive); err != nil {
		return 0, err
	}
	if in.errno != 0 {
		return 0, os.NewSyscallError("recvmmsg", in.errno)
	}
	return in.count, nil
}

// Datagram returns one of those that were read. It is valid until the next Read.
func (in *Inbox) Datagram(i int) ([]byte, Peer) {
	m := &in.messages[i]
	from := in.addresses[i].peer()
	from.local = in.controls[i].destination(int(m.Controllen))
	return in.data[i][:m.length], from
}

// Send sends and empties an outbox. It waits only while the socket's buffer is full. A datagram
// that the kernel refuses, as it does one for port 0, is lost like any other.
func (c *Conn) Send(o *Outbox) {
	if o.count == 0 {
		return
	}
	c.describe(o)
	sent := 0
	send := func(fd uintptr) (done bool) {
		for sent < o.count {
			n, errno := transfer(unix.SYS_SENDMMSG, fd, &o.messages[sent], o.count-sent)
			if errno == unix.EAGAIN {
				return false
			}
			sent += max(n, 1)
		}
		return true
	}
	// Control lets several cores send at once, which Write does not. Both fail only once the socket is closed.
	if err := c.raw.Control(func(fd uintptr) { send(fd) }); err == nil && sent < o.count {
		_ = c.raw.Write(send)
	}
	o.data, o.count = o.data[:0], 0
}

func (c *Conn) describe(o *Outbox) {
	start := 0
	for i, end := range o.ends[:o.count] {
		o.buffers[i].Base = unsafe.SliceData(o.data[start:end])
		o.buffers[i].SetLen(end - start)
		start = end
		m, to := &o.messages[i], &o.peers[i]
		m.Name, m.Namelen, m.Iov = o.addresses[i].pointer(), o.addresses[i].set(to), &o.buffers[i]
		m.SetIovlen(1)
		m.Control = o.controls[i].pointer()
		m.SetControllen(0)
		if c.wildcard && to.local.IsValid() {
			m.SetControllen(o.controls[i].setSource(to.local))
		}
	}
}
