package validate

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
)

const (
	// firstRefresh lets a start settle. Clients' queries usually fetch the keys sooner.
	firstRefresh   = time.Minute
	refreshTimeout = 30 * time.Second
)

// keyStates has each key_state by its path, and by its hold-down each one in memory. Blocks
// and reloads share them, so a hold-down runs on.
var keyStates lifecycle.Pool[*dnssec.KeyState]

// openKeyState returns the state that line names. line is nil without key_state.
func openKeyState(c *caddy.Controller, line *corefile.Line, holdDown time.Duration) (*dnssec.KeyState, error) {
	path := ""
	if line != nil {
		var err error
		if path, err = filepath.Abs(line.Path(0)); err != nil {
			return nil, line.Errorf("%w", err)
		}
	}
	state, err := keyStates.Acquire(c, cmp.Or(path, holdDown.String()), func() (state *dnssec.KeyState, err error) {
		if path == "" {
			state = new(dnssec.KeyState)
		} else if compat.IsCheck(c) {
			return dnssec.ReadKeyState(path)
		} else if state, err = dnssec.OpenKeyState(path); err != nil {
			return nil, err
		}
		state.Listen(logKeyEvent)
		return state, nil
	}, func(state *dnssec.KeyState) { _ = state.Close() }) // Each change was written as it came.
	if err != nil {
		return nil, line.Errorf("%w", err)
	}
	return state, nil
}

// adoptKeyStates keeps what a block has learnt when a reload changes where it is stored.
// A revocation holds for every block, but a key only after as long a hold-down as ours.
func (all *instance) adoptKeyStates(earlier *instance) {
	for _, old := range cmp.Or(earlier, new(instance)).handlers {
		for _, h := range all.handlers {
			sameBlock := compat.ShareListener(h.server, old.server) &&
				slices.ContainsFunc(h.zones, func(zone string) bool {
					return slices.Contains(old.zones, zone)
				})
			if h.keyState != old.keyState {
				h.keyState.Adopt(old.keyState, !sameBlock || old.holdDown < h.holdDown)
			}
		}
	}
}

func logKeyEvent(e dnssec.KeyEvent) {
	zone, tag := dnsname.Of(e.Key.Zone), e.Key.Tag
	switch {
	case e.Err != nil:
		keyStateErrors.Inc()
		log.Errorf("key_state cannot be written, so a restart would lose what has been learnt: %v", e.Err)
	case e.Dropped:
		log.Infof("%s: key %d was withdrawn during its hold-down", zone.Display(), tag)
	case e.Key.Status == dnssec.KeyPending:
		log.Infof("%s: key %d is new, and is trusted if it stays for the hold-down", zone.Display(), tag)
	case e.Key.Status == dnssec.KeyValid:
		log.Infof("%s: key %d is now a trust anchor", zone.Display(), tag)
	case e.Key.Status == dnssec.KeyRevoked:
		log.Warningf("%s: key %d is revoked, and is no longer a trust anchor", zone.Display(), tag)
	}
}

// anchorsInUse returns the anchored zones under which the block validates any name.
func (h *handler) anchorsInUse() []string {
	return slices.DeleteFunc(h.resolver.AnchorZones(), func(zone string) bool {
		anchor := dnsname.Of(zone)
		return !h.subtrees.Covers(anchor) && !slices.ContainsFunc(h.zones, func(validated string) bool {
			n := dnsname.Of(validated)
			for len(n) > 1 && !h.resolver.HasAnchor(n.String()) {
				n = n.Parent()
			}
			return n == anchor
		})
	})
}

// followRollovers refreshes the trust anchors' keys with no client asking (RFC 5011 section 2.3).
func (h *handler) followRollovers(c *caddy.Controller) {
	lifecycle.Cleanup(c, h.keyState.Listen(func(e dnssec.KeyEvent) {
		if e.Key.Status == dnssec.KeyRevoked && h.resolver.HasAnchor(e.Key.Zone) {
			h.resolver.Flush(e.Key.Zone)
		}
	}))
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	lifecycle.Cleanup(c, func() { stop(); running.Wait() })
	lifecycle.OnLive(c, func() {
		for _, zone := range h.anchorsInUse() {
			running.Go(func() {
				for wait := min(firstRefresh, h.holdDown/4); ; wait = h.refreshAnchor(ctx, zone) {
					select {
					case <-ctx.Done():
						return
					case <-time.After(wait):
					}
				}
			})
		}
	})
}

func (h *handler) refreshAnchor(running context.Context, zone string) (next time.Duration) {
	ctx, cancel := context.WithTimeout(running, refreshTimeout)
	defer cancel()
	next, verdict := h.resolver.RefreshAnchor(ctx, zone)
	if !verdict.Failed() {
		h.refreshProblems.Delete(zone)
	} else if running.Err() == nil {
		h.refreshProblems.Store(zone, verdict.Detail)
		anchorRefreshFailures.WithLabelValues(h.metrics.block, zone).Inc()
		if more, ok := h.failureLog.Allow("anchor " + zone); ok {
			log.Warningf("The keys of the trust anchor %s cannot be refreshed: %s%s", zone, verdict.Detail, more)
		}
	}
	return next
}

func (h *handler) refreshProblem(zone string) string {
	stored, _ := h.refreshProblems.Load(zone)
	problem, _ := stored.(string)
	return problem
}
