package fastudp

import (
	"runtime/debug"
	"time"

	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/edns"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/internal/udpbatch"
	"github.com/dnskeel/dnskeel/plugin/internal/shortcut"
)

// lane answers the queries of one batch at a time from wire to wire.
type lane struct {
	routes   *byZone[route]
	answered prometheus.Counter
	exchange shortcut.Exchange
	series   map[labels]*series
	// echoesCookies says that a plugin has told CoreDNS to copy them into replies.
	echoesCookies bool
}

func newLane(r *byZone[route], answered prometheus.Counter) *lane {
	return &lane{
		routes: r, answered: answered, series: map[labels]*series{},
		echoesCookies: edns.SupportedOption(dns.EDNS0COOKIE),
	}
}

// Begin implements udploop.Shortcut.
func (l *lane) Begin() { l.exchange.Now = time.Now() }

var panicLog ratelog.Limiter

// Answer implements udploop.Shortcut.
func (l *lane) Answer(dst, query []byte, from udpbatch.Peer) (reply []byte, ok bool) {
	x := &l.exchange
	defer func() {
		x.Reply.Reset()
		if cause := recover(); cause != nil {
			vars.Panic.Inc()
			if more, ok := panicLog.Allow(""); ok {
				log.Errorf("Recovered from a panic, and left the query to the chain: %v%s\n%s",
					cause, more, debug.Stack())
			}
		}
	}()
	// The server has rules of its own for the block that gets a DS query.
	if l.routes == nil || !x.Query.Parse(query) || x.Query.Type == dns.TypeDS ||
		l.echoesCookies && x.Query.Cookie != nil {
		return nil, false
	}
	r := l.routes.closest(x.Query.Name)
	if r == nil {
		return nil, false
	}
	x.Begin(from.Remote.Addr(), dst)
	outcome := shortcut.Passed
	for i := 0; i < len(r.steps) && outcome == shortcut.Passed; i++ {
		outcome = r.steps[i].ServePacked(x)
	}
	switch outcome {
	case shortcut.Answered:
		reply = x.Wire
	case shortcut.Dropped:
	default:
		return nil, false
	}
	l.answered.Inc()
	if r.reporter != nil {
		l.report(r.reporter, len(query), len(reply))
	}
	return reply, true
}
