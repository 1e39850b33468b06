// Package alarm wakes thousands of sleepers with one timer. A timer of the
// runtime's for each would take several times the memory.
package alarm

import (
	"sync"
	"time"
)

// Clock rings alarms. Its zero value is ready, and it has no goroutine while it waits.
type Clock struct {
	mu     sync.Mutex
	alarms alarms
	timer  *time.Timer
	epoch  time.Time
}

// Alarm is one sleeper. Calls of Set and Stop on it must not overlap.
type Alarm struct {
	// Ring must not block. It may still be called just after Stop.
	Ring  func()
	clock *Clock
	// at counts from the clock's epoch. place is one more than the index in its heap, or zero.
	at    time.Duration
	place int
}

// Set has c ring a after wait, in place of any earlier setting.
func (a *Alarm) Set(c *Clock, wait time.Duration) {
	a.Stop()
	a.clock = c
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer == nil {
		c.epoch, c.timer = time.Now(), time.AfterFunc(wait, c.ring)
	}
	a.at = time.Since(c.epoch) + wait
	c.alarms = append(c.alarms, a)
	c.alarms.settle(len(c.alarms) - 1)
	c.wind()
}

// Stop takes back the setting, if there is one.
func (a *Alarm) Stop() {
	c := a.clock
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if a.place > 0 {
		c.alarms.remove(a.place - 1)
		c.wind()
	}
}

func (c *Clock) wind() {
	if len(c.alarms) == 0 {
		c.timer.Stop()
	} else {
		c.timer.Reset(c.alarms[0].at - time.Since(c.epoch))
	}
}

func (c *Clock) ring() {
	var due []*Alarm
	c.mu.Lock()
	for len(c.alarms) > 0 && c.alarms[0].at <= time.Since(c.epoch) {
		due = append(due, c.alarms[0])
		c.alarms.remove(0)
	}
	c.wind()
	c.mu.Unlock()
	for _, a := range due {
		a.Ring()
	}
}
