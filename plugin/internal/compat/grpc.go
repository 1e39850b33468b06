package compat

import (
	"github.com/coredns/coredns/pb"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/grpc"
)

// GRPC is the grpc plugin of a block. A nil one takes no name.
type GRPC struct {
	Stock  *grpc.GRPC
	zone   string
	except []string
}

// InspectGRPC returns nil unless h is that plugin.
func InspectGRPC(h plugin.Handler) *GRPC {
	stock, ok := h.(*grpc.GRPC)
	if !ok {
		return nil
	}
	s := fieldsOf(stock)
	return &GRPC{stock, *field[string](s, "from"), *field[[]string](s, "ignored")}
}

// Takes reports whether the plugin forwards a name.
func (g *GRPC) Takes(name string) bool { return g != nil && forwards(g.zone, g.except, name) }

// WrapClients replaces the client of each upstream. Call it before the server starts.
func (g *GRPC) WrapClients(wrap func(pb.DnsServiceClient) pb.DnsServiceClient) {
	for _, p := range *field[[]*grpc.Proxy](fieldsOf(g.Stock), "proxies") {
		client := field[pb.DnsServiceClient](fieldsOf(p), "client")
		*client = wrap(*client)
	}
}
