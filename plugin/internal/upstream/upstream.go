// Package upstream asks recursive resolvers on a validator's behalf. After a bad
// reply it asks in another way or at another server, and it avoids a server that
// keeps failing.
package upstream

import (
	"context"
	"errors"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
)

// Server is one recursive resolver.
type Server interface {
	// Name identifies it, also in logs and metrics.
	Name() string
	// Down reports whether its health checks fail.
	Down() bool
	// Exchange sends query once. It may change the query.
	Exchange(ctx context.Context, query *dns.Msg, tcp bool) (*dns.Msg, error)
}

// Route is a group of servers that have the same data.
type Route struct {
	// Servers are in the order in which to try them.
	Servers []Server
	// Upstream, if set, takes their place and picks servers itself.
	Upstream dnssec.Upstream
	// Admit, if set, is called when a query reaches the Route. An error ends the lookup.
	Admit func(ctx context.Context) error
	// MaxSilent is how many tries may go unanswered; zero sets no bound of its own.
	MaxSilent int
	// FailFast sends nothing while all Servers are down.
	FailFast bool
	// Failover has the rcodes after which another server is asked.
	Failover []int
	// PassesOn, if set, reports whether a reply sends the query to the next Route.
	PassesOn func(reply *dns.Msg) bool
	// Fallback also sends it there once this Route has nothing left to try.
	Fallback bool
}

// Pool is a dnssec.Upstream. Its fields must not change once it is in use.
type Pool struct {
	// Routes returns where a query may go, in order.
	Routes func(q dnssec.Query) []Route
	// UDPSize, unless zero, caps the size that queries offer.
	UDPSize uint16
	// OnFailure is told of each lookup that a server is to blame for, and OnAvoid
	// when that has happened too often.
	OnFailure, OnAvoid func(server string, cause dnssec.Verdict)

	standings standings
}

// ErrNoRoute means that no server may be asked for the name.
var ErrNoRoute = errors.New("no plugin forwards this name")

var errAllDown = errors.New("all upstreams fail their health checks")

// Begin implements dnssec.Upstream.
func (p *Pool) Begin(q dnssec.Query) dnssec.Attempts {
	return &attempts{pool: p, query: q, routes: p.Routes(q)}
}

// QueryOf returns the Query for a message that a dnssec.Exchange is given.
func QueryOf(m *dns.Msg) dnssec.Query {
	qtype := m.Question[0].Qtype
	return dnssec.Query{Msg: m, KeepCD: true, Work: new(int), ForKeys: qtype == dns.TypeDS || qtype == dns.TypeDNSKEY}
}

// Exchange is for those who judge one reply only. It goes on
// until a server gives data or a denial.
func (p *Pool) Exchange(ctx context.Context, q dnssec.Query) (reply *dns.Msg, err error) {
	a := p.Begin(q)
	for rejected := (dnssec.Verdict{}); ctx.Err() == nil; {
		m, failure := a.Next(ctx, rejected)
		if errors.Is(failure, dnssec.ErrNoMoreAttempts) {
			return reply, err
		}
		if m != nil && (m.Rcode == dns.RcodeSuccess || m.Rcode == dns.RcodeNameError) {
			return m, nil
		}
		if reply == nil {
			reply, err = m, failure
		}
		rejected = dnssec.Verdict{Status: dnssec.Indeterminate, Reason: dnssec.UpstreamError}
	}
	return nil, ctx.Err()
}

// Avoided reports whether a server is being avoided.
func (p *Pool) Avoided(server string) bool { return p.standings.of(server).avoided() }
