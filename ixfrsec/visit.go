package ixfrsec

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/xfr"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// visit is one refresh from one primary.
type visit struct {
	attempt
	source  *primarySource
	c       *Config
	primary Primary
	// anotherAnswered leaves this primary little time to show a newer serial.
	anotherAnswered bool
	// lastResort says that no primary has our serial, and that this one has the highest.
	lastResort bool

	client xfr.Client
	// leave gives up the room at the primary. It is nil once it has.
	leave func()
	// offered is the serial that the primary has shown.
	offered *uint32
	// lowerSerial is set if that was below ours.
	lowerSerial *uint32
}

func (v *visit) run() error {
	ctx, peer := v.ctx, v.primary.Address
	if v.anotherAnswered {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, furtherPrimaryTimeout)
		defer cancel()
	}
	transfers := v.c.Limits.transfersIn
	if v.ticket != nil && v.ticket.Admits(transfers, peer) {
		v.leave = v.ticket.Return
	} else {
		v.ticket.Return()
		if err := transfers.Enter(ctx, peer); err != nil {
			return v.failed("refresh", err)
		}
		v.leave = func() { transfers.Leave(peer) }
	}
	var notified time.Time
	if _, ok := v.notifiers[peer]; ok {
		notified = v.dueAt
	}
	if transfers.KeepsTimingOut(peer, notified) && !v.asked {
		v.leave()
		return v.failed("refresh", errSkipped)
	}
	v.client = xfr.Client{
		Dial: v.dial, Origin: v.source.origin, Key: v.primary.Key.wire(), Limits: v.c.sizeLimits(),
		Timeout: v.c.Timeout,
	}
	if v.passesConnections() {
		v.client.Adopt(v.c.Limits.spares.take(route{v.c, v.primary}))
	}
	err := v.update(ctx)
	v.hangUp(err)
	return err
}

// passesConnections is false for a primary that is given by name, since each zone
// learns its address by dialling it.
func (v *visit) passesConnections() bool {
	_, err := netip.ParseAddrPort(v.primary.Address)
	return err == nil && v.c.sharing.passesConnections()
}

// hangUp makes room at the primary, unless that is done. err is how the talk ended.
func (v *visit) hangUp(err error) {
	if v.leave == nil {
		return
	}
	limits, peer := v.c.Limits, v.primary.Address
	if !v.anotherAnswered {
		limits.transfersIn.NoteReply(peer, !errors.Is(err, xfr.ErrTimeout))
	}
	if v.client.Mishandled {
		v.c.sharing.dialAnew.Store(true)
	}
	if err == nil && v.passesConnections() && limits.transfersIn.HasWaiting(peer) {
		if conn := v.client.Release(); conn != nil {
			limits.spares.put(route{v.c, v.primary}, conn)
		}
	}
	v.client.Close()
	v.leave()
	v.leave = nil
}

// update gives the SOA query, which is all that most visits need, its own ctx.
func (v *visit) update(ctx context.Context) error {
	held := v.source.held.Load().Version
	if held == nil || v.force || v.lastResort {
		return v.axfr("AXFR")
	}
	r, authoritative, err := v.client.SOA(ctx)
	switch {
	case v.unconfirmed && (refusesQueries(err) || err == nil && (!authoritative || !isLower(r.Serial, held))):
		if err == nil && authoritative {
			v.offered = &r.Serial
		}
		return v.axfr("AXFR")
	case refusesQueries(err):
		err = v.ixfr(held) // IXFR tells the serial too.
	case err != nil:
		return v.failed("SOA", err)
	case authoritative && !record.Newer(r.Serial, held.Serial()):
		err = v.failed("SOA", v.accept(r, "SOA"))
	default:
		if authoritative {
			v.offered = &r.Serial
		}
		err = v.ixfr(held)
	}
	// After the IXFR, so that what a checkpoint finds is drift and not news.
	if err == nil && !time.Now().Before(v.source.checkpointDue(v.c)) {
		return v.axfr("checkpoint")
	}
	return err
}

// refusesQueries reports whether a primary may allow transfers although an SOA
// query ended with err. A hidden primary often does.
func refusesQueries(err error) bool {
	refusal, ok := errors.AsType[*xfr.RcodeError](err)
	return ok && refusal.ByPolicy() || errors.Is(err, xfr.ErrNoSOA)
}

func (v *visit) failed(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s from %s: %w", what, v.primary, err)
}

func (v *visit) ixfr(held *zone.Version) error {
	s := v.source
	r, err := v.client.Transfer(v.ctx, held)
	if err == nil && r.Deltas != nil && s.held.Load().Drifted {
		// Our serial has stood for two contents, and the delta may start from the other one.
		v.offered = &r.Serial
		return v.axfr("AXFR")
	}
	if err == nil {
		if err = v.accept(r, "IXFR"); r.Deltas == nil || err == nil || errors.Is(err, errStore) {
			s.brokenIXFRs = 0
			return v.failed("IXFR", err)
		}
	} else if !failsAgain(err) {
		// A cut or a stall may be chance, so IXFR gets one more try.
		if s.brokenIXFRs++; s.brokenIXFRs < 2 || v.ctx.Err() != nil {
			return v.failed("IXFR", err)
		}
	}
	s.brokenIXFRs = 0
	v.source.warnf("%v; falling back to AXFR", v.failed("IXFR", err))
	v.source.count(&v.source.counters.Fallbacks)
	return v.axfr("AXFR")
}

// failsAgain reports whether the same IXFR would fail again.
func failsAgain(err error) bool {
	_, refused := errors.AsType[*xfr.RcodeError](err)
	return refused || slices.ContainsFunc(
		[]error{zone.ErrMisfit, xfr.ErrLoneSOA, xfr.ErrNoReply, xfr.ErrMalformed, xfr.ErrTooLarge},
		func(cause error) bool { return errors.Is(err, cause) })
}

func (v *visit) axfr(what string) error {
	r, err := v.client.Transfer(v.ctx, nil)
	if err != nil {
		return v.failed(what, err)
	}
	// The primary need not wait for our disk, where many first copies can share a sync.
	if v.c.Directory != nil && v.source.held.Load().Version == nil && r.Zone.Bytes() <= store.SmallBytes {
		if err := v.c.Limits.firstCopies.Enter(v.ctx, ""); err != nil {
			return v.failed(what, err)
		}
		defer v.c.Limits.firstCopies.Leave("")
		v.hangUp(nil)
	}
	return v.failed(what, v.accept(r, what))
}

func isLower(serial uint32, held *zone.Version) bool {
	return held != nil && serial != held.Serial() && !record.Newer(serial, held.Serial())
}

// accept commits what the primary said.
func (v *visit) accept(r xfr.Result, what string) (err error) {
	s, held := v.source, v.source.held.Load().Version
	follows := v.force || v.lastResort && !isBehind(s.held.Load(), r.Zone)
	if isLower(r.Serial, held) && !follows {
		v.lowerSerial = &r.Serial
		return fmt.Errorf("its serial %d is lower than our %d and is not followed; raise it there, "+
			"or run \"dnskeel xfr retransfer\"", r.Serial, held.Serial())
	}
	v.offered = &r.Serial
	var ch change
	if r.Zone != nil {
		ch, err = replaced(held, r.Zone)
	} else {
		ch, err = applied(held, r.Deltas)
	}
	if err != nil {
		return err
	}
	life := lifetime(ch.version.SOA())
	if r.Expire != nil && ch.version.SOA().Expire() >= minExpire {
		life = min(life, time.Duration(*r.Expire)*time.Second) // RFC 7314 section 4
	}
	// Without the monotonic clock, which stands still while a machine sleeps.
	ch.expires = time.Now().Add(life).Round(0)
	if err := s.commit(v.c, ch, what+" from "+v.primary.String()); err != nil {
		return err
	}
	if err := ch.conflict(); err != nil && ch.version != held {
		s.warnf("%s from %s: %v; mend the zone there. A CNAME hides other data at its name", what, v.primary, err)
	}
	if r.Dropped > 0 {
		s.warnf("%s from %s: dropped %d records outside the zone", what, v.primary, r.Dropped)
	}
	if r.Zone != nil {
		s.count(&s.counters.FullIn)
	} else if r.Deltas != nil {
		s.count(&s.counters.IncrementalIn)
	}
	return nil
}

func (v *visit) dial(ctx context.Context) (net.Conn, error) {
	p := v.primary
	conn, err := v.c.Dial(ctx, "tcp", p.Address)
	if err != nil || p.TLS == nil {
		return conn, err
	}
	// RFC 9103 sections 7.1 and 7.2.
	config := p.TLS.Clone()
	config.MinVersion, config.NextProtos = tls.VersionTLS13, []string{"dot"}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(p.Address)
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	if remote, err := netip.ParseAddrPort(conn.RemoteAddr().String()); err == nil {
		v.source.inbox.learn(p.Address, remote.Addr())
	}
	return secure, nil
}
