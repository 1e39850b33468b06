package harness

import (
	"slices"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
)

// Relay stands in front of a real server, to count and to spoil its replies.
type Relay struct {
	Addr string

	mu      sync.Mutex
	queries []*dns.Msg
	edit    func(query, reply *dns.Msg) *dns.Msg
}

// NewRelay starts a Relay that passes everything on unchanged.
func NewRelay(t testing.TB, upstream string) *Relay {
	t.Helper()
	r := new(Relay)
	r.Addr = Mock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		r.mu.Lock()
		if query.Question[0].Name != "." || query.Question[0].Qtype != dns.TypeNS { // That is forward's health check.
			r.queries = append(r.queries, query)
		}
		edit := r.edit
		r.mu.Unlock()
		reply, _, err := (&dns.Client{Net: w.RemoteAddr().Network(), Timeout: Patience}).Exchange(query, upstream)
		if err == nil && edit != nil {
			reply = edit(query, reply)
		}
		if err == nil && reply != nil {
			for i, rr := range reply.Answer {
				reply.Answer[i] = record.Repackable(rr)
			}
			reply.Compress = true
			_ = w.WriteMsg(reply)
		}
	})
	return r
}

// Edit sets what is done to each reply; it is dropped if edit returns nil.
func (r *Relay) Edit(edit func(query, reply *dns.Msg) *dns.Msg) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.edit = edit
}

// Queries returns the queries since the last call.
func (r *Relay) Queries() []*dns.Msg {
	r.mu.Lock()
	defer r.mu.Unlock()
	queries := slices.Clone(r.queries)
	r.queries = nil
	return queries
}
