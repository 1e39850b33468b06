package caa

import (
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	publishedTotal = counter("published_total", "Queries answered with the configured policy.", "zone")
	withheldTotal  = counter("withheld_total",
		"Queries for which the policy was withheld, because the backend signs the zone.", "zone")
	faultsTotal = counter("faults_total", "Replies whose CAA set has a fault, by its kind.", "kind")
)

func counter(metric, help, label string) *prometheus.CounterVec {
	return promauto.NewCounterVec(prometheus.CounterOpts{
		Namespace: plugin.Namespace, Subsystem: name, Name: metric, Help: help,
	}, []string{"server", label})
}
