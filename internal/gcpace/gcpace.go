// Package gcpace sets how far Go's heap grows between collections.
//
// By default it grows by its own size, since the work of a collection is taken to grow
// with that. But the work is in pointers, and zones and cached replies are packed bytes.
// So the room is made to follow the part of the heap that has pointers.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	// leastRoom keeps a small heap from being collected every few thousand queries.
	leastRoom = 12 << 20
	// A heap may always grow by this much of itself, since the loading of a zone makes garbage in proportion.
	leastPercent   = 25
	defaultPercent = 100
)

var state struct {
	sync.Mutex
	users int
	// watching says that adjust runs after the next collection.
	watching bool
}

// Start paces the collector until every caller has called stop. If GOGC is set, that holds instead.
func Start() (stop func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	state.Lock()
	defer state.Unlock()
	state.users++
	watch()
	return func() {
		state.Lock()
		defer state.Unlock()
		state.users--
	}
}

func watch() {
	if !state.watching {
		state.watching = true
		runtime.AddCleanup(new(*byte), adjust, struct{}{})
	}
}

func adjust(struct{}) {
	state.Lock()
	defer state.Unlock()
	state.watching = false
	if state.users == 0 {
		debug.SetGCPercent(defaultPercent)
		return
	}
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}, {Name: "/gc/scan/stack:bytes"},
		{Name: "/gc/scan/globals:bytes"},
	}
	metrics.Read(samples)
	roots := samples[2].Value.Uint64() + samples[3].Value.Uint64()
	debug.SetGCPercent(percent(samples[0].Value.Uint64()+roots, samples[1].Value.Uint64()+roots))
	watch()
}

// percent returns GOGC for the bytes that are in use, of which scanned may hold pointers.
func percent(inUse, scanned uint64) int {
	const smallestHeap = 4 << 20 // Go scales this too.
	return max(int(100*max(scanned, leastRoom)/max(inUse, smallestHeap)), leastPercent)
}
