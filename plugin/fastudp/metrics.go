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

// counts is the series of one server.
type counts struct{ wire, chain, dropped prometheus.Counter }

func countsFor(server string) counts {
	return counts{
		queries.WithLabelValues(server, "wire"), queries.WithLabelValues(server, "chain"),
		queries.WithLabelValues(server, "dropped"),
	}
}

func (l *listener) noteDrop() {
	l.counts.dropped.Inc()
	if more, ok := dropLog.Allow(l.Server.Addr); ok {
		log.Warningf("Dropping queries at %s: %d are waiting in the plugin chain%s",
			l.Server.Addr, l.inChain.all.Load(), more)
	}
}
