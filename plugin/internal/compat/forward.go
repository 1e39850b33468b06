package compat

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"math"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/dnstap"
	"github.com/coredns/coredns/plugin/forward"
	"github.com/coredns/coredns/plugin/pkg/proxy"
	"github.com/miekg/dns"
)

// Forward is one line of the forward plugin. That plugin picks the upstream itself
// and cannot be told of a bad reply, so this takes it apart into one for each
// upstream. Those keep its connections, health checks, metrics, traces and dnstap.
type Forward struct {
	Stock *forward.Forward
	// Zone and Except say which names it takes.
	Zone   string
	Except []string
	// Failover and NextOn are rcodes.
	Failover, NextOn []int
	NextOnNoData     bool
	FailFast         bool
	// MaxConnectAttempts is zero unless the Corefile bounds them.
	MaxConnectAttempts int

	upstreams map[*proxy.Proxy]*ForwardUpstream
	// waiting is the stock plugin's own count, so both share max_concurrent.
	waiting    *int64
	maxWaiting int64
	// full refuses every query, and so counts it in the stock metric.
	full *forward.Forward
}

// ForwardUpstream is one upstream of a Forward.
type ForwardUpstream struct {
	*proxy.Proxy
	maxFails uint32
	// handlers has the one for UDP, and then the one for TCP.
	handlers [2]func() *forward.Forward
	client   dns.Client
	taps     *[]*dnstap.Dnstap
}

// InspectForward reads a forward plugin's settings.
func InspectForward(stock *forward.Forward) (*Forward, error) {
	s := fieldsOf(stock)
	f := &Forward{
		Stock: stock, Zone: *field[string](s, "from"), Except: *field[[]string](s, "ignored"),
		Failover: *field[[]int](s, "failoverRcodes"), NextOn: *field[[]int](s, "nextAlternateRcodes"),
		NextOnNoData: *field[bool](s, "nextOnNodata"), FailFast: *field[bool](s, "failfastUnhealthyUpstreams"),
		MaxConnectAttempts: int(*field[uint32](s, "maxConnectAttempts")),
		waiting:            field[int64](s, "concurrent"), maxWaiting: *field[int64](s, "maxConcurrent"),
		upstreams: map[*proxy.Proxy]*ForwardUpstream{}, full: forward.New(),
	}
	full := fieldsOf(f.full)
	*field[int64](full, "maxConcurrent"), *field[int64](full, "concurrent") = 1, math.MaxInt32

	taps, options := field[[]*dnstap.Dnstap](s, "tapPlugins"), *field[proxy.Options](s, "opts")
	field[bool](s, "maxConnectAttemptsSet")
	for _, p := range *field[[]*proxy.Proxy](s, "proxies") {
		u := &ForwardUpstream{Proxy: p, maxFails: *field[uint32](s, "maxfails"), taps: taps}
		u.client = ownClient(p, options, *field[time.Duration](s, "readTimeout"), *field[net.IP](s, "sourceAddress"))
		for i := range u.handlers {
			// The stock plugin finds dnstap only after our startup.
			u.handlers[i] = sync.OnceValue(func() *forward.Forward {
				single := forward.New()
				d := fieldsOf(single)
				*field[[]*proxy.Proxy](d, "proxies"), *field[uint32](d, "maxfails") = []*proxy.Proxy{p}, u.maxFails
				*field[uint32](d, "maxConnectAttempts"), *field[bool](d, "maxConnectAttemptsSet") = 1, true
				*field[[]*dnstap.Dnstap](d, "tapPlugins") = *taps
				single.SetProxyOptions(proxy.Options{ForceTCP: options.ForceTCP || i == 1})
				return single
			})
		}
		f.upstreams[p] = u
	}
	return f, s.err
}

// ownClient returns a client that connects as p does. Its Net is empty for a
// transport that miekg/dns does not have.
func ownClient(p *proxy.Proxy, options proxy.Options, timeout time.Duration, source net.IP) dns.Client {
	client := dns.Client{
		Timeout: timeout, TLSConfig: p.GetTransport().GetTLSConfig(), Dialer: &net.Dialer{Timeout: timeout},
	}
	switch protocol := *field[string](fieldsOf(p), "protocol"); {
	case protocol == "tls":
		client.Net = "tcp-tls"
	case protocol == "dns" && options.ForceTCP:
		client.Net = "tcp"
	case protocol == "dns":
		client.Net = "udp"
	}
	if source != nil {
		client.Dialer.LocalAddr = &net.TCPAddr{IP: source}
	}
	return client
}

// Takes reports whether the plugin forwards a name.
func (f *Forward) Takes(name string) bool { return forwards(f.Zone, f.Except, name) }

// forwards is the rule that forward and grpc share.
func forwards(from string, except []string, name string) bool {
	name = dns.CanonicalName(name)
	return plugin.Name(from).Matches(name) && (name == from ||
		!slices.ContainsFunc(except, func(zone string) bool { return plugin.Name(zone).Matches(name) }))
}

// Upstreams returns them in the order of the plugin's policy.
func (f *Forward) Upstreams() (all []*ForwardUpstream) {
	for _, p := range f.Stock.List() {
		all = append(all, f.upstreams[p])
	}
	return all
}

// Enter counts a waiting client against max_concurrent. Without an error, the
// caller must call Leave.
func (f *Forward) Enter(ctx context.Context, query *dns.Msg) error {
	if count := atomic.AddInt64(f.waiting, 1); f.maxWaiting > 0 && count > f.maxWaiting {
		f.Leave()
		_, _ = f.full.ServeDNS(ctx, nil, query) // It refuses.
		return f.Stock.ErrLimitExceeded
	}
	return nil
}

// HasLimit reports whether the line has max_concurrent.
func (f *Forward) HasLimit() bool { return f.maxWaiting > 0 }

// Leave ends what Enter began.
func (f *Forward) Leave() { atomic.AddInt64(f.waiting, -1) }

// Down reports whether the upstream fails its health checks.
func (u *ForwardUpstream) Down() bool { return u.Proxy.Down(u.maxFails) }

// Handler returns a forward plugin that asks this upstream once, for any name.
func (u *ForwardUpstream) Handler(tcp bool) plugin.Handler {
	if tcp {
		return u.handlers[1]()
	}
	return u.handlers[0]()
}

// Client returns a client for the same server, transport and source address, or nil.
func (u *ForwardUpstream) Client(tcp bool) *dns.Client {
	client, dialer := u.client, *u.client.Dialer
	client.Dialer = &dialer
	switch local, bound := dialer.LocalAddr.(*net.TCPAddr); {
	case client.Net == "":
		return nil
	case client.Net == "udp" && tcp:
		client.Net = "tcp"
	case client.Net == "udp" && bound:
		dialer.LocalAddr = &net.UDPAddr{IP: local.IP}
	}
	return &client
}

// Protocol returns the scheme of the upstream's address, such as "dns" or "quic".
func (u *ForwardUpstream) Protocol() string { return *field[string](fieldsOf(u.Proxy), "protocol") }

// Dialing returns what a connection of our own has to keep to.
func (u *ForwardUpstream) Dialing() (config *tls.Config, source net.IP, timeout time.Duration) {
	if local, ok := u.client.Dialer.LocalAddr.(*net.TCPAddr); ok {
		source = local.IP
	}
	return u.client.TLSConfig, source, u.client.Timeout
}

// DoH returns the upstream's own client and method. The client is nil for another protocol.
func (u *ForwardUpstream) DoH() (client *http.Client, method string) {
	client = *field[*http.Client](fieldsOf(u.GetTransport()), "httpClient")
	return client, *field[string](fieldsOf(u.Proxy), "dohMethod")
}

// Taps returns the dnstap plugins that hear of the upstream's queries.
func (u *ForwardUpstream) Taps() []*dnstap.Dnstap { return *u.taps }

// IsUnparsedReply reports whether forward got a reply that miekg/dns would not read.
// Its errors about SVCB data, and all over DoQ, are known only by their text.
func IsUnparsedReply(err error) bool {
	_, ofDNS := errors.AsType[*dns.Error](err)
	return ofDNS || err != nil &&
		(strings.Contains(err.Error(), " svcb") || strings.Contains(err.Error(), "invalid DNS response"))
}

// Forwards returns a block's forward plugins, in order. Call it from OnStartup.
func Forwards(block *dnsserver.Config) (all []*Forward) {
	// The server lists the first of them, since it builds the chain from its end.
	for stock, ok := block.Handler("forward").(*forward.Forward); ok; stock, ok = stock.Next.(*forward.Forward) {
		f, _ := InspectForward(stock) // With another CoreDNS it takes no name.
		all = append(all, f)
	}
	return all
}

// DistinctUpstreams returns each address of the plugins once, in order. Unlike
// Upstreams, it does not advance a round robin.
func DistinctUpstreams(lines []*Forward) (all []*ForwardUpstream) {
	for _, f := range lines {
		all = slices.AppendSeq(all, maps.Values(f.upstreams))
	}
	slices.SortStableFunc(all, func(a, b *ForwardUpstream) int { return strings.Compare(a.Addr(), b.Addr()) })
	return slices.CompactFunc(all, func(a, b *ForwardUpstream) bool { return a.Addr() == b.Addr() })
}
