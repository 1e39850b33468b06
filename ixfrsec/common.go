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
// its NOTIFYs, its log and its counters.
type common struct {
	origin dnsname.Name
	config atomic.Pointer[Config]

	inbox inbox
	// wakeUp makes the scheduler look at what has changed.
	wakeUp func()

	// life is made when it is first needed, which for most secondaries is never.
	life    *life
	workers sync.WaitGroup
	// mu guards life and counters. It also orders enlist and stop, so that no work starts after stop.
	mu sync.Mutex
	// started is set once the zone may write to disk and send to the network.
	started, closed atomic.Bool

	// counters lies apart, where the garbage collector need not read it.
	counters *Counters
}

type life struct {
	ctx    context.Context
	cancel context.CancelFunc
}

// untilClosed returns a context that ends when the zone is closed.
func (z *common) untilClosed() context.Context {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.life == nil {
		z.life = new(life)
		z.life.ctx, z.life.cancel = context.WithCancel(context.Background())
	}
	if z.closed.Load() {
		z.life.cancel()
	}
	return z.life.ctx
}

// enlist adds one to the workers, unless the zone is closed.
func (z *common) enlist() bool {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.closed.Load() {
		return false
	}
	z.workers.Add(1)
	return true
}

// spawn runs f on a goroutine that Close waits for, unless the zone is closed.
func (z *common) spawn(f func()) {
	if z.enlist() {
		go func() {
			defer z.workers.Done()
			f()
		}()
	}
}

func (z *common) stop() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.closed.Store(true)
	if z.life != nil {
		z.life.cancel()
	}
}

func (z *common) isStarted() bool { return z.started.Load() }

// count adds one to a field of z.counters.
func (z *common) count(counter *uint64) {
	z.mu.Lock()
	defer z.mu.Unlock()
	*counter++
}

func (z *common) counts() Counters {
	z.mu.Lock()
	defer z.mu.Unlock()
	return *z.counters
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
