package validate

import (
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/plugin/internal/upstream"
)

func (h *handler) logFailure(qtype uint16, result *dnssec.Result) {
	qname, v := result.Names[0], result.Verdict
	switch {
	case v.Reason == dnssec.UpstreamStrips && h.block.Recursor == nil:
		if h.stripping.Swap(true) {
			return
		}
		if _, ok := h.failureLog.Allow(string(v.Reason)); !ok {
			h.stripping.Store(false)
			return
		}
		log.Errorf(
			"Nothing can be validated: %s. Use recurse, or a resolver that passes DNSSEC records on, instead of %s",
			v.Detail, strings.Join(h.upstreamNames, " "))
	case v.Status == dnssec.Bogus:
		served := map[bool]string{true: "; served, since the mode is audit"}[result.Audited]
		if more, ok := h.bogusLog.Allow(qname); ok {
			log.Warningf("%s %s is bogus: %s%s%s", qname, dns.Type(qtype), v.Detail, served, more)
		}
	default:
		if more, ok := h.failureLog.Allow(qname); ok {
			log.Warningf("%s %s failed: %s%s", qname, dns.Type(qtype), v.Detail, more)
		}
	}
}

func (h *handler) countUpstreamFailure(server string, cause dnssec.Verdict) {
	upstreamFailures.WithLabelValues(h.metrics.block, server, string(cause.Reason)).Inc()
}

// logAvoided is silent for a lone upstream, whose failures are logged as the queries'.
func (h *handler) logAvoided(server string, cause dnssec.Verdict) {
	if len(h.upstreamNames) > 1 {
		log.Warningf("Upstream %s keeps failing, and is avoided for %v: %s", server, upstream.AvoidFor, cause.Detail)
	}
}
