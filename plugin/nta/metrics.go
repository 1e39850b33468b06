package nta

import (
	"cmp"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

func counter(metric, help string, labels ...string) *prometheus.CounterVec {
	return promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: metric, Help: help,
	}, labels)
}

var (
	coveredQueries = counter("covered_queries_total", "Queries that a negative trust anchor let through.", "block")
	endings        = counter("endings_total", "Negative trust anchors that ended, by cause.", "block", "cause")
	storeErrors    = counter("store_errors_total", "Writes to the store that failed.", "block")

	storeConnected = prometheus.NewDesc("coredns_nta_kubernetes_connected",
		"1 while the negative trust anchors of a namespace are being watched.", []string{"store_namespace"}, nil)
	activeAnchors = prometheus.NewDesc("coredns_nta_active_anchors", "Negative trust anchors in force.",
		[]string{"block"}, nil)
	anchorStart = prometheus.NewDesc("coredns_nta_anchor_start_timestamp_seconds",
		"Since when a domain has had a negative trust anchor without a break.", []string{"block", "domain"}, nil)
	anchorEnd = prometheus.NewDesc("coredns_nta_anchor_end_timestamp_seconds",
		"When a negative trust anchor in force expires.",
		[]string{"block", "domain"}, nil)

	// live is the running instance, whose anchors are reported.
	live atomic.Pointer[instance]
)

func init() { prometheus.MustRegister(anchorCollector{}) }

// anchorCollector reads the anchors at each scrape, so none leaves a series behind.
type anchorCollector struct{}

func (anchorCollector) Describe(ch chan<- *prometheus.Desc) {
	ch <- activeAnchors
	ch <- anchorStart
	ch <- anchorEnd
	ch <- storeConnected
}

func (anchorCollector) Collect(ch chan<- prometheus.Metric) {
	all := live.Load()
	if all == nil {
		return
	}
	namespaces := map[string]bool{}
	for _, h := range all.handlers {
		if s := h.cluster; s != nil && !namespaces[s.Namespace()] {
			namespaces[s.Namespace()] = true
			connected := map[bool]float64{true: 1}[s.Err() == nil]
			ch <- prometheus.MustNewConstMetric(storeConnected, prometheus.GaugeValue, connected, s.Namespace())
		}
		// Two resources may name one domain.
		since, start, end := h.manager.UncheckedSince(), map[string]int64{}, map[string]int64{}
		for _, a := range h.manager.List() {
			start[a.Domain] = cmp.Or(since[a.Domain], a.Added).Unix()
			end[a.Domain] = max(end[a.Domain], a.Expires.Unix())
		}
		ch <- prometheus.MustNewConstMetric(activeAnchors, prometheus.GaugeValue, float64(len(end)), h.blockName)
		for domain := range end {
			ch <- prometheus.MustNewConstMetric(anchorStart, prometheus.GaugeValue, float64(start[domain]), h.blockName,
				domain)
			ch <- prometheus.MustNewConstMetric(anchorEnd, prometheus.GaugeValue, float64(end[domain]), h.blockName,
				domain)
		}
	}
}
