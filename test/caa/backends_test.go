package caa

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// emptyCluster is a Kubernetes API that has no objects.
func emptyCluster(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch query := r.URL.Query(); {
	case query.Has("sendInitialEvents"): // the client then lists
		w.WriteHeader(http.StatusUnprocessableEntity)
	case query.Has("watch"):
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	default:
		kind := map[string]string{
			"services": `"v1","kind":"Service`, "namespaces": `"v1","kind":"Namespace`,
			"endpointslices": `"discovery.k8s.io/v1","kind":"EndpointSlice`,
		}[path.Base(r.URL.Path)]
		fmt.Fprintf(w, `{"apiVersion":%sList","metadata":{"resourceVersion":"1"},"items":[]}`, kind)
	}
}

func TestKubernetesBackends(t *testing.T) {
	t.Parallel()
	api := httptest.NewServer(http.HandlerFunc(emptyCluster))
	t.Cleanup(api.Close)
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		"cluster.example:{port} public.example:{port} {\n{bind}\n"+policy+
			"k8s_external public.example\nkubernetes cluster.example {\nendpoint "+api.URL+"\n}\n}")
	for _, zone := range []string{"cluster.example.", "public.example."} {
		harness.Eventually(t, "the policy of "+zone, func() bool { return served(t, s.Addr, zone, false) == ours })
	}
}

func TestEtcdBackend(t *testing.T) {
	t.Parallel()
	etcd := harness.Tool(t, "etcd")
	client, peer := "http://"+harness.Addr(harness.Port(t)), "http://"+harness.Addr(harness.Port(t))
	harness.Start(t, harness.Dir(t), "ready to serve client requests",
		etcd, "--listen-client-urls", client, "--advertise-client-urls", client,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		"example:{port} {\n{bind}\n"+policy+"etcd {\nendpoint "+client+"\n}\n}")
	harness.Eventually(t, "the policy", func() bool { return served(t, s.Addr, "example.", false) == ours })
}
