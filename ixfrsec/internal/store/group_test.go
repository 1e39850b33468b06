package store

import (
	"errors"
	"io/fs"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestSharedWorkBeginsAfterEachCallerHasArrived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			g       group
			callers sync.WaitGroup
			runs    int
		)
		for range 100 {
			time.Sleep(time.Millisecond)
			callers.Go(func() {
				arrived := time.Now()
				err := g.do(2*time.Millisecond, func() error {
					runs++
					time.Sleep(10 * time.Millisecond)
					return fs.ErrInvalid
				})
				if took := time.Since(arrived); took < 10*time.Millisecond || !errors.Is(err, fs.ErrInvalid) {
					t.Errorf("got %v after %v", err, took)
				}
			})
		}
		callers.Wait()
		if runs > 12 {
			t.Errorf("got %d runs", runs)
		}
	})
}
