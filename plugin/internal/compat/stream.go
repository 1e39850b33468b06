package compat

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// streamName is the listed name of the Front that is ahead of even the watchers.
const streamName = "front/stream"

// TreatQUICAsStream lets a block send whole replies over DoQ and DoH3, where the EDNS
// size does not count (RFC 9250 section 4.6, RFC 8484 section 6). CoreDNS takes them
// for UDP because of the client's address. Plugins that only watch replies still
// see that address. Call it after AddFront.
func TreatQUICAsStream(c *caddy.Controller) {
	if slices.ContainsFunc(c.ServerBlockKeys, isQUIC) {
		AddFront(c, showStream)
		insertAt(c, 0, streamName, scrubAsStream)
	}
}

func isQUIC(address string) bool {
	return strings.HasPrefix(address, "quic://") || strings.HasPrefix(address, "https3://")
}

func cameByQUIC(ctx context.Context) bool {
	server := ServerOf(ctx)
	return server != nil && isQUIC(server.Addr)
}

// scrubAsStream replaces the server's writer, which would cut the reply.
func scrubAsStream(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if scrub, ok := w.(*request.ScrubWriter); ok && cameByQUIC(ctx) {
		w = &addressWriter{request.NewScrubWriter(r, asStream(scrub.ResponseWriter)), w.RemoteAddr()}
	}
	return next.ServeDNS(ctx, w, r)
}

// showStream makes the plugins behind it, such as forward, fetch all of a reply.
// The transfer plugin would take it as leave to send several messages.
func showStream(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	if qtype := r.Question[0].Qtype; cameByQUIC(ctx) && qtype != dns.TypeAXFR && qtype != dns.TypeIXFR {
		w = asStream(w)
	}
	return plugin.NextOrFailure(streamName, next, ctx, w, r)
}

func asStream(w dns.ResponseWriter) dns.ResponseWriter {
	client, err := netip.ParseAddrPort(w.RemoteAddr().String())
	if err != nil {
		return w
	}
	return &addressWriter{w, net.TCPAddrFromAddrPort(client)}
}

// addressWriter shows another address for the client.
type addressWriter struct {
	dns.ResponseWriter
	client net.Addr
}

func (w *addressWriter) RemoteAddr() net.Addr { return w.client }

// ConnectionState implements dns.ConnectionStater, as the server's writer does.
func (w *addressWriter) ConnectionState() *tls.ConnectionState {
	if stater, ok := w.ResponseWriter.(dns.ConnectionStater); ok {
		return stater.ConnectionState()
	}
	return nil
}
