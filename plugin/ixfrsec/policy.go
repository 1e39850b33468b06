package ixfrsec

import (
	"encoding/hex"
	"net/netip"
	"sync"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/internal/cookie"
	"github.com/dnskeel/dnskeel/internal/ratelog"
	"github.com/dnskeel/dnskeel/internal/rrl"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

const (
	// defaultMaxUDPSize avoids fragments on nearly every path (RFC 9715).
	defaultMaxUDPSize = 1232
	defaultSlip       = 2
	maxSlip           = 10
	maxRate           = 1_000_000
)

// These hold for the whole process, so a reload resets neither.
var (
	randomCookieSecret = cookie.Random()
	rateTable          = sync.OnceValue(rrl.NewTable)
)

var rateLimited = promauto.NewCounterVec(prometheus.CounterOpts{
	Namespace: plugin.Namespace, Subsystem: name, Name: "rate_limited_total",
	Help: "Replies that rate_limit dropped or truncated, by their kind.",
}, []string{"server", "kind", "action"})

// replyPolicy is how the replies of one ixfrsec directive face the network.
type replyPolicy struct {
	maxUDPSize int
	cookies    cookie.Secrets
	// rate is zero for no limit.
	rate rrl.Limit
}

func (p *replyPolicy) options() map[string]corefile.Option {
	return map[string]corefile.Option{
		"max_udp_size": {Usage: "N", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			p.maxUDPSize, err = l.Int(0, dns.MinMsgSize, dns.DefaultMsgSize)
			return err
		}},
		"cookie_secret": {Usage: "FILE", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			if p.cookies, err = cookie.Read(l.Path(0)); err != nil {
				return l.Errorf("%w", err)
			}
			return nil
		}},
		"rate_limit": {Usage: "N [slip M]", Min: 1, Max: 3, Set: func(l corefile.Line) (err error) {
			p.rate.Slip = defaultSlip
			if p.rate.PerSecond, err = l.Int(0, 1, maxRate); err != nil || len(l.Args) == 1 {
				return err
			}
			if len(l.Args) != 3 || l.Args[1] != "slip" {
				return l.Expected(l.Args[1], `"slip M"`)
			}
			p.rate.Slip, err = l.Int(2, 0, maxSlip)
			return err
		}},
	}
}

// answerCookie returns the reply to a well-formed COOKIE option, and whether that proves the
// client's address. A server cookie that is wrong or too old counts as none, and every reply
// has a new one (RFC 7873 section 5.2).
func (p *replyPolicy) answerCookie(option []byte, client netip.Addr, now time.Time) (reply dns.EDNS0, proven bool) {
	text := hex.EncodeToString(p.cookies.Reply(option, client, now))
	return &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: text}, p.cookies.Valid(option, client, now)
}

// limit says what to do with a reply. Only an address that may be forged is
// limited, and TCP, a cookie or a key each show that it is not.
func (e *exchange) limit(m *dns.Msg) rrl.Action {
	if e.policy.rate.PerSecond == 0 || !e.datagram || e.provenAddress {
		return rrl.Send
	}
	// Only the reply to the outer request is sent.
	if e.Context.Value(exchangeKey{}) != nil {
		return rrl.Send
	}
	basis := ""
	if e.ownBasis {
		basis = dns.CanonicalName(e.zoneName)
	} else if e.zone != nil {
		basis = e.zone.zone.Basis(e.zoneName)
	}
	outline := rrl.Outline{Rcode: m.Rcode, Delegates: !m.Authoritative && len(m.Ns) > 0}
	if len(m.Answer) > 0 {
		outline.FirstAnswer = m.Answer[0].Header().Rrtype
	}
	reply, client := rrl.Classify(outline, basis), compat.ClientAddr(e)
	action := rateTable().Take(client, reply, e.policy.rate)
	if action == rrl.Send || compat.IsNestedLookup(e.ResponseWriter) {
		return rrl.Send
	}
	e.block.reportLimited(client, reply, action)
	return action
}

func (b *block) reportLimited(client netip.Addr, reply rrl.Reply, action rrl.Action) {
	label := "dropped"
	if action == rrl.Truncate {
		label = "truncated"
	}
	rateLimited.WithLabelValues(b.name, string(reply.Kind), label).Inc()
	network := rrl.Network(client).String()
	if more, ok := rateLog.Allow(network); ok {
		// The log may block, and fastudp's reader must not.
		go log.Infof("rate_limit: limiting replies of kind %s to %s%s", reply.Kind, network, more)
	}
}

// rateLog is apart from the other lines, which a flood would crowd out.
var rateLog ratelog.Limiter

// policyForStrangers returns the policy for names outside all zones, or nil.
func (b *block) policyForStrangers() *replyPolicy {
	for _, s := range b.stanzas {
		if s.replies.rate.PerSecond > 0 {
			return &s.replies
		}
	}
	return nil
}
