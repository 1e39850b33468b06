package ixfrsec

import (
	"time"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
)

// This file is how transfers and NOTIFYs tell the history about secondaries.

// isListed reports whether the client is one of Config.Secondaries.
func (h *history) isListed(client Client) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.tracker.listedAs(client) != nil
}

// recipient is a secondary to notify, with its address and key at one moment.
type recipient struct {
	Secondary
	follower *follower
}

// recipients returns the secondaries that are tracked now.
func (h *history) recipients() (all []recipient) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if v := h.held.Load().Version; v != nil {
		h.tracker.lapse(v)
	}
	for _, f := range h.tracker.followers {
		all = append(all, recipient{f.Secondary, f})
	}
	return all
}

// noteNotify records how a NOTIFY ended, and reports whether the last ended otherwise.
func (h *history) noteNotify(f *follower, err error) (differs bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	last := f.notifyErr
	f.notifyErr = ""
	if err != nil {
		f.notifyErr = err.Error()
	}
	return f.notifyErr != last
}

// noteRequest records a request, and returns who made it, or nil.
func (h *history) noteRequest(client Client, p plan, has uint32, incremental bool) *follower {
	h.mu.Lock()
	defer h.mu.Unlock()
	f, current := h.tracker.identify(h.config.Load(), client), p.Version.Serial()
	switch {
	case f == nil:
		return nil
	case incremental && (has != 0 || p.Since(0) >= 0):
		// Neither a datagram that anyone could forge, nor a serial that we never
		// had, proves that it holds our version.
		f.has(has, h.held.Load())
		if !client.forgeable() && !record.Newer(has, current) {
			f.shown = &has
		}
	case !f.listed && f.shown == nil:
		f.shown = &current // It will need no older delta.
	}
	f.seen = time.Now()
	h.reap()
	return f
}

// noteSent records a transfer that was completed. f may be nil.
func (h *history) noteSent(f *follower, p plan) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if p.whole {
		h.count(&h.counters.FullOut)
	} else {
		h.count(&h.counters.IncrementalOut)
	}
	if f != nil {
		f.has(p.Version.Serial(), h.held.Load())
	}
}

// noteSerial takes the outcome of an SOA query, and reports whether f has caught up.
func (h *history) noteSerial(f *follower, serial uint32, err error) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := h.held.Load()
	if err == nil {
		f.has(serial, s)
		// Its transfer requests cannot be told from its neighbours', so this counts as proof.
		if len(h.tracker.listedAs(Client{Addr: f.Address.Addr(), Key: f.Key})) > 1 && s.Since(serial) >= 0 {
			f.shown = &serial
			h.reap()
		}
	}
	return f.behindSince.IsZero()
}

// snapshot returns the state, and copies of the followers that go with it.
func (h *history) snapshot() (*store.State, []follower) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.reap()
	followers := make([]follower, len(h.tracker.followers))
	for i, f := range h.tracker.followers {
		followers[i] = *f
	}
	return h.held.Load(), followers
}
