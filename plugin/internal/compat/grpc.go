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

// WrapGRPCClients replaces the client of each upstream of the grpc plugin, if h is that.
// Call it before the server starts.
func WrapGRPCClients(h plugin.Handler, wrap func(pb.DnsServiceClient) pb.DnsServiceClient) {
	if stock, ok := h.(*grpc.GRPC); ok {
		for _, p := range *field[[]*grpc.Proxy](fieldsOf(stock), "proxies") {
			client := field[pb.DnsServiceClient](fieldsOf(p), "client")
			*client = wrap(*client)
		}
	}
}
