package ixfrsec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// ErrClosed is returned by a Zone that has been closed.
var ErrClosed = errors.New("the zone is no longer served")

// Zone is one zone and what keeps it current. It is safe for
// concurrent use, and Answer takes no lock.
type Zone struct {
	*common
	history   *history
	scheduler *scheduler
	notifier  *notifier
	closing   sync.Mutex
}

// Open loads what is stored of the zone, and starts to keep it current. A
// database that cannot be read is no error here: it shows in Status.
func Open(c Config) (*Zone, error) { return open(c, nil, true) }

// Fork is Open for a zone that moves to another Directory or Variant. It starts
// from what z holds, unless its Directory has something newer. z carries on.
func (z *Zone) Fork(c Config) (*Zone, error) { return open(c, []*Zone{z}, true) }

// Prepare is Open for a server whose start may yet fail. The zone serves its zone
// file, or the best of what is stored and what the zones in from hold. It writes
// nothing and sends nothing until Start.
func Prepare(c Config, from ...*Zone) (*Zone, error) { return open(c, from, false) }

func open(c Config, from []*Zone, start bool) (*Zone, error) {
	origin, err := c.complete()
	if err != nil {
		return nil, err
	}
	return openWith(&c, origin, from, start)
}

// openWith keeps c, which is complete and may be that of other zones too.
func openWith(c *Config, origin dnsname.Name, from []*Zone, start bool) (*Zone, error) {
	state, err := startingState(c, origin, from)
	if err != nil {
		return nil, err
	}
	z := &Zone{common: &common{origin: origin, counters: new(Counters)}}
	z.config.Store(c)
	h := &history{common: z.common, database: database{common: z.common}}
	z.history, z.scheduler = h, newScheduler(h)
	z.notifier = &notifier{common: z.common, history: h, quietUntil: time.Now().Add(startupQuiet)}
	h.onPublish, z.wakeUp = z.notifier.announce, z.scheduler.alarm.Ring
	h.held.Store(state)
	h.tracker.reconfigure(c)
	_ = h.restore(c) // The first attempt tries again, and reports it.
	if s := h.held.Load(); s.Version != nil && len(c.Primaries) > 0 && !expired(s) {
		z.scheduler.setReady()
	}
	z.started.Store(start)
	z.wakeUp()
	return z, nil
}

// nothingHeld is the state of every zone that is yet to be loaded.
var nothingHeld = new(store.State)

func startingState(c *Config, origin dnsname.Name, from []*Zone) (*store.State, error) {
	var best *store.State
	for _, z := range from {
		if z.origin != origin {
			return nil, fmt.Errorf("%q is another zone than %s", origin.Display(), z.origin.Display())
		}
		if s := *z.history.held.Load(); s.Version != nil {
			s.Owner = new(*s.Owner)
			s.Owner.View = c.owner.View
			fitExpiry(c, &s)
			best = store.Better(*c.owner, best, &s)
		}
	}
	return cmp.Or(best, nothingHeld), nil
}

// Start lets a zone from Prepare store its data, follow its source and send NOTIFY.
func (z *Zone) Start() {
	if !z.started.Swap(true) {
		z.wakeUp()
	}
}

// Reconfigure puts c in force and checks the zone's source. Origin cannot change.
// The data stays in service. If it is not c's own (see Owns), the whole zone is
// taken from the new source, and replaces it whatever its serial.
func (z *Zone) Reconfigure(c Config) error {
	c.Limits = cmp.Or(c.Limits, z.config.Load().Limits)
	origin, err := c.complete()
	if err != nil {
		return err
	}
	if origin != z.origin {
		return errors.New("the origin of an open zone cannot change")
	}
	z.putInForce(&c)
	return nil
}

func (z *Zone) putInForce(c *Config) {
	old := z.config.Load()
	if z.history.reconfigure(c) {
		z.notifier.announce()
	}
	z.scheduler.reconfigured.Store(true)
	if c.Directory != old.Directory || !c.owner.Equal(*old.owner) {
		z.scheduler.unsettle()
	}
	z.wakeUp()
}

// Settled returns a channel that is closed once the last Start or Reconfigure
// has taken effect on disk, or has failed to. A new zone file is served by then.
func (z *Zone) Settled() <-chan struct{} { return z.scheduler.whenSettled() }

// Close stops all work on the zone, and waits for it to end.
func (z *Zone) Close() { _ = z.close(false) }

// Remove closes the zone and deletes its databases.
func (z *Zone) Remove() error { return z.close(true) }

func (z *Zone) close(remove bool) (err error) {
	z.stop()
	z.scheduler.halt()
	z.workers.Wait()
	z.scheduler.setReady()
	z.closing.Lock()
	defer z.closing.Unlock()
	z.scheduler.unqueue()
	d := &z.history.database
	if !remove {
		d.saveFailure.Store(nil) // It is the last chance.
		d.save(z.history.held.Load())
		d.detach()
		return nil
	}
	// After Close the file has to be found again.
	c, held := z.config.Load(), z.history.held.Load()
	if _, err = d.attach(c, held); err == nil && d.writable() {
		if !ofAnotherView(c, held) {
			err = d.file.Remove()
		}
		d.file.Release()
		q := c.query(z.origin)
		err = errors.Join(err, c.Directory.dir.RemoveSpare(q), c.Directory.dir.Disown(q))
	}
	d.detach()
	return err
}

// Refresh checks the source now, and returns once what is new there is served.
func (z *Zone) Refresh(ctx context.Context) error { return z.scheduler.command(ctx, false) }

// Retransfer fetches or reads the whole zone and serves it, even if its serial
// is not higher than ours.
func (z *Zone) Retransfer(ctx context.Context) error { return z.scheduler.command(ctx, true) }

// Origin returns the zone's name in lower case, with the final dot.
func (z *Zone) Origin() string { return z.origin.String() }

// Ready is closed once the zone is loaded or has failed its first attempt.
func (z *Zone) Ready() <-chan struct{} { return z.scheduler.whenReady() }

// Changed returns a channel that is closed when the next version is served.
func (z *Zone) Changed() <-chan struct{} { return z.history.nextVersion() }

// Records yields the current version, if there is one.
func (z *Zone) Records() iter.Seq[dns.RR] { return records(z.history.held.Load().Version) }

func records(v *zone.Version) iter.Seq[dns.RR] {
	return func(yield func(dns.RR) bool) {
		if v == nil {
			return
		}
		for n := range v.Nodes() {
			owner := n.Owner(v.Origin())
			for r := range n.RRs().All() {
				if !yield(record.RR(owner, r.Type, r.TTL, r.Data)) {
					return
				}
			}
		}
	}
}
