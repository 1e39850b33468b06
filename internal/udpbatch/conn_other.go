//go:build !linux

package udpbatch

import (
	"errors"
	"net"
)

// Conn cannot be made on this system.
type Conn struct{ *net.UDPConn }

// Inbox holds datagrams that were read.
type Inbox struct{}

type headers struct{}

// New fails.
func New(*net.UDPConn) (*Conn, error) { return nil, errors.New("batches need Linux") }

// NewInbox returns an empty Inbox.
func NewInbox(int) *Inbox { return nil }

// Read fails.
func (*Conn) Read(*Inbox) (int, error) { return 0, errors.ErrUnsupported }

// Datagram returns nothing.
func (*Inbox) Datagram(int) ([]byte, Peer) { return nil, Peer{} }

// Send does nothing.
func (*Conn) Send(*Outbox) {}
