package recurse

import (
	"context"
	"time"

	"github.com/coredns/coredns/plugin"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/recurse"
)

const (
	maxExplanations = 10_000
	// explanationTTL is the longest that the cache plugin keeps a SERVFAIL.
	explanationTTL = 5 * time.Minute
)

// beforeCache keeps outsiders from the stock cache, which cannot tell what came from us.
func (h *handler) beforeCache(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, stock, behind plugin.Handler,
) (int, error) {
	if h.isOutsider(ctx) || !r.RecursionDesired && h.Takes(r.Question[0].Name) {
		return behind.ServeDNS(ctx, w, r)
	}
	return stock.ServeDNS(ctx, &explaining{w, h.explanations, r}, r)
}

// explanations has why questions last failed. The stock cache drops extended errors.
type explanations struct {
	byQuestion *lru.Cache[dns.Question, explanation]
}

type explanation struct {
	failure *recurse.Failure
	at      time.Time
}

func newExplanations() explanations {
	byQuestion, _ := lru.New[dns.Question, explanation](maxExplanations) // The size is valid.
	return explanations{byQuestion}
}

func canonical(q dns.Question) dns.Question {
	q.Name = string(dnsname.Of(q.Name))
	return q
}

func (all explanations) add(q dns.Question, f *recurse.Failure) {
	all.byQuestion.Add(canonical(q), explanation{f, time.Now()})
}

// explaining puts the extended error back on a SERVFAIL.
type explaining struct {
	dns.ResponseWriter
	explanations
	request *dns.Msg
}

func (w *explaining) WriteMsg(m *dns.Msg) error {
	if m.Rcode != dns.RcodeServerFailure || m.IsEdns0() != nil {
		return w.ResponseWriter.WriteMsg(m)
	}
	if e, ok := w.byQuestion.Get(canonical(w.request.Question[0])); ok && time.Since(e.at) < explanationTTL {
		m = failure(w.request, m.Rcode, e.failure.EDE())
	}
	return w.ResponseWriter.WriteMsg(m)
}
