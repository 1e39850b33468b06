package main

import "sync"

// Each query runs on a new goroutine, and a chain of a few plugins needs more
// than 4 KiB of stack. Growing to that, twice, took a fifth of the CPU of a
// cache hit. Go starts goroutines with the average stack that its last garbage
// collection saw and has no setting for it, so idle goroutines with deep stacks
// hold the average where new stacks start at 8 KiB. They cost 2 MB. Should the
// runtime change, only the gain is lost.
const (
	ballastGoroutines = 256
	ballastBytes      = 6 << 10
)

func startWithLargerStacks() {
	forever := make(chan int)
	var started sync.WaitGroup
	started.Add(ballastGoroutines)
	for range ballastGoroutines {
		go stackBallast(&started, forever)
	}
	started.Wait() // They would otherwise hold up the goroutine that traps signals.
}

//go:noinline
func stackBallast(started *sync.WaitGroup, forever <-chan int) byte {
	var frame [ballastBytes]byte
	started.Done()
	frame[<-forever] = 1
	return frame[<-forever]
}
