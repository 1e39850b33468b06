package nta

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
)

// readyAnyway bounds the wait for a shared store. DNS without its anchors is better than none.
const readyAnyway = 30 * time.Second

// Ready implements ready.Readiness. That plugin asks one handler of each name, so this
// speaks for all blocks. Only a start waits: a reload must not take a replica out of service.
func (h *handler) Ready() bool {
	return time.Since(processBegan) > readyAnyway || !slices.ContainsFunc(h.all.handlers, func(other *handler) bool {
		return other.cluster != nil && !other.cluster.Listed()
	})
}

var processBegan = time.Now()

// report adds the anchors to "dnskeel status".
func (all *instance) report(s *controlapi.Status) {
	attend := func(sentence string) {
		if !slices.Contains(s.Attention, sentence) {
			s.Attention = append(s.Attention, sentence)
		}
	}
	for _, h := range all.handlers {
		for _, a := range h.manager.List() {
			s.NegativeAnchors = append(s.NegativeAnchors, h.describe(a))
		}
		if err := h.manager.Err(); err != nil {
			attend("The negative trust anchors may be out of date: " + err.Error())
		}
		for _, a := range h.manager.History() {
			if a.Cause == nta.Refused && time.Since(a.Ended) < time.Hour {
				attend(fmt.Sprintf("A negative trust anchor for %s was %s", a.Domain, a.Detail))
			}
		}
		since := h.manager.UncheckedSince()
		maps.DeleteFunc(since, func(_ string, start time.Time) bool { return time.Since(start) < duration.Day })
		if old := slices.Sorted(maps.Keys(since)); old != nil {
			attend(fmt.Sprintf("Domains that have gone unvalidated for over a day: %d, such as %s", len(old), old[0]))
		}
	}
}
