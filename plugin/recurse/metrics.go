package recurse

import (
	"cmp"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/recurse"
)

func newCounter(metric, help string, labels ...string) *prometheus.CounterVec {
	return promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: metric, Help: help,
	}, append([]string{"block"}, labels...))
}

func newGauge(metric, help string) *prometheus.Desc {
	return prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, name, metric), help, []string{"block"}, nil)
}

var (
	queries      = newCounter("queries_total", "Queries sent to name servers.", "proto")
	timeouts     = newCounter("timeouts_total", "Queries that a name server did not answer in time.")
	lameReplies  = newCounter("lame_replies_total", "Replies from name servers that were of no use.")
	cacheLookups = newCounter("cache_lookups_total", "Names by whether servers below the root were known.", "outcome")
	failures     = newCounter("failures_total", "Lookups that failed.", "cause")
	refused      = newCounter("refused_total", "Queries from addresses that are not among the clients.")

	cacheEntries = newGauge("cache_entries", "Delegations, addresses and failures in the cache.")
	cacheBytes   = newGauge("cache_bytes", "The estimated size of the cache.")
	inFlight     = newGauge("queries_in_flight", "Queries that wait for a name server.")

	// live is the running instance, which the gauges measure.
	live atomic.Pointer[instance]
)

// instance is the recurse plugins of all server blocks.
type instance struct{ handlers []*handler }

func init() { prometheus.MustRegister(gauges{}) }

type gauges struct{}

func (gauges) Describe(ch chan<- *prometheus.Desc) {
	ch <- cacheEntries
	ch <- cacheBytes
	ch <- inFlight
}

func (gauges) Collect(ch chan<- prometheus.Metric) {
	for _, h := range cmp.Or(live.Load(), new(instance)).handlers {
		u := h.Usage()
		for desc, value := range map[*prometheus.Desc]int{
			cacheEntries: u.CacheEntries, cacheBytes: u.CacheBytes, inFlight: u.QueriesInFlight,
		} {
			ch <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), h.metrics.block)
		}
	}
}

type blockMetrics struct {
	block   string
	refused prometheus.Counter
	events  map[recurse.Event]prometheus.Counter
}

func newMetrics(block string) *blockMetrics {
	// A series that starts at zero lets an alert see its first rise.
	for _, cause := range []recurse.Cause{recurse.NoAuthority, recurse.LimitExceeded, recurse.Busy, recurse.AliasLoop} {
		failures.WithLabelValues(block, string(cause))
	}
	return &blockMetrics{block, refused.WithLabelValues(block), map[recurse.Event]prometheus.Counter{
		recurse.SentUDP: queries.WithLabelValues(block, "udp"), recurse.SentTCP: queries.WithLabelValues(block, "tcp"),
		recurse.TimedOut: timeouts.WithLabelValues(block), recurse.LameReply: lameReplies.WithLabelValues(block),
		recurse.CacheHit:  cacheLookups.WithLabelValues(block, "hit"),
		recurse.CacheMiss: cacheLookups.WithLabelValues(block, "miss"),
	}}
}
