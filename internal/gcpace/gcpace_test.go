package gcpace

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestPercent(t *testing.T) {
	const mb = 1 << 20
	for _, c := range []struct {
		inUse, scanned uint64
		want           int
	}{{1, 1, 300}, {6, 5, 200}, {40, 20, 50}, {500, 500, 100}, {500, 10, 25}} {
		if got := percent(c.inUse*mb, c.scanned*mb); got != c.want {
			t.Errorf("%d MB, of which %d scanned: %d, expected %d", c.inUse, c.scanned, got, c.want)
		}
	}
}

func TestPacingFollowsTheHeapUntilItIsStopped(t *testing.T) {
	t.Setenv("GOGC", "")
	await := func(want uint64) {
		t.Helper()
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); runtime.GC() {
			metrics.Read(sample)
			if sample[0].Value.Uint64() == want {
				return
			}
		}
		t.Fatalf("GOGC is %d, expected %d", sample[0].Value.Uint64(), want)
	}
	bytes, stop := make([]byte, 100<<20), Start()
	await(leastPercent)
	runtime.KeepAlive(bytes)
	stop()
	await(defaultPercent)

	t.Setenv("GOGC", "100")
	defer Start()()
	if state.users != 0 {
		t.Error("the operator's GOGC does not hold")
	}
}
