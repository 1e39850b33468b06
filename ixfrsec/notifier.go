package ixfrsec

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/xfr"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

const (
	// startupQuiet holds back the first NOTIFY until the caller's server listens.
	startupQuiet = 250 * time.Millisecond
	// notifyTries is the sends of one NOTIFY (RFC 1996 section 3.6).
	notifyTries   = 5
	notifyTimeout = time.Second
	// askedTries is the sends of a NOTIFY that somebody waits for.
	askedTries = 3
	// maxFollowUp is the longest wait between looks at a listed secondary that is behind.
	maxFollowUp = 5 * time.Minute
)

// notifier sends NOTIFY in rounds, one for each version that is still news.
type notifier struct {
	*common
	history *history

	mu         sync.Mutex
	pending    bool
	quietUntil time.Time
	// stopRound ends the last round.
	stopRound context.CancelFunc
}

// announce starts a round once NotifyInterval has passed since the last.
func (n *notifier) announce() {
	c := n.config.Load()
	nobody := len(n.history.recipients()) == 0 && c.Notify != NotifyNS && c.AlsoNotify == nil
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.pending || nobody && n.stopRound == nil || !n.isStarted() {
		return
	}
	n.pending = true
	wait := time.Until(n.quietUntil)
	n.spawn(func() {
		if pause(n.untilClosed(), wait) {
			n.round()
		}
	})
}

func (n *notifier) round() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stopRound != nil {
		n.stopRound()
	}
	n.pending, n.stopRound = false, nil
	c, s := n.config.Load(), n.history.held.Load()
	if c.Notify == NotifyOff || s.Version == nil || expired(s) {
		return
	}
	ctx, stop := context.WithCancel(n.untilClosed())
	n.stopRound, n.quietUntil = stop, time.Now().Add(c.NotifyInterval)

	tracked := n.history.recipients()
	for _, to := range tracked {
		n.spawn(func() { n.follow(ctx, to, s.Version) })
	}
	if c.Notify == NotifyNS {
		n.spawn(func() {
			for _, to := range n.otherNameServers(ctx, c, s.Version, tracked) {
				n.spawn(func() { _ = n.notify(ctx, to, s.Version, notifyTries) })
			}
		})
	}
	if c.AlsoNotify != nil {
		go alsoNotify(ctx, c)
	}
}

func alsoNotify(ctx context.Context, c *Config) {
	if c.Limits.alsoNotifies.Enter(ctx, "") == nil {
		defer c.Limits.alsoNotifies.Leave("")
		c.AlsoNotify()
	}
}

// otherNameServers returns the zone's name servers that are not among tracked.
func (n *notifier) otherNameServers(
	ctx context.Context, c *Config, v *zone.Version, tracked []recipient,
) (others []recipient) {
	seen := map[netip.AddrPort]bool{}
	for _, to := range tracked {
		seen[to.Address] = true
	}
	for _, addr := range n.nameServers(ctx, c, v) {
		if to := netip.AddrPortFrom(addr.Unmap(), c.NotifyPort); !seen[to] {
			seen[to] = true
			others = append(others, recipient{Secondary{Address: to}, new(follower)})
		}
	}
	return others
}

// nameServers returns the addresses of the notify set of RFC 1996 section 2.1.
func (n *notifier) nameServers(ctx context.Context, c *Config, v *zone.Version) (all []netip.Addr) {
	for ns := range v.Apex().RRs().Of(dns.TypeNS).All() {
		host := record.Fold(ns.Data)
		if host == record.Fold(v.SOA().Primary()) {
			continue
		}
		if key, inside := zone.KeyOf(host, n.origin); inside {
			for r := range v.Get(key).RRs().All() {
				if addr, ok := netip.AddrFromSlice([]byte(r.Data)); ok &&
					(r.Type == dns.TypeA || r.Type == dns.TypeAAAA) {
					all = append(all, addr)
				}
			}
			continue
		}
		if c.Limits.notifies.Enter(ctx, "lookup") != nil {
			return nil
		}
		found, err := c.LookupHost(ctx, dnsname.Name(host).String())
		c.Limits.notifies.Leave("lookup")
		if err != nil && ctx.Err() == nil {
			n.warnf("NOTIFY to %s: %v", dnsname.Name(host).Display(), err)
		}
		all = append(all, found...)
	}
	return all
}

// exchange runs one exchange with a secondary, when there is room for it.
func (n *notifier) exchange(ctx context.Context, to Secondary, do func(xfr.Peer) error) error {
	c, address := n.config.Load(), to.Address.String()
	if err := c.Limits.notifies.Enter(ctx, address); err != nil {
		return err
	}
	defer c.Limits.notifies.Leave(address)
	return do(xfr.Peer{
		Dial:   func(ctx context.Context) (net.Conn, error) { return c.Dial(ctx, "udp", address) },
		Origin: n.origin, Key: to.Key.wire(), Timeout: notifyTimeout,
	})
}

// notify sends NOTIFY until it is answered, or has been sent tries times. The
// error is also logged and shown in Status.
func (n *notifier) notify(ctx context.Context, to recipient, v *zone.Version, tries int) error {
	var err error
	for try := 1; ; try++ {
		began := time.Now()
		err = n.exchange(ctx, to.Secondary, func(p xfr.Peer) error {
			n.count(&n.counters.NotifiesOut)
			return p.Notify(ctx, v)
		})
		refusal, answered := errors.AsType[*xfr.RcodeError](err)
		if answered && refusal.Rcode == dns.RcodeNotImplemented {
			err = nil // RFC 1996 section 3.12
		}
		if err == nil || answered && refusal.Rcode != dns.RcodeServerFailure || try == tries {
			break
		}
		if !pause(ctx, backoff(try, maxFollowUp)-time.Since(began)) {
			return ctx.Err()
		}
	}
	if err != nil {
		n.count(&n.counters.NotifiesFailed)
	}
	if n.history.noteNotify(to.follower, err) && err != nil && ctx.Err() == nil {
		n.warnf("NOTIFY to %s: %v", to.Address, err)
	}
	return err
}

// follow notifies a secondary. If it is listed, follow then watches its serial
// until it has caught up: it may get the version elsewhere, or have it already,
// and we would never hear. While it stays behind it is notified again.
func (n *notifier) follow(ctx context.Context, to recipient, v *zone.Version) {
	_ = n.notify(ctx, to, v, notifyTries)
	for look := 1; to.follower.listed && pause(ctx, backoff(look, maxFollowUp)); look++ {
		var serial uint32
		err := n.exchange(ctx, to.Secondary, func(p xfr.Peer) (err error) {
			serial, err = p.Serial(ctx)
			return err
		})
		if n.history.noteSerial(to.follower, serial, err) {
			return
		}
		if err == nil && look > 3 && record.Newer(v.Serial(), serial) {
			_ = n.notify(ctx, to, v, notifyTries)
		}
	}
}

// NotifyOutcome is how a NOTIFY ended. Err is nil if it was acknowledged.
type NotifyOutcome struct {
	Address netip.AddrPort
	Err     error
}

// SendNotify notifies all who hear of new versions now, and waits for their replies.
// It calls Config.AlsoNotify too, whose outcome it does not learn.
func (z *Zone) SendNotify(ctx context.Context) ([]NotifyOutcome, error) {
	n, c, s := z.notifier, z.config.Load(), z.history.held.Load()
	switch {
	case c.Notify == NotifyOff:
		return nil, errors.New(`NOTIFY is turned off by "notify off"`)
	case s.Version == nil || expired(s) || !z.isStarted():
		return nil, errors.New("the zone is not loaded, or has expired")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(z.untilClosed(), cancel)()

	recipients := z.history.recipients()
	if c.Notify == NotifyNS {
		recipients = append(recipients, n.otherNameServers(ctx, c, s.Version, recipients)...)
	}
	if c.AlsoNotify != nil {
		go alsoNotify(z.untilClosed(), c)
	}
	outcomes := make([]NotifyOutcome, len(recipients))
	var sending sync.WaitGroup
	for i, to := range recipients {
		sending.Go(func() { outcomes[i] = NotifyOutcome{to.Address, n.notify(ctx, to, s.Version, askedTries)} })
	}
	sending.Wait()
	return outcomes, nil
}
