package kube

import (
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

// inPod makes an Isolated test look like a pod: a service account, and a
// stand-in for the API server with one Service, "web" in "default".
func inPod(t *testing.T) {
	lists := map[string]string{
		"namespaces": `"apiVersion": "v1", "kind": "NamespaceList", "items": [{"metadata": {"name": ` +
			`"default"}}]`,
		"services": `"apiVersion": "v1", "kind": "ServiceList", "items": [{"metadata": {"name": "web", ` +
			`"namespace": "default"}, "spec": {"clusterIP": "10.96.0.7", "clusterIPs": ["10.96.0.7"], "ports": ` +
			`[{"name": "http", "port": 80, "protocol": "TCP"}]}}]`,
		"endpointslices":       `"apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSliceList", "items": []`,
		"negativetrustanchors": `"apiVersion": "dnskeel.github.io/v1", "kind": "NegativeTrustAnchorList", "items": []`,
	}
	api := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch list := lists[path.Base(r.URL.Path)]; {
		case list == "" || r.Header.Get("Authorization") != "Bearer token" ||
			r.FormValue("sendInitialEvents") == "true":
			w.WriteHeader(http.StatusBadRequest)
		case r.FormValue("watch") == "true":
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		default:
			fmt.Fprintf(w, `{"metadata": {"resourceVersion": "1"}, %s}`, list)
		}
	}))
	t.Cleanup(api.Close)
	host, port, _ := net.SplitHostPort(api.Listener.Addr().String())
	for name, value := range map[string]string{
		"KUBERNETES_SERVICE_HOST": host, "KUBERNETES_SERVICE_PORT": port, "KUBECONFIG": "", "HOME": harness.Dir(t),
	} {
		t.Setenv(name, value)
	}
	const account = "/var/run/secrets/kubernetes.io/serviceaccount"
	harness.Mount(t, "none", "/var/run", "tmpfs", 0, "")
	harness.Must(t, os.MkdirAll(account, 0o700))
	harness.WriteFile(t, account, "token", "token")
	harness.WriteFile(t, account, "namespace", "dns")
	harness.WriteFile(t, account, "ca.crt",
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: api.Certificate().Raw})))
}

func waitHTTP(t *testing.T, port int, path string) {
	t.Helper()
	harness.Eventually(t, path, func() bool {
		resp, err := http.Get("http://" + harness.Addr(port) + path)
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
	})
}
