package compat

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	clog "github.com/coredns/coredns/plugin/pkg/log"
)

var (
	// loading orders our own reloads. turn is held by whichever reload is under way.
	loading sync.Mutex
	turn    = make(chan struct{}, 1)
	// abandoned is the instance of a failed reload, while its listeners are being stopped.
	abandoned    atomic.Pointer[caddy.Instance]
	errOvertaken = errors.New("another reload came first")
)

// GuardReloads makes reloads of the instance that is starting wait for each other. caddy would run those
// of a signal, the reload plugin and Reload all at once. Call it from OnStartup.
func GuardReloads() {
	if !hasHook(shutdownHook) { // SIGUSR1 drops all hooks.
		caddy.RegisterEventHook(shutdownHook, finishReloadFirst)
	}
	all := caddy.Instances()
	instance := all[len(all)-1]
	// After a reload that failed, dnstap closes a channel twice.
	for _, callbacks := range [][]func() error{instance.OnRestart, instance.OnFinalShutdown} {
		for i, callback := range callbacks {
			callbacks[i] = func() error {
				defer func() {
					if r := recover(); r != nil {
						clog.Warningf("A plugin panicked while it was being stopped: %v", r)
					}
				}()
				return callback()
			}
		}
	}
	var holds, replaced atomic.Bool
	release := func() error {
		if holds.Swap(false) {
			<-turn
		}
		return nil
	}
	instance.OnRestart = slices.Insert(instance.OnRestart, 0, func() error {
		if abandoned.Load() == instance {
			return nil
		}
		turn <- struct{}{}
		if replaced.Load() {
			<-turn
			go reloadAgain()
			return errOvertaken
		}
		holds.Store(true)
		return nil
	})
	instance.OnRestartFailed = append(instance.OnRestartFailed, release)
	instance.OnShutdown = append(instance.OnShutdown, func() error {
		// A reload that has waited fails now, and must not start our listeners again.
		replaced.Store(true)
		instance.OnRestartFailed = nil
		return release()
	})
}

const shutdownHook = "dnskeel-shutdown"

func hasHook(name string) bool { return slices.Contains(caddy.ListPlugins()["event_hooks"], name) }

// finishReloadFirst holds a shutdown back until a reload has ended, and lets no other begin.
// caddy would stop an instance that is half set up.
func finishReloadFirst(event caddy.EventName, _ any) error {
	if event == caddy.ShutdownEvent {
		select {
		case turn <- struct{}{}:
		case <-time.After(15 * time.Second):
		}
	}
	return nil
}

// reloadAgain stands in for a reload that was overtaken, since its Corefile may be the newer one.
func reloadAgain() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := Reload(ctx); err != nil {
		clog.Errorf("The reload failed: %v", err)
	}
}

// WatcherHasStopped reports whether the Corefile names the reload plugin in vain. SIGUSR1
// drops the hook that starts it, and it never registers another.
func WatcherHasStopped() bool {
	running := caddy.Instances()
	if len(running) != 1 || hasHook("reload") {
		return false
	}
	blocks, _ := blocksOf(running[0].Caddyfile())
	return slices.ContainsFunc(blocks, func(b caddyfile.ServerBlock) bool { return b.Tokens["reload"] != nil })
}

// Reload loads the Corefile again, as the reload plugin does, and returns once it serves.
// The running instance must have called GuardReloads.
func Reload(ctx context.Context) error {
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if err := reloadOnce(); !errors.Is(err, errOvertaken) {
			return err
		}
	}
	return errOvertaken
}

func reloadOnce() error {
	loading.Lock()
	defer loading.Unlock()
	running := caddy.Instances()
	if len(running) != 1 {
		return errOvertaken
	}
	input, err := caddy.LoadCaddyfile("dns")
	if err == nil {
		err = refuseEmpty(input)
	}
	if err != nil {
		return err
	}
	next, err := running[0].Restart(input)
	switch {
	case errors.Is(err, errOvertaken):
		return err
	case err != nil:
		return withLine(input, errors.New(strings.TrimPrefix(err.Error(), "starting with listener file descriptors: ")))
	case next == nil:
		return errors.New("a plugin panicked; see the log")
	}
	return nil
}

// SyntaxError reads the running Corefile's file again. The reload plugin only logs a
// mistake of this kind, and tries no reload.
func SyntaxError() error {
	running := caddy.Instances()
	if len(running) != 1 {
		return nil
	}
	path := running[0].Caddyfile().Path()
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = caddyfile.Parse(path, bytes.NewReader(text), caddy.ValidDirectives("dns"))
	}
	return err
}
