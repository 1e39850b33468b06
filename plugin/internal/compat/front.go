package compat

import (
	"context"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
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
	insertAt(c, indexOf(c, func(name string) bool { return !isWatcher(name) }), frontName, serve)
}

// AddInnerFront is AddFront, but stays behind that and behind rrsetguard, which fit
// and sign whatever serve writes.
func AddInnerFront(c *caddy.Controller, serve ServeFunc) {
	at := indexOf(c, func(name string) bool { return !isWatcher(name) && name != frontName && name != "rrsetguard" })
	insertAt(c, at, innerName, serve)
}

func isWatcher(name string) bool {
	last := -1
	for _, directive := range []string{"prometheus", "errors", "log", "dnstap"} {
		last = max(last, slices.Index(dnsserver.Directives, directive))
	}
	return name == streamName || slices.Contains(dnsserver.Directives[:last+1], name)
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
	insertAt(c, indexOf(c, func(name string) bool { return name == directive }), innerName, serve)
}

// nextOf returns the handler behind the first stock plugin of a chain.
func nextOf(chain plugin.Handler) plugin.Handler {
	switch h := chain.(type) {
	case *Front:
		return nextOf(h.next)
	case *cache.Cache: // This is on the path of every cache hit.
		return h.Next
	}
	next, _ := reflect.Indirect(reflect.ValueOf(chain)).FieldByName("Next").Interface().(plugin.Handler)
	return next
}

// indexOf returns the position of the block's first handler whose name matches, or -1.
func indexOf(c *caddy.Controller, matches func(name string) bool) int {
	// Only its handler tells a plugin's name. Making one more does no harm, since
	// multisocket does so too.
	return slices.IndexFunc(dnsserver.GetConfig(c).Plugin, func(p plugin.Plugin) bool { return matches(p(nil).Name()) })
}

// insertAt puts serve at a position in the block's chain, unless that is -1.
func insertAt(c *caddy.Controller, at int, listedAs string, serve ServeFunc) {
	if at < 0 {
		return
	}
	config, started := dnsserver.GetConfig(c), new(atomic.Bool)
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
