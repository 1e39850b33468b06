package validate

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/forward"
	"github.com/coredns/coredns/plugin/pkg/proxy"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
)

// exchange sends a query down the chain. But "forward example.org ..." declines
// the keys of org, and takes the DS of example.org to a server that may know
// only the child's side. Those lookups try the upstreams of each forward in turn.
func (h *handler) exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	reply, err := direct.Exchange(ctx, h.next, query)
	q := query.Question[0]
	declined := errors.Is(err, direct.ErrUnanswered) && (q.Qtype == dns.TypeDS || q.Qtype == dns.TypeDNSKEY)
	if !declined && (err != nil || !fromChild(q, reply)) {
		return reply, err
	}
	for f := range forwarders(h.next) {
		if other, err := direct.Exchange(ctx, anyName{f}, query); err == nil && plugin.ClientWrite(other.Rcode) &&
			!fromChild(q, other) {
			return other, nil
		}
	}
	return reply, err
}

// fromChild reports whether a DS was denied by the zone that it is for.
func fromChild(q dns.Question, reply *dns.Msg) bool {
	return q.Qtype == dns.TypeDS && q.Name != "." && len(reply.Answer) == 0 &&
		slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool {
			return rr.Header().Rrtype == dns.TypeSOA && dnsname.EqualText(rr.Header().Name, q.Name)
		})
}

// forwarders yields the forward plugins at the head of a chain.
func forwarders(chain plugin.Handler) iter.Seq[*forward.Forward] {
	return func(yield func(*forward.Forward) bool) {
		for f, ok := chain.(*forward.Forward); ok && yield(f); f, ok = f.Next.(*forward.Forward) {
			continue
		}
	}
}

func upstreams(chain plugin.Handler) (addresses []string) {
	for f := range forwarders(chain) {
		for _, p := range f.List() {
			addresses = append(addresses, p.Addr())
		}
	}
	if len(addresses) == 0 {
		return []string{"the present one"}
	}
	return addresses
}

// anyName asks a forward plugin's upstreams whatever its zone is.
type anyName struct{ *forward.Forward }

func (f anyName) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (_ int, err error) {
	for _, p := range f.List() {
		var reply *dns.Msg
		for err = proxy.ErrCachedClosed; errors.Is(err, proxy.ErrCachedClosed); {
			reply, _, _, err = p.Connect(ctx, request.Request{W: w, Req: r}, proxy.Options{ForceTCP: f.ForceTCP()})
		}
		if err == nil {
			return dns.RcodeSuccess, w.WriteMsg(reply)
		}
	}
	return dns.RcodeServerFailure, err
}
