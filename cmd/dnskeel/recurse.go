package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/recurse"
)

// recursion returns an Exchange that resolves from the root. If a server's reply is bogus,
// it gives another's, as the plugins would. The caller still validates for itself.
func (r *resolverFlags) recursion(trust dnssec.Config) (_ dnssec.Exchange, err error) {
	cfg := recurse.Config{RequireAuthority: r.requireAuthority}
	if r.hintsFile != "" {
		if cfg.Hints, err = recurse.ReadHints(r.hintsFile); err != nil {
			return nil, err
		}
	}
	// A root on a private network leads to other servers there.
	for _, hint := range cfg.Hints {
		if i := slices.IndexFunc(privateNetworks, func(p netip.Prefix) bool { return p.Contains(hint) }); i >= 0 {
			cfg.Reach = append(cfg.Reach, privateNetworks[i])
		}
	}
	for _, text := range r.reach {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return nil, fmt.Errorf("--reach is %q, and must be a prefix such as 10.0.0.0/8", text)
		}
		cfg.Reach = append(cfg.Reach, prefix)
	}
	resolver, err := recurse.New(cfg)
	if err != nil {
		return nil, err
	}
	trust.Exchange, trust.Upstream = resolver.Resolve, otherServers{resolver}
	validator, err := dnssec.New(trust)
	return func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		if reply := validator.ResolveQuery(ctx, query).Reply; reply != nil {
			return reply, nil
		}
		return resolver.Resolve(ctx, query) // It repeats the failure.
	}, err
}

var privateNetworks = []netip.Prefix{
	netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("172.16.0.0/12"),
	netip.MustParsePrefix("192.168.0.0/16"), netip.MustParsePrefix("fc00::/7"),
}

// otherServers is a dnssec.Upstream.
type otherServers struct{ resolver *recurse.Resolver }

func (u otherServers) Begin(q dnssec.Query) dnssec.Attempts {
	return &lookup{Lookup: u.resolver.Begin(q.Msg.Question[0].Name, q.Msg.Question[0].Qtype, recurse.MaxQueries)}
}

type lookup struct {
	*recurse.Lookup
	begun bool
}

func (l *lookup) Next(ctx context.Context, _ dnssec.Verdict) (*dns.Msg, error) {
	if !l.begun {
		l.begun = true
		return l.Answer(ctx)
	}
	if reply := l.Another(ctx); reply != nil {
		return reply, nil
	}
	return nil, dnssec.ErrNoMoreAttempts
}

func (l *lookup) End(last dnssec.Verdict) {
	if last.Status == dnssec.Secure {
		l.Accept()
	}
}
