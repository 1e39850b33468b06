package control

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// provider is a plugin that serves the paths under prefix. It always has the route of method and path.
type provider struct{ plugin, prefix, method, path string }

var providers = []provider{
	{"nta", "/v1/nta", http.MethodGet, "/v1/nta"},
	{"ixfrsec", "/v1/xfr", http.MethodGet, "/v1/xfr/status"},
	{"validate", "/v1/failures", http.MethodGet, "/v1/failures"},
	{"validate or recurse", "/v1/flush", http.MethodPost, "/v1/flush"},
}

// unrouted says why mux has no route for r.
func unrouted(mux *http.ServeMux, r *http.Request) error {
	for _, p := range providers {
		_, pattern := mux.Handler(&http.Request{Method: p.method, URL: &url.URL{Path: p.path}})
		if pattern == "" && strings.HasPrefix(r.URL.Path+"/", p.prefix+"/") {
			return fmt.Errorf("this needs the %s plugin, which no block in the server's Corefile has", p.plugin)
		}
	}
	return fmt.Errorf("nothing answers %s %q: check the method and path", r.Method, r.URL.Path)
}
