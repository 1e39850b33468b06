// Package udpbatch reads and writes many UDP datagrams with one system call, and without
// allocating. The batches of golang.org/x/net allocate an address for each datagram.
package udpbatch

import (
	"net/netip"
)

// Size is the most datagrams in a batch.
const Size = 32

// Peer is the two ends of a datagram.
type Peer struct {
	// Remote is IPv4-mapped for an IPv4 client of an IPv6 socket.
	Remote netip.AddrPort
	// Scope is the index of the interface, if Remote is link-local.
	Scope uint32
	// local is the address that was asked. Only a wildcard socket needs it.
	local netip.Addr
}

// Outbox collects up to Size datagrams. The zero value is empty.
type Outbox struct {
	data  []byte
	ends  [Size]int
	peers [Size]Peer
	count int
	headers
}

// Len returns the number of datagrams.
func (o *Outbox) Len() int { return o.count }

// Full reports whether the outbox must be sent before it takes more.
func (o *Outbox) Full() bool { return o.count == Size || len(o.data) >= 64<<10 }

// Buffer returns an empty slice. A datagram that is appended to it needs no copying.
func (o *Outbox) Buffer() []byte { return o.data[len(o.data):] }

// Add adds a datagram.
func (o *Outbox) Add(datagram []byte, to Peer) {
	o.data = append(o.data, datagram...)
	o.ends[o.count], o.peers[o.count] = len(o.data), to
	o.count++
}
