package xfr

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

const (
	// MinRate is the least bytes a second, on average, once a transfer has taken
	// three timeouts. Without it a primary could drip small messages for ever.
	MinRate = 4096
	// loneWait is how long to wait for more when a newer SOA comes alone. It may
	// be all, or the first of one record a message.
	loneWait = 2 * time.Second
)

var (
	// ErrLoneSOA is returned when IXFR yields a newer serial and no data.
	ErrLoneSOA = errors.New("the reply is a newer SOA and nothing else")
	// ErrNoReply is returned when the connection ends before any message.
	ErrNoReply = errors.New("the connection was closed without a reply")
	// ErrNoSOA is returned when an SOA query gets a referral or an empty reply.
	ErrNoSOA = errors.New("the reply has no SOA record: check that it serves the zone")
	// ErrTimeout is returned when a peer is silent or too slow.
	ErrTimeout = errors.New("timed out")
)

// Client talks to one primary about one zone, over a connection that it keeps
// until Close (RFC 9103 section 6.3). It is not safe for concurrent use.
type Client struct {
	Dial   func(context.Context) (net.Conn, error)
	Origin dnsname.Name
	Key    *Key
	Limits Limits
	// Timeout bounds connecting, and the arrival of each whole message.
	Timeout time.Duration

	// Mishandled says that a connection from Adopt has failed, other than by being closed.
	Mishandled bool

	conn    net.Conn
	adopted bool
	// heard counts the messages that answered the last request.
	heard  int
	noEDNS bool
	buf    []byte
}

// Close closes the connection, if there is one.
func (c *Client) Close() {
	if c.conn != nil {
		_ = c.conn.Close() // All that we wanted has been read.
		c.conn = nil
	}
}

// Adopt starts with a connection that another Client has released, unless that is nil.
func (c *Client) Adopt(conn net.Conn) { c.conn, c.adopted = conn, conn != nil }

// Release gives up the connection, on which nothing is outstanding. It may be nil.
func (c *Client) Release() (conn net.Conn) {
	conn, c.conn = c.conn, nil
	return conn
}

// SOA asks for the serial. A reply without AA may come from a cache, and
// vouches for nothing.
func (c *Client) SOA(ctx context.Context) (r Result, authoritative bool, err error) {
	err = c.ask(ctx, question(c.Origin, dns.TypeSOA), func(e *exchange) error {
		msg, err := c.read(c.Timeout)
		if err != nil {
			return err
		}
		r.Serial, err = e.serial(msg)
		r.Expire, authoritative = e.expire, e.authoritative
		return err
	})
	return r, authoritative, err
}

// serial takes the reply to an SOA query.
func (e *exchange) serial(msg []byte) (serial uint32, err error) {
	found := false
	err = e.take(msg, func(r record.Wire) error {
		if s, ok := serialOf(r, e.origin); ok {
			serial, found = s, true
		}
		return nil
	})
	if err == nil && !found {
		err = ErrNoSOA
	}
	return serial, err
}

// Transfer asks for the changes since held, or with nil for the whole zone.
func (c *Client) Transfer(ctx context.Context, held *zone.Version) (Result, error) {
	m := question(c.Origin, dns.TypeAXFR)
	fresh := stream{origin: c.Origin, limits: c.Limits}
	if held != nil {
		fresh.incremental, fresh.at = true, held.Serial()
		m.Question[0].Qtype = dns.TypeIXFR
		m.Ns = []dns.RR{record.RR(c.Origin.String(), dns.TypeSOA, 0, string(held.SOA()))}
		m.Compress = true
	}
	var s stream
	err := c.ask(ctx, m, func(e *exchange) error {
		s = fresh
		return c.receive(e, &s)
	})
	if err != nil {
		return Result{}, err
	}
	if s.notNewer() {
		c.Close() // A whole zone may be on its way all the same.
	}
	return s.Result, nil
}

func (c *Client) receive(e *exchange, s *stream) error {
	start, received := time.Now(), 0
	for !s.done() {
		allowance := time.Until(start.Add(3*c.Timeout + time.Duration(received/MinRate)*time.Second))
		wait := min(c.Timeout, allowance)
		lone := s.incremental && s.state == secondRecord
		if lone {
			wait = min(wait, loneWait)
		}
		msg, err := c.read(wait)
		switch {
		case err == nil:
		case lone:
			return ErrLoneSOA
		case errors.Is(err, ErrTimeout) && allowance < c.Timeout:
			return fmt.Errorf("%w: the transfer is slower than %d bytes a second", ErrTimeout, MinRate)
		case errors.Is(err, ErrNoReply) && received > 0:
			return fmt.Errorf("the connection was closed after %d bytes, before the closing SOA", received)
		default:
			return err
		}
		received += len(msg)
		if err := c.Limits.Check(0, received); err != nil {
			return err
		}
		if err := e.take(msg, s.record); err != nil {
			return err
		}
		if s.state == openingSOA {
			return malformed("the reply has no records")
		}
	}
	s.Expire = e.expire
	return e.authentic()
}

// ask sends m and lets receive read the reply. It tries again on a new
// connection if a kept one has been closed or another zone's brings a refusal, and without EDNS if that is not
// understood (RFC 6891 section 7).
func (c *Client) ask(ctx context.Context, m *dns.Msg, receive func(*exchange) error) error {
	for {
		m.Extra = nil
		if !c.noEDNS {
			m.SetEdns0(dns.DefaultMsgSize, false)
			m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}}
		}
		kept, adopted := c.conn != nil, c.adopted
		c.adopted = false
		err := c.askOnce(ctx, m, receive)
		if err == nil {
			return nil
		}
		c.Close()
		refusal, refused := errors.AsType[*RcodeError](err)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case refused && refusal.Rcode == dns.RcodeFormatError && !c.noEDNS:
			c.noEDNS = true
		case adopted && refused: // BIND may still count the last zone's transfer against its quota.
		case adopted && c.heard == 0 && !errors.Is(err, ErrNoReply):
			c.Mishandled = true
		case !kept || !errors.Is(err, ErrNoReply):
			return err
		}
	}
}

func (c *Client) askOnce(ctx context.Context, m *dns.Msg, receive func(*exchange) error) error {
	if c.conn == nil {
		dialing, cancel := context.WithTimeout(ctx, c.Timeout)
		defer cancel()
		conn, err := c.Dial(dialing)
		if err != nil && dialing.Err() != nil {
			return fmt.Errorf("%w: no connection within %s", ErrTimeout, c.Timeout)
		}
		if err != nil {
			return err
		}
		c.conn = conn
	}
	conn := c.conn
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	e, packed, err := newExchange(m, c.Origin, c.Key)
	if err != nil {
		return err
	}
	_ = conn.SetWriteDeadline(time.Now().Add(c.Timeout)) // If this fails, so does Write.
	if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...)); err != nil {
		return fmt.Errorf("%w: %w", ErrNoReply, err)
	}
	err = receive(e)
	c.heard = e.messages
	return err
}

// read returns the next message, which is valid until the next call.
func (c *Client) read(wait time.Duration) ([]byte, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(wait)) // If this fails, so does Read.
	var length [2]byte
	_, err := io.ReadFull(c.conn, length[:])
	started := err == nil
	n := int(binary.BigEndian.Uint16(length[:]))
	if started {
		if cap(c.buf) < n {
			c.buf = make([]byte, n)
		}
		_, err = io.ReadFull(c.conn, c.buf[:n])
	}
	switch {
	case err == nil:
		return c.buf[:n], nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("%w: no whole message within %s", ErrTimeout, c.Timeout)
	case started:
		return nil, errors.New("the connection was closed in the middle of a message")
	case errors.Is(err, io.EOF):
		return nil, ErrNoReply
	}
	return nil, fmt.Errorf("%w: %w", ErrNoReply, err)
}
