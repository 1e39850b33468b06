package main

import (
	"fmt"
	"net/http"
	"os"
	"testing"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestTheNoteOnReplicas(t *testing.T) {
	here, err := os.Hostname()
	harness.Must(t, err)
	const runbook = `see "Several replicas" in the runbook`
	for _, c := range []struct{ host, namespace, selector, want string }{
		{here, "dns", "a=b,c=d", "$(kubectl -n dns get pods -l a=b,c=d -o name); " +
			"do kubectl -n dns exec $p -- dnskeel flush '*.test' --control="},
		{here, "dns", "a in (b)", "-l 'a in (b)' -o"},
		{here, "dns", "", runbook},
		{here, "", "a=b", runbook},
		{"not-" + here, "dns", "a=b", runbook},
	} {
		t.Setenv("DNSKEEL_POD_NAMESPACE", c.namespace)
		t.Setenv("DNSKEEL_POD_SELECTOR", c.selector)
		flag := control(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(controlapi.ReplicaHeader, c.host)
			fmt.Fprint(w, "{}")
		})
		wantResult(t, []string{"flush", "*.test", flag}, 0, c.want)
	}
}
