package ixfrsec

import (
	"net/netip"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// Each replica of a plugin such as dynupdate has its own data, so one serial can
// stand for different content on different replicas. A secondary that reaches
// them through one address must not get a delta from a version that another
// replica sent it. So a zone with a Config.Source remembers which versions it
// has sent to whom, and sends the whole zone to all others.

// maxDeliveries bounds that memory. A client that drops out gets the whole zone.
const maxDeliveries = 4096

// receiver is a client, as far as it can be told from others.
type receiver struct {
	addr netip.Addr
	key  string
}

func receiverOf(client Client) receiver {
	r := receiver{addr: plain(client.Addr)}
	if client.Key != nil {
		r.key = client.Key.Name()
	}
	return r
}

// delivery is a version that was sent to a client.
type delivery struct {
	receiver
	serial uint32
}

// deliveries is what a zone has sent since its history last broke. history.mu guards it.
type deliveries struct {
	// sent is true for a version that was sent in full over a stream. A datagram
	// may be lost, and the version then fetched from another replica.
	sent *simplelru.LRU[delivery, bool]
	// completeAfter is the serial above which sent lacks nothing. Versions up to it
	// may have been sent before a restart, or have dropped out.
	completeAfter uint32
	// roaming has the clients that are known to reach another replica too.
	roaming *simplelru.LRU[receiver, struct{}]
}

// restartDeliveries forgets what was sent before s. The caller holds mu.
func (h *history) restartDeliveries(s *store.State) {
	if h.deliveries == nil {
		h.deliveries = new(deliveries)
		h.deliveries.roaming, _ = simplelru.NewLRU[receiver, struct{}](maxDeliveries, nil) // The size is valid.
	}
	d := h.deliveries
	d.completeAfter = s.Version.Serial()
	d.sent, _ = simplelru.NewLRU(maxDeliveries, func(dropped delivery, _ bool) {
		if record.Newer(dropped.serial, d.completeAfter) {
			d.completeAfter = dropped.serial
		}
	})
}

// noteDelivery records that v is on its way to the client, or has arrived.
func (h *history) noteDelivery(client Client, v *zone.Version, arrived bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.deliveries == nil {
		h.restartDeliveries(h.held.Load())
	}
	d := delivery{receiverOf(client), v.Serial()}
	earlier, _ := h.deliveries.sent.Peek(d)
	h.deliveries.sent.Add(d, arrived || earlier)
}

// holdsOurs reports whether a client that shows serial has that version from us.
func (h *history) holdsOurs(client Client, s *store.State, serial uint32) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	d, from := h.deliveries, receiverOf(client)
	if d == nil {
		return false
	}
	arrived, sent := d.sent.Peek(delivery{from, serial})
	forgeable := client.UDPSize > 0 && client.Key == nil
	if !sent && !forgeable && s.Since(serial) >= 0 && record.Newer(serial, d.completeAfter) {
		d.roaming.Add(from, struct{}{})
	}
	_, roams := d.roaming.Get(from)
	return arrived && !roams
}
