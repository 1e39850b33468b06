package kube

import (
	"os"
	"strings"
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

func TestEditsAroundARefusedOne(t *testing.T) {
	good := spec{Domain: "a.example.", Until: at(9).Format(time.RFC3339)}
	badProbe, longReason, past, tooLong := good, good, good, good
	badProbe.Probe, longReason.Reason = "other.example", strings.Repeat("é", 600)
	past.Until, tooLong.Until = at(0).Format(time.RFC3339), at(900).Format(time.RFC3339)

	var r *resource
	apply := func(s spec, cause nta.Cause) {
		r.Spec = s
		r.Generation++
		all, current := r.anchors()
		if !all[current].Unsaved {
			t.Fatalf("%+v is no new life", s)
		}
		if cause != "" {
			all[current].Ending = nta.Ending{Ended: r.seen, Cause: cause}
		}
		r.record(all, current)
	}
	inForce := func(s spec) bool {
		r.Spec = s
		all, current := r.anchors()
		return all[current].InForce()
	}

	for _, bad := range []spec{badProbe, longReason} {
		r = &resource{seen: at(1)}
		apply(good, "")
		apply(bad, nta.Refused)
		if inForce(bad) || !inForce(good) {
			t.Errorf("after a refused edit: %+v", r.Status)
		}
		r.Status.History[0].Ended, r.Status.History[0].Cause = at(1), nta.Validated
		if inForce(good) {
			t.Errorf("an anchor that validated is revived: %+v", r.Status)
		}
	}

	r = &resource{seen: at(1)}
	apply(good, "")
	apply(past, nta.Expired)
	apply(tooLong, nta.Refused)
	if !inForce(good) {
		t.Errorf("there is no way back from two typos: %+v", r.Status)
	}
}

func TestLimitDeletedResources(t *testing.T) {
	s := &Store{resources: map[string]*resource{}, clock: &serverClock{local: time.Now}}
	for range 101 {
		s.resources["a"] = &resource{Spec: spec{Domain: "a.test", Until: at(1).Format(time.RFC3339)}}
		s.drop("a")
	}
	if len(s.deleted) != 100 {
		t.Errorf("%d are remembered", len(s.deleted))
	}
}
