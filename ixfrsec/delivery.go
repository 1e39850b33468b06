package ixfrsec

import (
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
)

// Each replica of a plugin such as dynupdate has its own data, so one serial can
// stand for different content on different replicas. A secondary that reaches
// them through one address must not get a delta from a version that another
// replica sent it. So DeltasToListed allows a delta only from the
// version that it last sent to that secondary. It must be a listed one, since
// any other address may stand for several, as it does behind NAT or a Service.

// deliveries is what a zone has sent to one follower. history.mu guards it.
type deliveries struct {
	// newest is a serial above which we have sent it nothing, or nil.
	newest *uint32
	// arrived says that we sent it newest in full over a stream. A datagram may
	// be lost, and the version then fetched from another replica.
	arrived bool
	// key signed the request for that. A listed address without a key admits any.
	key *Key
	// roams says that it is known to reach another replica too.
	roams bool
}

// advance notes a new version. broken says that it does not continue the history.
func (d *deliveries) advance(serial uint32, broken bool) {
	if broken || d.newest == nil {
		d.newest, d.arrived = &serial, false
	}
}

// begin notes that a version is on its way.
func (d *deliveries) begin(serial uint32) {
	if d.newest == nil || *d.newest != serial {
		d.newest, d.arrived = &serial, false
	}
}

// complete notes that a version has been sent over a stream.
func (d *deliveries) complete(serial uint32, key *Key) {
	if d.newest != nil && *d.newest == serial {
		d.arrived, d.key = true, key
	}
}

// holdsOurs reports whether a client that shows serial has that version from us.
func (h *history) holdsOurs(client Client, s *store.State, serial uint32) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	listed := h.tracker.listedAs(client)
	if len(listed) != 1 || listed[0].sent.newest == nil {
		return false
	}
	d := &listed[0].sent
	if !client.forgeable() && s.Since(serial) >= 0 && record.Newer(serial, *d.newest) {
		d.roams = true
	}
	return d.arrived && *d.newest == serial && sameKey(d.key, client.Key) && !d.roams
}
