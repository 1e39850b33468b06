package compat

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

// SignOnEveryTransport completes a reply's TSIG record over DoH, DoH3, DoQ and gRPC.
// CoreDNS verifies requests there, but sends that record as the plugins left it.
// Call it after TreatQUICAsStream, which hides the server's writer.
func SignOnEveryTransport(c *caddy.Controller) {
	if slices.ContainsFunc(c.ServerBlockKeys, sendsUnsigned) {
		insertAt(c, 0, streamName, signLast)
	}
}

func sendsUnsigned(address string) bool {
	return isQUIC(address) || strings.HasPrefix(address, "https://") || strings.HasPrefix(address, "grpc://")
}

// signLast goes beneath the server's writer, since that and plugins such as nsid still edit the reply.
func signLast(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, next plugin.Handler) (int, error) {
	scrub, ok := w.(*request.ScrubWriter)
	if asked, server := r.IsTsig(), ServerOf(ctx); ok && asked != nil && server != nil && sendsUnsigned(server.Addr) {
		w = request.NewScrubWriter(r, &signingWriter{
			addressWriter: addressWriter{scrub.ResponseWriter, w.RemoteAddr()},
			secret:        server.TsigSecret[asked.Hdr.Name], requestMAC: asked.MAC,
		})
	}
	return next.ServeDNS(ctx, w, r)
}

// signingWriter signs the one reply to a signed request.
type signingWriter struct {
	addressWriter
	secret, requestMAC string
}

// WriteMsg hands on a message rather than bytes, which the server would unpack and
// pack without compression. The same message packs to the bytes that were signed.
func (w *signingWriter) WriteMsg(reply *dns.Msg) error {
	stub := reply.IsTsig()
	if stub == nil {
		return w.ResponseWriter.WriteMsg(reply)
	}
	sig, m, last := *stub, *reply, len(reply.Extra)-1
	m.Extra = append(slices.Clone(reply.Extra[:last]), &sig)
	// Only a request whose MAC was right gets a signed reply (RFC 8945 section 5.3.2).
	// Any other record is that of an upstream which has the key, and stays.
	switch status := w.TsigStatus(); {
	case sig.Error == dns.RcodeBadKey || sig.Error == dns.RcodeBadSig:
		sig.MAC, sig.MACSize = "", 0
	case status == nil || errors.Is(status, dns.ErrTime):
		consumed := m // TsigGenerate takes the record off its message.
		_, mac, err := dns.TsigGenerate(&consumed, w.secret, w.requestMAC, false)
		if err != nil {
			return err
		}
		sig.MAC, sig.MACSize = mac, uint16(len(mac)/2)
	}
	return w.ResponseWriter.WriteMsg(&m)
}
