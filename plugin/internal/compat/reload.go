package compat

import (
	"net"
	"runtime"
	"slices"
	"sync"

	"github.com/coredns/caddy"
)

// IsReload reports whether the Corefile that is being set up replaces a running
// one. caddy lists an instance from the moment that its setup begins.
func IsReload() bool { return len(caddy.Instances()) > 1 }

// reload is the one that is under way. caddy runs one at a time.
var reload struct {
	sync.Mutex
	// old is the instance whose callbacks have been edited.
	old               *caddy.Instance
	succeeded, failed func()
}

// OnReloadOutcome runs one of two functions when the reload that is under way
// ends. succeeded runs after the old instance has stopped serving, and before
// its own OnShutdown callbacks. Only the old instance hears how a reload went,
// so its callbacks are edited. A second call in one reload replaces the first.
func OnReloadOutcome(succeeded, failed func()) {
	running := caddy.Instances()
	old, next := running[len(running)-2], running[len(running)-1]

	reload.Lock()
	defer reload.Unlock()
	reload.succeeded, reload.failed = succeeded, func() {
		// caddy leaves the listeners of health, ready and prometheus running. These stop them.
		abandoned.Store(next)
		defer abandoned.Store(nil)
		for _, stop := range next.OnRestart {
			_ = stop() // The reload has failed already.
		}
		closeSockets(next)
		failed()
	}
	if reload.old != old {
		reload.old = old
		old.OnRestartFailed = slices.Insert(old.OnRestartFailed, 0, func() error { return endReload(false) })
		old.OnShutdown = slices.Insert(old.OnShutdown, 0, func() error {
			// If it is still listed, it was not replaced: the process is shutting down.
			if slices.Contains(caddy.Instances(), old) {
				return nil
			}
			return endReload(true)
		})
	}
}

// closeSockets closes what caddy opened before it met a busy port. Nobody reads those sockets,
// and through SO_REUSEPORT they would take queries from a later instance.
func closeSockets(failed *caddy.Instance) {
	for _, s := range failed.Servers() {
		private := fieldsOf(&s)
		if listener := *field[net.Listener](private, "listener"); listener != nil {
			_ = listener.Close()
		}
		if packets := *field[net.PacketConn](private, "packet"); packets != nil {
			_ = packets.Close()
		}
	}
	// If only a UDP port was busy, caddy has dropped its TCP listener, which the collector closes.
	go runtime.GC()
}

func endReload(succeeded bool) error {
	reload.Lock()
	outcome := reload.failed
	if succeeded {
		outcome, reload.old = reload.succeeded, nil
	}
	reload.succeeded, reload.failed = nil, nil
	reload.Unlock()
	if outcome != nil {
		outcome()
	}
	return nil
}

// AfterAllStartups runs f at a first start, behind every OnStartup callback and
// before the listeners are opened.
func AfterAllStartups(c *caddy.Controller, f func()) {
	register := func() error {
		c.OnStartup(func() error { f(); return nil })
		return nil
	}
	if caddy.IsUpgrade() { // caddy then skips OnFirstStartup.
		_ = register()
	} else {
		c.OnFirstStartup(register)
	}
}

// afterListening holds what to run when a first start has opened its listeners.
type afterListening struct{ callbacks []func() }

func init() {
	// SIGUSR1 drops all hooks, but a reload does not need this one.
	caddy.RegisterEventHook("dnskeel", func(event caddy.EventName, info any) error {
		if instance, ok := info.(*caddy.Instance); ok && event == caddy.InstanceStartupEvent {
			instance.StorageMu.RLock()
			after, _ := instance.Storage[(*afterListening)(nil)].(*afterListening)
			instance.StorageMu.RUnlock()
			for i := 0; after != nil && i < len(after.callbacks); i++ {
				after.callbacks[i]()
			}
		}
		return nil
	})
}

// AfterListening runs f at a first start, once nothing can fail it any more.
func AfterListening(c *caddy.Controller, f func()) {
	after, _ := c.Get((*afterListening)(nil)).(*afterListening)
	if after == nil {
		after = new(afterListening)
		c.Set((*afterListening)(nil), after)
	}
	after.callbacks = append(after.callbacks, f)
}
