package alarm

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

func TestAlarmsRingOnceAtTheirLastSetting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			clocks    [2]Clock
			all       [500]Alarm
			want, got [len(all)]time.Duration
		)
		began := time.Now()
		for i := range all {
			all[i].Ring = func() { got[i] += time.Since(began) }
		}
		for range 5000 {
			i := rand.N(len(all))
			want[i] = rand.N(time.Duration(20)) * time.Second
			if want[i] == 0 {
				all[i].Stop()
			} else {
				all[i].Set(&clocks[rand.N(2)], want[i])
			}
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
