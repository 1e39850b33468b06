package ixfrsec

import (
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
)

// collector reads the zones when it is scraped, so a removed zone leaves no series.
type collector struct{ instance atomic.Pointer[instance] }

var (
	exporter collector
	descs    []*prometheus.Desc

	upDesc         = desc("zone_up", "1 if the zone is loaded and has not expired.")
	failingDesc    = desc("zone_failing", "1 if the last refresh or load failed.")
	serialDesc     = desc("zone_serial", "The serial that is held.")
	recordsDesc    = desc("zone_records", "The records in the zone.")
	zombiesDesc    = desc("zone_zombies", "The deleted records that are kept for IXFR.")
	refreshedDesc  = desc("zone_refresh_timestamp_seconds", "When the source last vouched for the zone.")
	expiryDesc     = desc("zone_expiry_timestamp_seconds", "When a secondary zone expires unless it is refreshed.")
	lagSecondsDesc = desc("secondary_lag_seconds", "For how long a listed secondary has lacked our version.",
		"secondary")
	lagVersionsDesc = desc("secondary_lag_versions", "The versions that a listed secondary lacks.", "secondary")
	transfersDesc   = desc("transfers_total", "Completed transfers, by the form of the reply.", "direction", "type")
	refusedDesc     = desc("transfers_refused_total", "Transfer requests that were not allowed.")
	failuresDesc    = desc("refresh_failures_total", "Refreshes and loads that failed.")
	fallbacksDesc   = desc("axfr_fallbacks_total", "IXFRs that were given up for an AXFR.")
	driftDesc       = desc("drift_total", "Times that a full transfer found other content under the same serial.")
	notifiesDesc    = desc("notifies_total", "NOTIFY messages: accepted, refused, sent, or failed after all tries.",
		"result")
)

func init() { prometheus.MustRegister(&exporter) }

func desc(metric, help string, labels ...string) *prometheus.Desc {
	d := prometheus.NewDesc(prometheus.BuildFQName(plugin.Namespace, name, metric), help,
		append([]string{"server", "zone"}, labels...), nil)
	descs = append(descs, d)
	return d
}

// Describe implements prometheus.Collector.
func (*collector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range descs {
		out <- d
	}
}

// Collect implements prometheus.Collector.
func (c *collector) Collect(out chan<- prometheus.Metric) {
	if inst := c.instance.Load(); inst != nil {
		for _, z := range inst.all() {
			z.collect(out)
		}
	}
}

func (z *served) collect(out chan<- prometheus.Metric) {
	s, zone := z.zone.Status(), z.origin.String()
	emit := func(d *prometheus.Desc, kind prometheus.ValueType, v float64, labels []string) {
		m, err := prometheus.NewConstMetric(d, kind, v, append([]string{z.block.name, zone}, labels...)...)
		if err != nil {
			m = prometheus.NewInvalidMetric(d, err)
		}
		out <- m
	}
	gauge := func(d *prometheus.Desc, v float64, labels ...string) { emit(d, prometheus.GaugeValue, v, labels) }
	count := func(d *prometheus.Desc, n uint64, labels ...string) {
		emit(d, prometheus.CounterValue, float64(n), labels)
	}
	when := func(d *prometheus.Desc, t time.Time) {
		if !t.IsZero() {
			gauge(d, float64(t.Unix()))
		}
	}
	flag := map[bool]float64{true: 1}
	gauge(upDesc, flag[s.Loaded && !s.Expired])
	gauge(failingDesc, flag[s.LastError != ""])
	if s.Loaded {
		gauge(serialDesc, float64(s.Serial))
	}
	gauge(recordsDesc, float64(s.Records))
	gauge(zombiesDesc, float64(s.Zombies))
	when(refreshedDesc, s.Refreshed)
	when(expiryDesc, s.Expires)
	// Self-registered secondaries are left out: clients would choose the labels.
	seen := map[string]bool{}
	for _, f := range s.Secondaries {
		if address := f.Address.String(); f.Listed && !seen[address] {
			seen[address] = true
			gauge(lagSecondsDesc, f.Lag.Seconds(), address)
			gauge(lagVersionsDesc, float64(f.Versions), address)
		}
	}
	n := s.Counters
	count(transfersDesc, n.FullIn, "in", "axfr")
	count(transfersDesc, n.IncrementalIn, "in", "ixfr")
	count(transfersDesc, n.FullOut, "out", "axfr")
	count(transfersDesc, n.IncrementalOut, "out", "ixfr")
	count(refusedDesc, n.RefusedOut)
	count(failuresDesc, n.Failures)
	count(fallbacksDesc, n.Fallbacks)
	count(driftDesc, n.Drift)
	count(notifiesDesc, n.NotifiesIn, "accepted")
	count(notifiesDesc, n.NotifiesRefused, "refused")
	count(notifiesDesc, n.NotifiesOut, "sent")
	count(notifiesDesc, n.NotifiesFailed, "failed")
}
