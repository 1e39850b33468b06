package xfr

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// Peer talks to one secondary about one zone, over UDP.
type Peer struct {
	Dial    func(context.Context) (net.Conn, error)
	Origin  dnsname.Name
	Key     *Key
	Timeout time.Duration
}

// Notify sends one NOTIFY for v, and waits for its acknowledgement.
func (p Peer) Notify(ctx context.Context, v *zone.Version) error {
	m := question(p.Origin, dns.TypeSOA)
	m.Opcode, m.Authoritative, m.Compress = dns.OpcodeNotify, true, true
	m.Answer = []dns.RR{record.RR(p.Origin.String(), dns.TypeSOA, v.SOARecord().TTL, string(v.SOA()))}
	// The SOA is only a hint (RFC 1996 section 3.7), and may not crowd out the signature.
	if m.Len() > dns.MinMsgSize/2 {
		m.Answer = nil
	}
	return p.ask(ctx, m, func(e *exchange, msg []byte) error {
		return e.take(msg, func(record.Wire) error { return nil })
	})
}

// Serial asks which version the secondary serves.
func (p Peer) Serial(ctx context.Context) (serial uint32, err error) {
	err = p.ask(ctx, question(p.Origin, dns.TypeSOA), func(e *exchange, msg []byte) (err error) {
		if serial, err = e.serial(msg); err == nil && !e.authoritative {
			return errors.New("the reply is not authoritative")
		}
		return err
	})
	return serial, err
}

func (p Peer) ask(ctx context.Context, m *dns.Msg, take func(*exchange, []byte) error) error {
	e, packed, err := newExchange(m, p.Origin, p.Key)
	if err != nil {
		return err
	}
	conn, err := p.Dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(p.Timeout)) // If this fails, so does Write.
	if _, err := conn.Write(packed); err != nil {
		return err
	}
	for buf := make([]byte, 2048); ; {
		n, err := conn.Read(buf)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("%w: no reply within %s", ErrTimeout, p.Timeout)
		case err != nil:
			return err
		case e.answers(buf[:n]):
			return take(e, buf[:n])
		}
	}
}
