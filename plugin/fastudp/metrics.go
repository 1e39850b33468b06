package fastudp

import (
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/internal/ratelog"
)

var queries = promauto.NewCounterVec(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: name, Name: "queries_total",
	Help: "Datagrams by their path: answered from wire to wire, sent down the chain, or dropped since that was full.",
}, []string{"server", "path"})

var dropLog ratelog.Limiter

// countFor returns the udploop.Config.Count of a server.
func countFor(server string) func(short, served, dropped int) {
	byWire, byChain := queries.WithLabelValues(server, "wire"), queries.WithLabelValues(server, "chain")
	lost := queries.WithLabelValues(server, "dropped")
	return func(short, served, dropped int) {
		byWire.Add(float64(short))
		byChain.Add(float64(served))
		if dropped == 0 {
			return
		}
		lost.Add(float64(dropped))
		if more, ok := dropLog.Allow(server); ok {
			// The log may block, and the reader must not.
			go log.Warningf("Dropping queries at %s: %d are waiting in the plugin chain%s", server, maxInChain, more)
		}
	}
}
