package compat

import (
	"net"
	"net/netip"

	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// ClientAddr returns the address of w's client, or the zero Addr if it has none.
func ClientAddr(w dns.ResponseWriter) netip.Addr {
	if udp, plain := w.RemoteAddr().(*net.UDPAddr); plain {
		return udp.AddrPort().Addr()
	}
	client, _ := netip.ParseAddr((&request.Request{W: w}).IP())
	return client
}
