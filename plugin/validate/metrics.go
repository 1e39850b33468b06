package validate

import (
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

var (
	responses = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "responses_total",
		Help: "Responses by security status, and by the reason that they are not secure.",
	}, []string{"block", "result", "reason"})

	cacheLookups = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "cache_lookups_total",
		Help: "Queries by what the cache had for them: hit, miss or stale.",
	}, []string{"block", "outcome"})

	upstreamFailures = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "upstream_failures_total",
		Help: "Lookups in which an upstream was silent, or gave a bad reply that another bettered.",
	}, []string{"block", "to", "reason"})

	refused = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "refused_total",
		Help: "Queries that were refused because too many were waiting for an upstream.",
	}, []string{"block"})

	anchorRefreshFailures = promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "trust_anchor_refresh_failures_total",
		Help: "Scheduled fetches of a trust anchor's keys that failed.",
	}, []string{"block", "zone"})

	keyStateErrors = promauto.NewCounter(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "key_state_errors_total",
		Help: "Failures to write key_state.",
	})

	// live is the running instance, which the gauges measure.
	live atomic.Pointer[instance]
)

func init() { prometheus.MustRegister(gauges{}) }

var (
	cacheEntries = prometheus.NewDesc("coredns_validate_cache_entries",
		"Replies in the cache.", []string{"block"}, nil)
	upstreamAvoided = prometheus.NewDesc("coredns_validate_upstream_avoided",
		"1 while an upstream is avoided because it keeps failing.", []string{"block", "to"}, nil)
	upstreamDown = prometheus.NewDesc("coredns_validate_upstream_down",
		"1 while an upstream fails its health checks.", []string{"block", "to"}, nil)
	refreshFailing = prometheus.NewDesc("coredns_validate_trust_anchor_refresh_failing",
		"1 while the last scheduled fetch of a trust anchor's keys has failed.", []string{"block", "zone"}, nil)
	trustAnchors = prometheus.NewDesc("coredns_validate_trust_anchors",
		"A zone's trust anchors by their RFC 5011 status.", []string{"block", "zone", "status"}, nil)
)

type gauges struct{}

func (gauges) Describe(ch chan<- *prometheus.Desc) {
	ch <- cacheEntries
	ch <- upstreamAvoided
	ch <- trustAnchors
	ch <- upstreamDown
	ch <- refreshFailing
}

func (gauges) Collect(ch chan<- prometheus.Metric) {
	all := live.Load()
	if all == nil {
		return
	}
	for _, h := range all.handlers {
		gauge := func(desc *prometheus.Desc, value int, labels ...string) {
			labels = append([]string{h.metrics.block}, labels...)
			ch <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
		}
		gauge(cacheEntries, h.resolver.Len())
		for _, server := range h.upstreamNames {
			gauge(upstreamAvoided, oneIf(h.pool.Avoided(server)), server)
		}
		for _, u := range compat.DistinctUpstreams(h.forwarders.lines) {
			gauge(upstreamDown, oneIf(u.Down()), u.Addr())
		}
		for _, zone := range h.anchorsInUse() {
			gauge(refreshFailing, oneIf(h.refreshProblem(zone) != ""), zone)
			for status, count := range h.resolver.AnchorKeys(zone) {
				gauge(trustAnchors, count, zone, string(status))
			}
		}
	}
}

func oneIf(state bool) int { return map[bool]int{true: 1}[state] }

// blockMetrics holds the counters of nearly all queries, looked up once.
type blockMetrics struct {
	block                            string
	secure, unsigned, hit, miss, old prometheus.Counter
}

func newMetrics(block string) *blockMetrics {
	// A series that starts at zero lets an alert see its first rise.
	for _, reason := range []dnssec.Reason{
		dnssec.SignatureExpired, dnssec.SignatureNotYetValid, dnssec.SignatureInvalid, dnssec.SignatureMissing,
		dnssec.KeyMissing,
		dnssec.KeyNotSigning, dnssec.NotZoneKey, dnssec.ProofMissing, dnssec.Contradiction, dnssec.UpstreamStrips,
		dnssec.LimitExceeded,
	} {
		responses.WithLabelValues(block, string(dnssec.Bogus), string(reason))
	}
	for _, reason := range []dnssec.Reason{dnssec.NetworkError, dnssec.UpstreamError} {
		responses.WithLabelValues(block, string(dnssec.Indeterminate), string(reason))
	}
	return &blockMetrics{
		block:    block,
		secure:   responses.WithLabelValues(block, string(dnssec.Secure), ""),
		unsigned: responses.WithLabelValues(block, string(dnssec.Insecure), string(dnssec.UnsignedDelegation)),
		hit:      cacheLookups.WithLabelValues(block, "hit"),
		miss:     cacheLookups.WithLabelValues(block, "miss"),
		old:      cacheLookups.WithLabelValues(block, "stale"),
	}
}

func (m *blockMetrics) count(a resolver.Answer) {
	switch v := a.Verdict(); {
	case v.Status == dnssec.Secure:
		m.secure.Inc()
	case v.Reason == dnssec.UnsignedDelegation:
		m.unsigned.Inc()
	default:
		responses.WithLabelValues(m.block, string(v.Status), string(v.Reason)).Inc()
	}
	switch {
	case a.Stale:
		m.old.Inc()
	case a.Cached:
		m.hit.Inc()
	default:
		m.miss.Inc()
	}
}
