package harness

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"
)

// StandInAPI is an API server with one namespace, whose services are added by a channel.
// It starts with those listed, which are JSON objects.
func StandInAPI(t testing.TB, services <-chan string, listed ...string) string {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		resource := path.Base(r.URL.Path)
		switch query := r.URL.Query(); {
		case query.Has("sendInitialEvents"):
			w.WriteHeader(http.StatusBadRequest)
		case !query.Has("watch"):
			fmt.Fprintf(w, `{"metadata":{"resourceVersion":"1"},%s}`, map[string]string{
				"namespaces":     `"apiVersion":"v1","kind":"NamespaceList","items":[{"metadata":{"name":"default"}}]`,
				"services":       `"apiVersion":"v1","kind":"ServiceList","items":[` + strings.Join(listed, ",") + "]",
				"endpointslices": `"apiVersion":"discovery.k8s.io/v1","kind":"EndpointSliceList"`,
			}[resource])
		default:
			events := map[string]<-chan string{"services": services}[resource]
			for i := 2; http.NewResponseController(w).Flush() == nil; i++ {
				select {
				case name := <-events:
					fmt.Fprintf(w,
						`{"type":"ADDED","object":{"apiVersion":"v1","kind":"Service",
						"metadata":{"name":%q,"namespace":"default","resourceVersion":"%d"},
						"spec":{"type":"ClusterIP","clusterIP":"127.0.1.%[2]d","clusterIPs":["127.0.1.%[2]d"],
						"ports":[{"port":80}]}}}`, name, i)
				case <-r.Context().Done():
					return
				}
			}
		}
	}))
	t.Cleanup(api.Close)
	return api.URL
}
