package validate

import (
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/dnssec"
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

	// live is the running instance, whose caches are measured.
	live atomic.Pointer[instance]
)

func init() { prometheus.MustRegister(cacheSizes{}) }

var cacheEntries = prometheus.NewDesc("coredns_validate_cache_entries", "Replies in the cache.", []string{"block"}, nil)

type cacheSizes struct{}

func (cacheSizes) Describe(ch chan<- *prometheus.Desc) { ch <- cacheEntries }

func (cacheSizes) Collect(ch chan<- prometheus.Metric) {
	if all := live.Load(); all != nil {
		for _, h := range all.handlers {
			ch <- prometheus.MustNewConstMetric(cacheEntries, prometheus.GaugeValue, float64(h.resolver.Len()),
				h.metrics.block)
		}
	}
}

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
