package rrsetguard

import (
	"context"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/rrsetguard"
)

var findingsTotal = promauto.NewCounterVec(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: name, Name: "findings_total",
	Help: "Replies in which a rule of RFC 2181 applied, by rule and by what was done.",
}, []string{"server", "rule", "action"})

// reporter limits each rule's lines apart, so that a common one hides no other.
type reporter struct {
	limits [rrsetguard.RequiredData + 1]ratelog.Limiter
}

// report counts and logs the findings whose rules are not yet in reported.
func (r *reporter) report(ctx context.Context, found []rrsetguard.Finding, reported *atomic.Uint32) {
	server := ""
	if s := compat.ServerOf(ctx); s != nil {
		server = s.Addr
	}
	for _, f := range found {
		if bit := uint32(1) << f.Rule; reported.Or(bit)&bit != 0 {
			continue
		}
		findingsTotal.WithLabelValues(server, f.Rule.String(), string(f.Action)).Inc()
		// The last rules are everyday events, and no fault of the name.
		key, logf := f.Name, log.Warningf
		if f.Rule >= rrsetguard.MaxTTL {
			key, logf = "", log.Infof
		}
		if more, ok := r.limits[f.Rule].Allow(key); ok {
			logf("%v%s%s", f, author(), more)
		}
	}
}

// author ends a log line with the plugin that is writing the reply.
func author() string {
	if plugin := compat.Author(name); plugin != "" {
		return "; written by " + plugin
	}
	return ""
}
