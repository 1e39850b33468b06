package fastudp

import (
	"strings"
	"time"

	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/rcode"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// reporter counts queries as one prometheus plugin would have.
type reporter struct {
	server string
	// plugin is the one behind prometheus, which that credits with every reply.
	plugin string
	zones  byZone[zoneLabel]
}

type zoneLabel struct{ text string }

func newReporter(server string, m *metrics.Metrics) *reporter {
	r := &reporter{server: server, plugin: m.Next.Name()}
	for _, zone := range append([]string{"."}, m.ZoneNames()...) {
		if !strings.Contains(zone, `\`) {
			r.zones.set(dnsname.Of(zone), &zoneLabel{zone})
		}
	}
	return r
}

// labels is all that tells the series of two queries apart.
type labels struct {
	zone             *zoneLabel
	qtype, rcode     uint16
	ipv6, do, silent bool
}

// series is the metrics for some labels. Looking them up costs more than the answer.
type series struct {
	// requestsWithDO is nil without that bit.
	requests, requestsWithDO, responses prometheus.Counter
	duration, requestSize, responseSize prometheus.Observer
}

// maxSeries bounds what a lane remembers, since clients choose the type.
const maxSeries = 1 << 15

// report counts the exchange. A replyLen of zero is no reply.
func (l *lane) report(r *reporter, queryLen, replyLen int) {
	x := &l.exchange
	key := labels{
		zone: r.zones.closest(x.Query.Name), qtype: x.Query.Type, ipv6: x.Client.Is6(), do: x.Query.DO,
		silent: replyLen == 0,
	}
	if !key.silent {
		key.rcode = uint16(x.Reply.Rcode)
	}
	s := l.series[key]
	if s == nil {
		if len(l.series) >= maxSeries {
			clear(l.series)
		}
		s = r.find(key)
		l.series[key] = s
	}
	s.requests.Inc()
	if s.requestsWithDO != nil {
		s.requestsWithDO.Inc()
	}
	s.responses.Inc()
	s.duration.Observe(time.Since(x.Now).Seconds())
	s.requestSize.Observe(float64(queryLen))
	s.responseSize.Observe(float64(replyLen))
}

func (r *reporter) find(key labels) *series {
	const view, proto = "", "udp"
	zone, family, plugin := key.zone.text, "1", r.plugin
	if key.ipv6 {
		family = "2"
	}
	if key.silent {
		plugin = ""
	}
	s := &series{
		requests:     vars.RequestCount.WithLabelValues(r.server, zone, view, proto, family, typeLabel(key.qtype)),
		responses:    vars.ResponseRcode.WithLabelValues(r.server, zone, view, rcode.ToString(int(key.rcode)), plugin),
		duration:     vars.RequestDuration.WithLabelValues(r.server, zone, view),
		requestSize:  vars.RequestSize.WithLabelValues(r.server, zone, view, proto),
		responseSize: vars.ResponseSize.WithLabelValues(r.server, zone, view, proto),
	}
	if key.do {
		s.requestsWithDO = vars.RequestDo.WithLabelValues(r.server, zone, view)
	}
	return s
}

// typeLabel follows a private list of CoreDNS's. A test compares the two for every type.
func typeLabel(qtype uint16) string {
	switch qtype {
	case dns.TypeA, dns.TypeAAAA, dns.TypeCNAME, dns.TypeDNSKEY, dns.TypeDS, dns.TypeHTTPS, dns.TypeMX, dns.TypeNS,
		dns.TypeNSEC, dns.TypeNSEC3, dns.TypePTR, dns.TypeRRSIG, dns.TypeSOA, dns.TypeSRV, dns.TypeSVCB, dns.TypeTXT:
		return dns.Type(qtype).String()
	}
	return "other"
}
