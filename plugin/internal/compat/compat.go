// Package compat holds every reach into what CoreDNS and caddy do not promise:
// private fields, error texts, the order of callbacks. Each has a test here that
// fails when an upgrade breaks it.
package compat

import (
	"context"
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
)

// IsNoNextPlugin reports whether err says that a query ran off the end of the
// chain. CoreDNS has no value for that error.
func IsNoNextPlugin(err error) bool {
	return err != nil && strings.HasSuffix(err.Error(), "no next plugin found")
}

// ServerOf returns the server that took a query, or nil.
func ServerOf(ctx context.Context) *dnsserver.Server {
	server, _ := ctx.Value(dnsserver.Key{}).(*dnsserver.Server)
	return server
}

// IsPlainOrTLS reports whether a query came by UDP, TCP or TLS. Only the
// server's address tells those from QUIC, HTTPS and gRPC, which take one
// message as a reply and whose client addresses look the same.
func IsPlainOrTLS(ctx context.Context) bool {
	server := ServerOf(ctx)
	return server == nil || strings.HasPrefix(server.Addr, "dns://") || strings.HasPrefix(server.Addr, "tls://")
}

// Author names the plugin, other than except, whose ServeDNS is writing a reply,
// or returns "". It reads the stack because plugin.PluginTracker only learns the
// next plugin in the chain.
func Author(except string) string {
	var callers [64]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers[:])])
	for {
		frame, more := frames.Next()
		if strings.HasSuffix(frame.Function, ".ServeDNS") {
			pkg, _, _ := strings.Cut(path.Base(frame.Function), ".")
			if pkg != except && slices.Contains(dnsserver.Directives, pkg) {
				return pkg
			}
			return ""
		}
		if !more {
			return ""
		}
	}
}
