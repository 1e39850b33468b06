package kube

import (
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/dynamic/fake"

	"github.com/dnskeel/dnskeel/nta"
)

// A real API server cannot be made to deliver one replica's write after the next edit.
func TestALateVerdictLeavesAnEditedSpecAlone(t *testing.T) {
	const good, typo = "www.partner.example./A", "www.partner.exmaple./A"
	for name, c := range map[string]struct {
		judged, edited string
		ending         nta.Ending
		written        bool
	}{
		"an admission, and then a typo": {good, typo, nta.Ending{}, false},
		"a refusal, and then the mend":  {typo, good, nta.Ending{Ended: at(3), Cause: nta.Refused}, false},
		"an admission of the same spec": {good, good, nta.Ending{}, true},
		"a removal, and then an edit":   {good, "", nta.Ending{Ended: at(3), Cause: nta.Removed}, true},
	} {
		r := sample(t)
		r.Status, r.Spec.Probe = status{}, c.judged
		all, current := r.anchors()
		verdict := all[current]
		verdict.Ending = c.ending
		r.Generation, r.Spec.Probe = r.Generation+1, c.edited
		u, err := r.encode()
		if err != nil {
			t.Fatal(err)
		}
		client := fake.NewSimpleDynamicClient(runtime.NewScheme(), u).Resource(groupResource).Namespace(r.Namespace)
		s := &Store{client: client, clock: &serverClock{local: time.Now}, resources: map[string]*resource{}}
		if err := s.recordStatus(t.Context(), r.Name, verdict); err != nil {
			t.Fatal(err)
		}
		stored, err := s.received(client.Get(t.Context(), r.Name, metav1.GetOptions{}))
		if err != nil || (stored.Status.History != nil) != c.written {
			t.Errorf("%s: %+v, %v", name, stored, err)
		}
	}
}
