package compat

import (
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"
)

// otherContext stands for that of a CoreDNS with other fields.
type otherContext struct{ caddy.Context }

func TestTheStockLoopServesIfCoreDNSDiffers(t *testing.T) {
	var reasons []string
	loop := &takeover{instance: new(caddy.Instance), UDPLoop: UDPLoop{
		Prepare:  func(*UDPListener) (func() error, error) { t.Fatal("the socket was taken"); return nil, nil },
		Declined: func(why error) { reasons = append(reasons, why.Error()) },
	}}
	loop.hook(&otherContext{})

	// This server wants the loop, but caddy has no socket for it.
	server, err := NewDetachedServer("dns://127.0.0.1:0", test.ErrorHandler())
	if err != nil {
		t.Fatal(err)
	}
	loop.blocks, err = blocksOn(server)
	if err != nil {
		t.Fatal(err)
	}
	decorator := func(*dnsserver.Server) dns.DecorateWriter { return func(w dns.Writer) dns.Writer { return w } }
	if loop.serve(server, decorator) == nil {
		t.Error("another plugin's decorator was lost")
	}
	if len(reasons) != 2 || !strings.Contains(reasons[0], "has no field configs") ||
		!strings.Contains(reasons[1], "differs inside") {
		t.Errorf("got %q", reasons)
	}
}
