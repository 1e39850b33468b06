package ixfrsec

import (
	"context"
	"runtime/debug"
	"time"
)

const (
	// manyZones is the count from which a start leaves garbage that is worth handing back.
	manyZones = 1000
	readyPoll = 100 * time.Millisecond
)

// freeAfterStart hands back what the start of many zones has used, once all have
// had their first attempt. It would otherwise stay resident for minutes.
func (inst *instance) freeAfterStart(ctx context.Context) {
	for wait := readyPoll; ; wait = min(2*wait, time.Second) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		if inst.ready() {
			break
		}
	}
	zones := 0
	for _, b := range inst.blocks {
		zones += len(*b.table.Load())
	}
	if zones >= manyZones {
		debug.FreeOSMemory()
	}
}
