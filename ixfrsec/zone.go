package ixfrsec

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// ErrClosed is returned by a Zone that has been closed.
var ErrClosed = errors.New("the zone is no longer served")

// Zone is one zone and the goroutine that keeps it current. It is safe for
// concurrent use, and Answer takes no lock.
type Zone struct {
	*common
	history   *history
	inbox     inbox
	scheduler *scheduler
	notifier  *notifier
}

// Open loads what is stored of the zone, and starts to keep it current. A
// database that cannot be read is no error here: it shows in Status.
func Open(c Config) (*Zone, error) { return open(c, &store.State{}) }

// Fork is Open for a zone that moves to another Directory or Variant. It starts
// from what z holds, so nothing is transferred again. z carries on.
func (z *Zone) Fork(c Config) (*Zone, error) {
	if dnsname.Of(c.Origin) != z.origin {
		return nil, fmt.Errorf("%q is another zone than %s", c.Origin, z.origin.Display())
	}
	return open(c, z.history.held.Load())
}

func open(c Config, from *store.State) (*Zone, error) {
	origin, err := c.complete()
	if err != nil {
		return nil, err
	}
	z := &Zone{common: newCommon(origin, &c)}
	h := &history{common: z.common, database: database{common: z.common}, changed: make(chan struct{})}
	z.history, z.scheduler = h, newScheduler(h, &z.inbox)
	z.notifier = &notifier{common: z.common, history: h, quietUntil: time.Now().Add(startupQuiet)}
	h.onPublish = z.notifier.announce
	h.held.Store(from)
	h.tracker.reconfigure(&c)
	if c.Directory != nil {
		h.database.file = c.Directory.file(origin, c.Variant)
		h.database.unread = from.Version == nil
	}
	_ = h.restore() // the first attempt tries again, and reports it
	if s := h.held.Load(); s.Version != nil {
		if len(c.Primaries) > 0 && !expired(s) {
			z.scheduler.setReady()
		}
		z.notifier.announce()
	}
	z.spawn(z.scheduler.run)
	return z, nil
}

// Reconfigure puts c in force and checks the zone's source, keeping the data.
// Origin, Directory and Variant cannot change.
func (z *Zone) Reconfigure(c Config) error {
	origin, err := c.complete()
	if err != nil {
		return err
	}
	if old := z.config.Load(); origin != z.origin || c.Directory != old.Directory || c.Variant != old.Variant {
		return errors.New("the origin, directory and variant of an open zone cannot change")
	}
	if z.history.reconfigure(&c) {
		z.notifier.announce()
	}
	z.scheduler.reconfigured.Store(true)
	z.wakeUp()
	return nil
}

// Refresh checks the source now, and returns once what is new there is served.
func (z *Zone) Refresh(ctx context.Context) error { return z.scheduler.command(ctx, false) }

// Retransfer fetches or reads the whole zone and serves it, even if its serial
// is not higher than ours.
func (z *Zone) Retransfer(ctx context.Context) error { return z.scheduler.command(ctx, true) }

// Close stops all work on the zone, and waits for it to end.
func (z *Zone) Close() {
	z.stop()
	z.scheduler.setReady()
}

// Remove closes the zone and deletes its database.
func (z *Zone) Remove() error {
	z.Close()
	if z.history.database.file == nil {
		return nil
	}
	return z.history.database.file.Remove()
}

// Origin returns the zone's name in lower case, with the final dot.
func (z *Zone) Origin() string { return z.origin.String() }

// Ready is closed once the zone is loaded or has failed its first attempt.
func (z *Zone) Ready() <-chan struct{} { return z.scheduler.ready }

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
