package compat

import (
	"context"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
	"github.com/miekg/dns"
)

// CacheSettings is the options of the stock cache plugin.
type CacheSettings struct {
	Zones                                                           []string
	SuccessTTL, SuccessMinTTL, DenialTTL, DenialMinTTL, ServfailTTL time.Duration
	NoSuccess, NoDenial                                             []string
	KeepTTL                                                         bool
	// PrefetchPercent is zero without prefetch.
	PrefetchPercent int

	StaleFor, StaleTTL, StaleRecheck, VerifyTimeout time.Duration
	VerifyStale, PreferPositive                     bool
}

// InspectCache reads a cache plugin's settings.
func InspectCache(stock *cache.Cache) (CacheSettings, error) {
	s := fieldsOf(stock)
	duration := func(name string) time.Duration { return *field[time.Duration](s, name) }
	c := CacheSettings{
		Zones: stock.Zones, SuccessTTL: duration("pttl"), SuccessMinTTL: duration("minpttl"),
		DenialTTL: duration("nttl"), DenialMinTTL: duration("minnttl"), ServfailTTL: duration("failttl"),
		NoSuccess: *field[[]string](s, "pexcept"), NoDenial: *field[[]string](s, "nexcept"),
		KeepTTL: *field[bool](s, "keepttl"), StaleFor: duration("staleUpTo"), StaleTTL: duration("staleTTL"),
		StaleRecheck: duration("staleRecheck"), VerifyTimeout: duration("verifyStaleTimeout"),
		VerifyStale: *field[bool](s, "verifyStale"), PreferPositive: *field[bool](s, "preferPositive"),
	}
	if *field[int](s, "prefetch") > 0 {
		c.PrefetchPercent = *field[int](s, "percentage")
	}
	return c, s.err
}

// AroundCache puts before ahead of the stock cache and after, unless nil, right behind it, if the
// block has one. before is also told the handler behind the cache.
func AroundCache(c *caddy.Controller, before AroundFunc, after ServeFunc) {
	at := indexOf(c, func(name string) bool { return name == "cache" })
	if at < 0 {
		return
	}
	if after != nil {
		insertAt(c, at+1, innerName, after)
	}
	insertAt(c, at, innerName,
		func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
			return before(ctx, w, r, next, nextOf(next))
		})
}

// AroundFunc is a handler that may call a stock plugin, or go past it.
type AroundFunc func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, stock, behind plugin.Handler) (int, error)
