package kube

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/test/harness"
)

func get(t *testing.T, url string) string {
	resp, err := http.Get("http://" + url)
	harness.Must(t, err)
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return resp.Status + string(body)
}

func TestASlowFirstList(t *testing.T) {
	c := newCluster(t)
	t.Setenv("KUBECONFIG", c.kubeconfig)
	c.apply("a", "domain: a.test, until: "+in(time.Hour))
	c.slow.Lock()
	answer := sync.OnceFunc(c.slow.Unlock)
	defer answer()
	ready, page, began := harness.Port(t), harness.Addr(harness.Port(t)), time.Now()
	harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(
		".:{port} {\n{bind}\nready %s\nnta {\nstore kubernetes\ndisclose %s\n}\n}", harness.Addr(ready), page))
	time.Sleep(6*time.Second - time.Since(began))
	if got := get(t, harness.Addr(ready)+"/ready"); got[:3] != "503" && time.Since(began) < 30*time.Second {
		t.Errorf("ready: %s", got)
	}
	waitHTTP(t, ready, "/ready") // The wait is bounded, or an outage of the API would take DNS with it.
	if got := get(t, page); !strings.Contains(got, "does not know") || strings.Contains(got, "No domain is exempt") {
		t.Errorf("the page: %s", got)
	}
	answer()
	harness.Eventually(t, "the anchor on the page", func() bool {
		got := get(t, page)
		return strings.Contains(got, "a.test") && !strings.Contains(got, "does not know")
	})
}

// No real API server refuses on demand, so this one is a mock.
func TestAReplicaThatCannotListKnowsNothing(t *testing.T) {
	var lists atomic.Int32
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		lists.Add(1)
		w.WriteHeader(http.StatusForbidden)
	}))
	defer api.Close()
	t.Setenv("KUBECONFIG", writeKubeconfig(t, api.URL))
	ready, page, metrics := harness.Addr(harness.Port(t)), harness.Addr(harness.Port(t)), harness.Port(t)
	corefile := fmt.Sprintf(
		".:{port} {\n{bind}\ncontrol\nready %s\nprometheus %s\nnta {\nstore kubernetes\ndisclose %s\n}\n}",
		ready, harness.Addr(metrics), page)
	began := time.Now()
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), corefile)
	if got := get(t, ready+"/ready"); !strings.HasPrefix(got, "503") && time.Since(began) < 30*time.Second {
		t.Errorf("ready: %s", got)
	}
	if got := get(t, page); !strings.Contains(got, "does not know") || strings.Contains(got, "No domain is exempt") {
		t.Errorf("the page: %s", got)
	}
	harness.Eventually(t, "the fourth list", func() bool { return lists.Load() >= 4 })
	if time.Since(began) < 3500*time.Millisecond {
		t.Error("it does not back off")
	}
	const connected = "coredns_nta_kubernetes_connected{"
	before := harness.Metrics(t, metrics)
	s.Reload(strings.Replace(corefile, "store kubernetes\n", "", 1))
	if !strings.Contains(before, connected) || strings.Contains(harness.Metrics(t, metrics), connected) {
		t.Error("the namespace's metric does not follow the Corefile")
	}
}
