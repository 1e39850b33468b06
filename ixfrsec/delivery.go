package ixfrsec

import (
	"net/netip"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// Each replica of a plugin such as kubernetes makes its own serials, so one
// serial can stand for different content on different replicas. A secondary
// that reaches them through one address must not get a delta from a version
// that another replica sent it. So a zone with a Config.Source remembers which
// versions it has sent to whom, and sends the whole zone to all others.

// maxDeliveries bounds that memory. A client that drops out gets the whole zone.
const maxDeliveries = 4096

// delivery is a version that was sent to a client.
type delivery struct {
	addr   netip.Addr
	key    string
	serial uint32
}

func deliveryTo(client Client, serial uint32) delivery {
	d := delivery{addr: plain(client.Addr), serial: serial}
	if client.Key != nil {
		d.key = client.Key.Name()
	}
	return d
}

func (h *history) noteDelivery(client Client, v *zone.Version) {
	h.mu.Lock()
	defer h.mu.Unlock()
	// A datagram may be lost, and then fetched from another replica.
	if client.UDPSize > 0 {
		return
	}
	if h.delivered == nil {
		h.delivered, _ = simplelru.NewLRU[delivery, struct{}](maxDeliveries, nil) // The size is valid.
	}
	h.delivered.Add(deliveryTo(client, v.Serial()), struct{}{})
}

func (h *history) wasDelivered(client Client, serial uint32) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.delivered != nil && h.delivered.Contains(deliveryTo(client, serial))
}
