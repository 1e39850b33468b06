package kube

import (
	"os"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/dnskeel/dnskeel/nta"
)

// The sample must never change: clusters hold resources like it.
func sample(t *testing.T) *resource {
	data, err := os.ReadFile("testdata/resource-v1.json")
	u := new(unstructured.Unstructured)
	if err == nil {
		err = u.UnmarshalJSON(data)
	}
	if err != nil {
		t.Fatal(err)
	}
	r, err := decode(u, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func at(hour int) time.Time { return time.Date(2026, 12, 1, hour, 0, 0, 0, time.UTC) }

func TestVersion1SampleOpens(t *testing.T) {
	want := nta.Anchor{
		ID: "B", Domain: "partner.example.", Added: at(2), AddedBy: "oncall@host", Expires: at(9), Forced: true,
		Reason: "expired", Probe: "www.partner.example./A",
		Ending: nta.Ending{Ended: at(3), Cause: nta.Removed, EndedBy: "other@host", Detail: "detail"},
	}
	if all, current := sample(t).anchors(); len(all) != 2 || all[0].Cause != nta.Replaced || all[current] != want {
		t.Errorf("%+v", all)
	}
}

func TestLimitRetentionAndLives(t *testing.T) {
	r := sample(t)
	if r.prunable(at(2).Add(retention)) || !r.prunable(at(3).Add(retention)) {
		t.Error("not pruned exactly when its last ending is old enough")
	}
	for hour := range 2 * maxLives {
		r.Spec.Until = at(10000 + hour).Format(time.RFC3339)
		all, current := r.anchors()
		all[current].Ending = nta.Ending{Ended: at(4), Cause: nta.Validated}
		r.record(all, current)
	}
	if len(r.Status.History) != maxLives || r.prunable(at(9000)) {
		t.Errorf("%d lives, or pruned while its manifest could revive it", len(r.Status.History))
	}
}
