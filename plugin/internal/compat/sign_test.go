package compat

import (
	"context"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/coredns/coredns/plugin/test"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

type verifiedWriter struct {
	*nonwriter.Writer
	status error
}

func (w verifiedWriter) TsigStatus() error { return w.status }

func TestOnlyAVerifiedRequestGetsASignature(t *testing.T) {
	const secret, requestMAC, stubMAC = "c2VjcmV0", "abcd", "1234"
	// The reply has a name that compresses, and a record as the tsig plugin leaves it: without a time.
	answer := plugin.HandlerFunc(func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
		m := new(dns.Msg).SetReply(r).SetTsig("key.example.", dns.HmacSHA256, 0, 0)
		m.Compress, m.IsTsig().MAC, m.IsTsig().MACSize = true, stubMAC, 2
		return dns.RcodeSuccess, w.WriteMsg(m)
	})
	for _, c := range []struct {
		scheme string
		status error
		signed bool
	}{
		{"https", nil, true}, {"quic", dns.ErrTime, true},
		{"https", dns.ErrSig, false}, {"https", dns.ErrSecret, false}, {"tls", nil, false},
	} {
		server := &dnsserver.Server{Addr: c.scheme + "://:53", TsigSecret: map[string]string{"key.example.": secret}}
		r := new(dns.Msg).SetQuestion("example.", dns.TypeA).SetTsig("key.example.", dns.HmacSHA256, 300, 1)
		r.IsTsig().MAC = requestMAC
		w := verifiedWriter{nonwriter.New(new(test.ResponseWriter)), c.status}
		ctx := context.WithValue(t.Context(), dnsserver.Key{}, server)
		if _, err := signLast(ctx, request.NewScrubWriter(r, w), r, answer); err != nil {
			t.Fatal(err)
		}
		wire, err := w.Msg.Pack()
		if err != nil {
			t.Fatal(err)
		}
		err = dns.TsigVerify(wire, secret, requestMAC, false)
		if (err == nil) != c.signed || (w.Msg.IsTsig().MAC == stubMAC) == c.signed {
			t.Errorf("%+v: %v\n%v", c, err, w.Msg)
		}
	}
}
