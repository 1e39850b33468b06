package nta

import (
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
	endings        = counter("endings_total", "Anchors that ended, by cause.", "block", "cause")
	storeErrors    = counter("store_errors_total", "Writes to the store that failed.", "block")
	storeConnected = promauto.NewGaugeVec(prometheus.GaugeOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: "kubernetes_connected",
		Help: "1 while the anchors of a namespace are being watched.",
	}, []string{"store_namespace"})

	activeAnchors = prometheus.NewDesc("coredns_nta_active_anchors", "Anchors in force.", []string{"block"}, nil)
	anchorStart   = prometheus.NewDesc("coredns_nta_anchor_start_timestamp_seconds",
		"When an anchor in force was added.", []string{"block", "domain"}, nil)
	anchorEnd = prometheus.NewDesc("coredns_nta_anchor_end_timestamp_seconds", "When an anchor in force expires.",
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
}

func (anchorCollector) Collect(ch chan<- prometheus.Metric) {
	all := live.Load()
	if all == nil {
		return
	}
	for _, h := range all.handlers {
		// Two resources may name one domain.
		start, end := map[string]int64{}, map[string]int64{}
		for _, a := range h.manager.List() {
			if first, seen := start[a.Domain]; !seen || a.Added.Unix() < first {
				start[a.Domain] = a.Added.Unix()
			}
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
