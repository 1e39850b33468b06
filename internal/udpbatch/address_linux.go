package udpbatch

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// address is a sockaddr_in or a sockaddr_in6.
type address [unix.SizeofSockaddrInet6]byte

func (a *address) pointer() *byte { return &a[0] }

func (a *address) peer() Peer {
	port := binary.BigEndian.Uint16(a[2:])
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		return Peer{Remote: netip.AddrPortFrom(netip.AddrFrom4([4]byte(a[4:])), port)}
	}
	return Peer{
		Remote: netip.AddrPortFrom(netip.AddrFrom16([16]byte(a[8:])), port), Scope: binary.NativeEndian.Uint32(a[24:]),
	}
}

// set writes the peer's address, and returns its length.
func (a *address) set(p *Peer) uint32 {
	*a = address{}
	binary.BigEndian.PutUint16(a[2:], p.Remote.Port())
	ip := p.Remote.Addr()
	if ip.Is4() {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET)
		*(*[4]byte)(a[4:]) = ip.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
	*(*[16]byte)(a[8:]) = ip.As16()
	binary.NativeEndian.PutUint32(a[24:], p.Scope)
	return unix.SizeofSockaddrInet6
}

// control is one control message with the address that was asked. The kernel drops any
// further one, such as the other family's on a socket from the stock loop.
type control struct {
	header unix.Cmsghdr
	data   [24]byte
}

func (c *control) pointer() *byte { return (*byte)(unsafe.Pointer(c)) }

// destination reads an in_pktinfo or an in6_pktinfo from the first length bytes of c.
func (c *control) destination(length int) netip.Addr {
	switch h := &c.header; {
	case length < unix.CmsgLen(unix.SizeofInet4Pktinfo):
	case h.Level == unix.IPPROTO_IP && h.Type == unix.IP_PKTINFO:
		return netip.AddrFrom4([4]byte(c.data[8:]))
	case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO:
		return netip.AddrFrom16([16]byte(c.data[:])).Unmap()
	}
	return netip.Addr{}
}

// setSource has a datagram sent from an address, and returns the length of c.
func (c *control) setSource(from netip.Addr) int {
	c.data = [24]byte{}
	size := unix.SizeofInet6Pktinfo
	if from.Is4() {
		size, c.header.Level, c.header.Type = unix.SizeofInet4Pktinfo, unix.IPPROTO_IP, unix.IP_PKTINFO
		*(*[4]byte)(c.data[4:]) = from.As4()
	} else {
		c.header.Level, c.header.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
		*(*[16]byte)(c.data[:]) = from.As16()
	}
	c.header.SetLen(unix.CmsgLen(size))
	return unix.CmsgSpace(size)
}
