package validate

import (
	"cmp"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

const (
	maxFailingZones = 1000
	// failureMemory is how long a zone is listed after its last failure.
	failureMemory = time.Hour
)

// failures belongs to the process, so a reload does not empty it.
var failures = newFailureTable()

// failureTable has the zones that fail validation, the most recent ones if there are too many.
type failureTable struct {
	mu   sync.Mutex
	rows *simplelru.LRU[string, *failureRow]
	// bySample finds the row that a good answer ends.
	bySample map[sample]string
}

// sample is a question in one server block.
type sample struct {
	block, name string
	qtype       uint16
}

type failureRow struct {
	count       uint64
	first, last time.Time
	sample      sample
	verdict     dnssec.Verdict
	// failedName is where the sample's aliases led.
	failedName string
}

func newFailureTable() *failureTable {
	t := &failureTable{bySample: map[sample]string{}}
	t.rows, _ = simplelru.NewLRU(maxFailingZones, t.unindex) // The size is valid.
	return t
}

func (t *failureTable) unindex(zone string, row *failureRow) {
	if t.bySample[row.sample] == zone {
		delete(t.bySample, row.sample)
	}
}

// add counts a reply that failed.
func (t *failureTable) add(block string, qtype uint16, result *dnssec.Result) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now, zone := time.Now().UTC(), result.BrokenZone
	row, known := t.rows.Get(zone)
	if !known {
		row = new(failureRow)
		t.rows.Add(zone, row)
	}
	t.unindex(zone, row)
	if now.Sub(row.last) > failureMemory {
		*row = failureRow{first: now}
	}
	row.count++
	row.last, row.verdict, row.failedName = now, result.Verdict, result.Names[len(result.Names)-1]
	row.sample = sample{block, result.Names[0], qtype}
	t.bySample[row.sample] = zone
}

// mended ends the row whose sample has just validated.
func (t *failureTable) mended(block string, qtype uint16, result *dnssec.Result) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if zone, listed := t.bySample[sample{block, result.Names[0], qtype}]; listed {
		t.rows.Remove(zone)
	}
}

// list returns the zones with the most failures first. One that an anchor covers
// stays listed, since it cannot fail again to show that it is still broken.
func (t *failureTable) list(covered func(block, name string) bool) []controlapi.Failure {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := []controlapi.Failure{}
	for _, zone := range t.rows.Keys() {
		row, _ := t.rows.Peek(zone)
		f := controlapi.Failure{
			Zone: zone, Count: row.count, Reason: string(row.verdict.Reason), Detail: row.verdict.Detail,
			Sample: row.sample.name, SampleType: dns.Type(row.sample.qtype).String(), Block: row.sample.block,
			First: row.first, Last: row.last,
		}
		f.Covered = covered(f.Block, zone) || dns.IsSubDomain(zone, row.failedName) && covered(f.Block, row.failedName)
		if f.Covered || time.Since(row.last) <= failureMemory {
			all = append(all, f)
		}
	}
	slices.SortFunc(all, func(a, b controlapi.Failure) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Zone, b.Zone))
	})
	return all
}

func (all *instance) failures(w http.ResponseWriter, _ *http.Request) {
	routes.Reply(w, failures.list(all.covers))
}

// covers reports whether a negative trust anchor in a block covers a name.
func (all *instance) covers(block, name string) bool {
	return slices.ContainsFunc(all.handlers, func(h *handler) bool {
		if h.metrics.block != block || h.block.Negative == nil {
			return false
		}
		_, covered := h.block.Negative(name)
		return covered
	})
}
