package validate

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

// The stock cache cannot be flushed, drops extended errors and knows nothing of
// proofs. So our replies go past it, and its options apply to our own cache. It
// keeps the replies of all other backends.

const (
	// stockMinTTL is the cache plugin's default, which is not worth a warning.
	stockMinTTL = 5 * time.Second
	maxOutdated = 10_000
)

// adoptCacheOptions applies the stock cache's options to our cache. Where validate
// has the option itself, that holds.
func (h *handler) adoptCacheOptions(stock *cache.Cache) {
	log.Infof("The cache plugin steps aside for validated replies in %s: validate keeps those, with its options",
		strings.Join(h.zones, " "))
	c, err := compat.InspectCache(stock)
	if err != nil {
		log.Warningf("With this version of CoreDNS, the options of cache do not apply to forward's replies: %v", err)
		return
	}
	h.resolver.Override(dnsname.SetOf(c.Zones...), func(p *resolver.Policy) {
		p.Positive = resolver.Lifetime{
			Min: c.SuccessMinTTL, Max: min(p.Positive.Max, c.SuccessTTL), Never: dnsname.SetOf(c.NoSuccess...),
		}
		p.Negative = resolver.Lifetime{
			Min: c.DenialMinTTL, Max: min(p.Negative.Max, c.DenialTTL), Never: dnsname.SetOf(c.NoDenial...),
		}
		p.FailureTTL, p.KeepTTL, p.IgnoreRD = c.ServfailTTL, c.KeepTTL, true
		p.PrefetchPercent = cmp.Or(p.PrefetchPercent, c.PrefetchPercent)
		if p.Stale.For == 0 {
			p.Stale = resolver.StalePolicy{
				For: c.StaleFor, Wait: cmp.Or(c.VerifyTimeout, p.Stale.Wait), AtOnce: !c.VerifyStale, TTL: c.StaleTTL,
				Recheck: c.StaleRecheck,
			}
		}
	})
	const signed = "forward's signed replies, whose TTLs must not be raised (RFC 4035 section 5.3.3)"
	for _, limit := range []struct {
		set            bool
		option, notFor string
	}{
		{c.SuccessMinTTL > stockMinTTL, "the MINTTL of success", signed},
		{c.DenialMinTTL > stockMinTTL, "the MINTTL of denial", signed},
		{c.KeepTTL, "keepttl", signed},
		{c.PreferPositive, "serve_stale_policy", "forward's replies: a denial replaces the data before it"},
	} {
		if limit.set {
			log.Warningf("cache: %s does not apply to %s", limit.option, limit.notFor)
		}
	}
}

// passage is one request's way through the stock cache, and the writer that the cache gets.
type passage struct {
	dns.ResponseWriter
	question dns.Question
	// wantsAD is from the request as it was, since the cache sets AD on all that it sends on.
	wantsAD bool

	// mu orders the writes, since the cache may also ask in the background.
	mu sync.Mutex
	// byCache and pastCache say who has answered. ended says that it is too late to.
	byCache, pastCache, ended bool
}

type passageKey struct{}

func (h *handler) beforeCache(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, stock, behind plugin.Handler,
) (int, error) {
	qname, watched := dnsname.Of(r.Question[0].Name), watchOf(ctx)
	q := dns.Question{Name: string(qname), Qtype: r.Question[0].Qtype}
	if watched != nil && r.Question[0].Qclass == dns.ClassINET &&
		(h.resolver.Knows(qname, r) || h.outdated.Contains(q)) {
		before := watched.answered()
		// Nothing is left of an outer passage, as the cache is not involved.
		rcode, err := behind.ServeDNS(context.WithValue(ctx, passageKey{}, (*passage)(nil)), w, r)
		if watched.answered() == before {
			// Another backend has the name now.
			h.resolver.Forget(qname, r)
			h.outdated.Remove(q)
		}
		return rcode, err
	}
	opt := r.IsEdns0()
	p := &passage{ResponseWriter: w, question: q, wantsAD: r.AuthenticatedData || opt != nil && opt.Do()}
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.ended = true
	}()
	return stock.ServeDNS(context.WithValue(ctx, passageKey{}, p), p, r)
}

// WriteMsg takes what the cache writes.
func (p *passage) WriteMsg(m *dns.Msg) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pastCache {
		return nil
	}
	p.byCache = true
	return p.ResponseWriter.WriteMsg(m)
}

func (h *handler) afterCache(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	p, _ := ctx.Value(passageKey{}).(*passage)
	if watched := watchOf(ctx); p != nil && watched != nil {
		w = &cacheWriter{w, h, p, watched, watched.answered()}
	}
	return next.ServeDNS(ctx, w, r)
}

// cacheWriter gives the cache the replies that we had no part in.
type cacheWriter struct {
	dns.ResponseWriter
	handler *handler
	passage *passage
	watch   *watch
	before  int
}

func (w *cacheWriter) WriteMsg(m *dns.Msg) error {
	if w.watch.answered() == w.before {
		return w.ResponseWriter.WriteMsg(m)
	}
	p := w.passage
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byCache || p.ended {
		// The cache was refreshing an entry, which it would go on serving stale.
		w.handler.outdated.Add(p.question, struct{}{})
		return nil
	}
	p.pastCache = true
	m.AuthenticatedData = m.AuthenticatedData && p.wantsAD
	return p.ResponseWriter.WriteMsg(m)
}
