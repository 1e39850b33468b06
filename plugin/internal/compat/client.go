package compat

import (
	"net"
	"net/netip"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// ClientAddr returns the address of w's client, or the zero Addr if it has none.
func ClientAddr(w dns.ResponseWriter) netip.Addr {
	switch addr := w.RemoteAddr().(type) {
	case *net.UDPAddr:
		return addr.AddrPort().Addr().Unmap()
	case *net.TCPAddr:
		return addr.AddrPort().Addr().Unmap()
	}
	addr, _ := netip.ParseAddr((&request.Request{W: w}).IP())
	return addr
}
