package ixfrsec

import (
	"github.com/dnskeel/dnskeel/ixfrsec/internal/alarm"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/gate"
)

const (
	maxTransfersIn  = 64
	maxPerPrimary   = 10
	maxTransfersOut = 64
	maxPerClient    = 32
	maxNotifies     = 256
	maxPerSecondary = 16
	// maxAlsoNotifies is high because one silent address holds a call for seconds.
	maxAlsoNotifies = 512
	// maxSettling bounds the secondaries that take up a start or a new Config at once.
	maxSettling = 32
	// maxFirstCopies bounds the small zones that have left their primary and wait for the disk.
	maxFirstCopies = 256
)

// Limits bounds the transfers and NOTIFYs that the zones which share it have
// under way at once, in all and for each peer.
type Limits struct {
	transfersIn, transfersOut, notifies, alsoNotifies, settling, firstCopies *gate.Gate

	spares spares
	clock  alarm.Clock
}

// NewLimits returns Limits for the zones of one server.
func NewLimits() *Limits {
	return &Limits{
		transfersIn:  gate.New(maxTransfersIn, maxPerPrimary),
		transfersOut: gate.New(maxTransfersOut, maxPerClient),
		notifies:     gate.New(maxNotifies, maxPerSecondary),
		alsoNotifies: gate.New(maxAlsoNotifies, maxAlsoNotifies),
		settling:     gate.New(maxSettling, maxSettling),
		firstCopies:  gate.New(maxFirstCopies, maxFirstCopies),
	}
}
