// Package lifecycle carries state across reloads. During one the old and the
// new instance overlap, and when it fails caddy drops the new instance without
// calling any of its callbacks, even if its OnStartup has run.
package lifecycle

import (
	"slices"
	"sync"

	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// generation is one instance's callbacks.
type generation struct {
	live []func()

	mu      sync.Mutex
	cleanup []func()
}

// OnLive runs f once the instance has no rival: at the first start just
// before it listens, and on a reload once the old instance has stopped, shortly
// after the new one began to serve. It never runs for a reload that fails, so
// it is the place to change what the old instance shares. It runs before the
// old instance's cleanups.
func OnLive(c *caddy.Controller, f func()) {
	g := generationOf(c)
	if compat.IsReload() {
		g.live = append(g.live, f)
	} else {
		compat.AfterAllStartups(c, f)
	}
}

// OnServing is OnLive, but at the first start f runs only once the listeners are
// open, since a busy port still ends the process. It is the place to write to disk.
func OnServing(c *caddy.Controller, f func()) {
	if compat.IsReload() {
		OnLive(c, f)
	} else {
		compat.AfterListening(c, f)
	}
}

// Cleanup runs f once, when the instance ends: it was replaced, its reload
// failed, or the process is shutting down. Later cleanups run first. Call it
// from setup or from OnStartup.
func Cleanup(c *caddy.Controller, f func()) {
	g := generationOf(c)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.cleanup = append(g.cleanup, f)
}

type instanceKey[T any] struct{}

// PerInstance returns the one *T that all server blocks of c's instance share.
// The first caller gets created set.
func PerInstance[T any](c *caddy.Controller) (value *T, created bool) {
	if v, ok := c.Get(instanceKey[T]{}).(*T); ok {
		return v, false
	}
	value = new(T)
	c.Set(instanceKey[T]{}, value)
	return value, true
}

func generationOf(c *caddy.Controller) *generation {
	g, created := PerInstance[generation](c)
	if !created {
		return g
	}
	c.OnStartup(func() error { compat.GuardReloads(); return nil })
	c.OnShutdown(func() error { g.end(); return nil })
	if compat.IsReload() {
		compat.OnReloadOutcome(g.begin, g.end)
	}
	return g
}

func (g *generation) begin() {
	for _, f := range g.live {
		f()
	}
}

func (g *generation) end() {
	g.mu.Lock()
	cleanup := g.cleanup
	g.cleanup = nil
	g.mu.Unlock()
	for _, f := range slices.Backward(cleanup) {
		f()
	}
}
