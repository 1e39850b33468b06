package ixfrsec

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// common is what all parts of a Zone use: its name and Config, its goroutines,
// its log and its counters.
type common struct {
	origin dnsname.Name
	config atomic.Pointer[Config]

	// ctx ends when the zone is closed.
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
	// spawning orders spawn and stop, so that no goroutine starts after stop.
	spawning sync.Mutex
	wake     chan struct{}
	// started is closed once the zone may write to disk and send to the network.
	started chan struct{}

	counting sync.Mutex
	counters Counters
}

func newCommon(origin dnsname.Name, c *Config) *common {
	z := &common{origin: origin, wake: make(chan struct{}, 1), started: make(chan struct{})}
	z.ctx, z.cancel = context.WithCancel(context.Background())
	z.config.Store(c)
	return z
}

// spawn runs f on a goroutine that stop waits for, unless the zone is closed.
func (z *common) spawn(f func()) {
	z.spawning.Lock()
	defer z.spawning.Unlock()
	if z.ctx.Err() == nil {
		z.workers.Go(f)
	}
}

func (z *common) stop() {
	z.spawning.Lock()
	z.cancel()
	z.spawning.Unlock()
	z.workers.Wait()
}

func (z *common) isStarted() bool {
	select {
	case <-z.started:
		return true
	default:
		return false
	}
}

// wakeUp makes the scheduler look at what has changed.
func (z *common) wakeUp() {
	select {
	case z.wake <- struct{}{}:
	default:
	}
}

// count adds one to a field of z.counters.
func (z *common) count(counter *uint64) {
	z.counting.Lock()
	defer z.counting.Unlock()
	*counter++
}

func (z *common) counts() Counters {
	z.counting.Lock()
	defer z.counting.Unlock()
	return z.counters
}

func (z *common) infof(format string, args ...any) {
	z.config.Load().Log.Infof("%s: %s", z.origin.Display(), fmt.Sprintf(format, args...))
}

func (z *common) warnf(format string, args ...any) {
	z.config.Load().Log.Warningf("%s: %s", z.origin.Display(), fmt.Sprintf(format, args...))
}

func (z *common) errorf(format string, args ...any) {
	z.config.Load().Log.Errorf("%s: %s", z.origin.Display(), fmt.Sprintf(format, args...))
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	if d <= 0 {
		return ctx.Err() == nil
	}
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// seconds reads one of the SOA's timers, with a floor of one second.
func seconds(n uint32) time.Duration { return time.Duration(max(1, n)) * time.Second }

// maxBackoff is the longest wait between attempts that no SOA times.
const maxBackoff = 10 * time.Second

// backoff doubles from one second, up to limit.
func backoff(failures int, limit time.Duration) time.Duration {
	return min(limit, time.Second<<min(max(0, failures-1), 30))
}
