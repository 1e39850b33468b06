// Package disclose serves the public page of negative trust anchors that RFC
// 7646 section 3.1 asks for.
package disclose

import (
	_ "embed" // The page is embedded.
	"encoding/json"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/internal/httpd"
)

//go:embed page.html
var pageSource string

var page = template.Must(template.New("page").Funcs(template.FuncMap{
	"display": func(domain string) string { return strings.TrimSuffix(domain, ".") },
}).Parse(pageSource))

// entry is all that the public learns of an anchor: not who added or removed it.
type entry struct {
	Domain string    `json:"domain"`
	Start  time.Time `json:"start"`
	// End is when it will expire, or when it did end.
	End    time.Time `json:"end"`
	Reason string    `json:"reason"`
	Cause  nta.Cause `json:"cause,omitempty"`
}

type listing struct {
	Current []entry `json:"current"`
	Past    []entry `json:"past"`
	// Incomplete says that the server cannot see its store, so there may be others.
	Incomplete bool `json:"incomplete,omitempty"`
}

// History returns the anchors, and whether those are known to be all.
type History func() (anchors []nta.Anchor, complete bool)

var ports httpd.Ports

// Server is one listener.
type Server struct {
	source atomic.Pointer[History]
	stop   func()
}

// Listen starts serving. It answers 503 until Show.
func Listen(address string, log clog.P) (*Server, error) {
	l, err := ports.Listen(address)
	if err != nil {
		return nil, err
	}
	s, mux := new(Server), http.NewServeMux()
	mux.HandleFunc("GET /{$}", s.serve)
	mux.HandleFunc("GET /anchors.json", s.serve)
	s.stop = httpd.Serve(l, mux, log)
	return s, nil
}

// Show sets where the anchors come from.
func (s *Server) Show(history History) { s.source.Store(&history) }

// Close stops serving.
func (s *Server) Close() { s.stop() }

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	source := s.source.Load()
	if source == nil {
		http.Error(w, "starting", http.StatusServiceUnavailable)
		return
	}
	history, complete := (*source)()
	list := newListing(history)
	list.Incomplete = !complete
	h := w.Header()
	h.Set("Content-Security-Policy",
		"default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-cache")
	h.Set("Vary", "Accept")
	// A write fails only when the client has gone.
	if r.URL.Path != "/" || strings.HasPrefix(r.Header.Get("Accept"), "application/json") {
		h.Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(list)
		return
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	_ = page.Execute(w, list)
}

func newListing(history []nta.Anchor) listing {
	list := listing{Current: []entry{}, Past: []entry{}}
	seen := map[entry]bool{} // Several blocks have the same anchor.
	for _, a := range slices.Backward(history) {
		e := entry{a.Domain, a.Added.UTC(), a.Expires.UTC(), a.Reason, a.Cause}
		if !a.InForce() {
			e.End = a.Ended.UTC()
		}
		switch {
		case seen[e] || a.Cause == nta.Refused || e.End.Before(e.Start): // The last two were never in force.
		case a.InForce():
			list.Current = append(list.Current, e)
		default:
			list.Past = append(list.Past, e)
		}
		seen[e] = true
	}
	slices.SortStableFunc(list.Current, func(a, b entry) int { return b.Start.Compare(a.Start) })
	slices.SortStableFunc(list.Past, func(a, b entry) int { return b.End.Compare(a.End) })
	return list
}
