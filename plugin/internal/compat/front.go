package compat

import (
	"context"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/miekg/dns"
)

// The server lists a Front under one of these names.
const (
	frontName = "front"
	innerName = "front/inner"
)

// Front is a handler that has been put ahead of an earlier directive's.
type Front struct {
	next     plugin.Handler
	serve    ServeFunc
	started  *atomic.Bool
	listedAs string
}

// ServeFunc is a handler that is told the next one.
type ServeFunc func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error)

// AddFront puts serve ahead of every plugin that edits replies, and behind those
// that only watch them, such as log and prometheus. The block must already
// have the caller's own handler.
func AddFront(c *caddy.Controller, serve ServeFunc) {
	lastWatcher := -1
	for _, directive := range []string{"prometheus", "errors", "log", "dnstap"} {
		lastWatcher = max(lastWatcher, slices.Index(dnsserver.Directives, directive))
	}
	insertBefore(c, frontName, serve, func(name string) bool {
		return !slices.Contains(dnsserver.Directives[:lastWatcher+1], name)
	})
}

// Skip has the queries for which skip is true go past a stock plugin, if the block
// has it. It reads the plugin's field Next, whose type may be private.
func Skip(c *caddy.Controller, directive string, skip func(context.Context) bool) {
	serve := func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
		if skip(ctx) {
			return plugin.NextOrFailure(directive, nextOf(next), ctx, w, r)
		}
		return next.ServeDNS(ctx, w, r)
	}
	insertBefore(c, innerName, serve, func(name string) bool { return name == directive })
}

// nextOf returns the handler behind a stock plugin's.
func nextOf(stock plugin.Handler) plugin.Handler {
	next, _ := reflect.Indirect(reflect.ValueOf(stock)).FieldByName("Next").Interface().(plugin.Handler)
	return next
}

// insertBefore puts serve ahead of the first handler whose name matches, if any.
func insertBefore(c *caddy.Controller, listedAs string, serve ServeFunc, matches func(name string) bool) {
	config, started := dnsserver.GetConfig(c), new(atomic.Bool)
	// Only its handler tells a plugin's name. Making one more does no harm, since
	// multisocket does so too.
	at := slices.IndexFunc(config.Plugin, func(p plugin.Plugin) bool { return matches(p(nil).Name()) })
	if at < 0 {
		return
	}
	config.Plugin = slices.Insert(config.Plugin, at, func(next plugin.Handler) plugin.Handler {
		return &Front{next, serve, started, listedAs}
	})
	c.OnStartup(func() error { started.Store(true); return nil })
}

// Name is that of the next handler, so that the "plugin" label of prometheus does
// not change. But the server lists handlers by name while it is being made, and
// then the Front must not displace that one.
func (f *Front) Name() string {
	if f.started.Load() {
		return f.next.Name()
	}
	return f.listedAs
}

// ServeDNS implements plugin.Handler.
func (f *Front) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	return f.serve(ctx, w, r, f.next)
}

// IsNestedLookup reports whether w leads to a plugin that looks up a name for its
// own reply, rather than to a client. It unwraps writers by reflection.
func IsNestedLookup(w dns.ResponseWriter) bool {
	for w != nil {
		if _, holdsBack := w.(*nonwriter.Writer); holdsBack {
			return true
		}
		v := reflect.Indirect(reflect.ValueOf(w))
		if v.Kind() != reflect.Struct {
			return false
		}
		field := v.FieldByName("ResponseWriter")
		if !field.IsValid() || !field.CanInterface() {
			return false
		}
		w, _ = field.Interface().(dns.ResponseWriter)
	}
	return false
}
