package ixfrsec

import (
	"context"
	"maps"
	"runtime/debug"
	"slices"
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
	wait := readyPoll
	await := func(done func() bool) bool {
		for ; !done(); wait = min(2*wait, time.Second) {
			select {
			case <-ctx.Done():
				return false
			case <-time.After(wait):
			}
		}
		return true
	}
	if !await(inst.ready) {
		return
	}
	var zones []*served
	for _, b := range inst.blocks {
		zones = slices.AppendSeq(zones, maps.Values(*b.table.Load()))
	}
	if len(zones) < manyZones {
		return
	}
	// A stored zone is ready before its first attempt.
	checked := func() bool {
		zones = slices.DeleteFunc(zones, func(z *served) bool {
			return z.config.Primaries == nil || !z.zone.Status().NextRefresh.IsZero()
		})
		return len(zones) == 0
	}
	if await(checked) {
		debug.FreeOSMemory()
	}
}
