package caa

import (
	"context"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/recurse"
)

// Authoritative returns an Exchange that gets every answer from the zone's own
// name servers (section 6.3 of the draft). resolver only tells where those are,
// which is remembered: make a new Exchange for each check. ask sends a query to
// one server, and repeats it over TCP if the reply is truncated.
func Authoritative(
	resolver dnssec.Exchange, ask func(ctx context.Context, server netip.Addr, query *dns.Msg) (*dns.Msg, error),
) dnssec.Exchange {
	r, err := recurse.New(recurse.Config{
		Finder: recurse.Exchange(resolver), NoMinimize: true, RequireAuthority: true,
		// ask decides where queries may go.
		Reach: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")},
		Send: func(ctx context.Context, server netip.AddrPort, query *dns.Msg, _ bool) (*dns.Msg, error) {
			return ask(ctx, server.Addr(), query)
		},
	})
	if err != nil {
		return func(context.Context, *dns.Msg) (*dns.Msg, error) { return nil, err }
	}
	return r.Resolve
}
