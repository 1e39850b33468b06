package validate

import (
	"context"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/forward"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/direct"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
	"github.com/dnskeel/dnskeel/plugin/internal/upstream"
)

// forwarders is the rest of the chain, as the places that a query may go to.
type forwarders struct {
	lines []*compat.Forward
	// tail is what follows them, such as the grpc plugin. It may be nil.
	tail plugin.Handler
	grpc *compat.GRPC
	// recursor is the recurse plugin, or nil. recursesRest says that it gets all that the lines and grpc leave.
	recursor     handoff.Recursor
	recursesRest bool
}

func findForwarders(chain plugin.Handler, r handoff.Recursor) (f forwarders) {
	for f.tail, f.recursor = chain, r; ; {
		stock, ok := f.tail.(*forward.Forward)
		if !ok {
			rest := f.tail
			f.grpc = compat.InspectGRPC(f.tail)
			if f.grpc != nil {
				f.grpc.WrapClients(keepUnparsed)
				rest = f.grpc.Stock.Next
			}
			f.recursesRest = r != nil && rest == plugin.Handler(r)
			return f
		}
		line, err := compat.InspectForward(stock)
		if err != nil {
			log.Warningf("With this version of CoreDNS, a bad reply may be asked for again at the same upstream: %v",
				err)
			return f
		}
		f.lines, f.tail = append(f.lines, line), stock.Next
	}
}

// names lists the upstreams.
func (f *forwarders) names() (names []string) {
	for _, u := range compat.DistinctUpstreams(f.lines) {
		names = append(names, u.Addr())
	}
	if f.tail != nil {
		names = append(names, f.tail.Name())
	}
	return names
}

func (f *forwarders) taking(name string) []*compat.Forward {
	return slices.DeleteFunc(slices.Clone(f.lines), func(line *compat.Forward) bool { return !line.Takes(name) })
}

// holderOf returns the name whose zone has the record. A DS is the parent's.
func (f *forwarders) holderOf(q dnssec.Query) string {
	question := q.Msg.Question[0]
	if f.recursor != nil && !q.ForKeys {
		return f.recursor.HolderOf(question)
	}
	if question.Qtype == dns.TypeDS {
		return dnsname.Of(question.Name).Parent().String()
	}
	return question.Name
}

// linesFor keeps a client's query with the lines that take its name. A key lookup
// goes where the zone that holds the record is forwarded.
func (f *forwarders) linesFor(q dnssec.Query) []*compat.Forward {
	holder := f.holderOf(q)
	if q.ForKeys {
		return f.taking(holder)
	}
	name := q.Msg.Question[0].Name
	lines := f.taking(name)
	if slices.ContainsFunc(lines, func(line *compat.Forward) bool { return line.Takes(holder) }) {
		return slices.DeleteFunc(lines, func(line *compat.Forward) bool { return !line.Takes(holder) })
	}
	if len(lines) > 0 && f.tailTakes(name) && f.tailTakes(holder) && len(f.taking(holder)) == 0 {
		return nil // The lines lead to the child, which has no DS.
	}
	return lines
}

func (f *forwarders) tailTakes(name string) bool {
	return f.grpc.Takes(name) || f.recursesRest && f.recursor.Takes(name)
}

// recurses reports whether a query is left for the recurse plugin.
func (f *forwarders) recurses(q dnssec.Query) bool {
	name := q.Msg.Question[0].Name
	return f.recursesRest && len(f.linesFor(q)) == 0 && (!f.grpc.Takes(name) || !f.grpc.Takes(f.holderOf(q))) &&
		(q.ForKeys || f.recursor.Takes(name))
}

// routes returns where a query may go. refused is the Audience that its recurse does not serve.
func (f *forwarders) routes(q dnssec.Query, refused resolver.Audience) (routes []upstream.Route) {
	if q.ForKeys {
		refused = 0 // All clients share the keys.
	}
	if f.recurses(q) {
		return []upstream.Route{{Upstream: f.recursor, Admit: refusing(refused)}}
	}
	lines := f.linesFor(q)
	for _, line := range lines {
		routes = append(routes, routeTo(line, q.ForKeys))
	}
	if f.tail != nil {
		rest := restOfChain{f.tail, f.recursor, refused}
		routes = append(routes, upstream.Route{Servers: []upstream.Server{rest}, Fallback: q.ForKeys})
	}
	// "forward example.org ..." alone still needs the keys of org and of the root.
	if q.ForKeys && len(lines) == 0 {
		for _, line := range f.lines {
			route := routeTo(line, true)
			route.Fallback = true
			routes = append(routes, route)
		}
	}
	return routes
}

func routeTo(line *compat.Forward, forKeys bool) upstream.Route {
	route := upstream.Route{MaxSilent: line.MaxConnectAttempts, FailFast: line.FailFast}
	for _, u := range line.Upstreams() {
		route.Servers = append(route.Servers, forwarded{u, forKeys})
	}
	_, followed := line.Stock.Next.(*forward.Forward)
	passesOn := followed && (line.NextOn != nil || line.NextOnNoData)
	switch {
	case forKeys:
		// A denial is what most key lookups are after, so only a bad one is passed on.
		route.Fallback = passesOn
		return route
	case passesOn:
		route.PassesOn = func(reply *dns.Msg) bool {
			return slices.Contains(line.NextOn, reply.Rcode) ||
				line.NextOnNoData && reply.Rcode == dns.RcodeSuccess && len(reply.Answer) == 0
		}
	}
	route.Failover = line.Failover
	route.Admit = func(ctx context.Context) error { return reachLine(ctx, line) }
	return route
}

// connectTimeout is forward's own bound on a query, which it does not apply to connecting.
const connectTimeout = 5 * time.Second

// forwarded is one upstream of a forward plugin.
type forwarded struct {
	*compat.ForwardUpstream
	forKeys bool
}

func (s forwarded) Name() string { return s.Addr() }

func (s forwarded) Exchange(ctx context.Context, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if s.forKeys {
		ctx = metadata.ContextWithMetadata(ctx) // So "forward/upstream" stays the one that answered the client.
	}
	reply, err := direct.Once(ctx, s.Handler(tcp), query, tcp)
	// miekg/dns refuses some valid records, and forward then loses the whole reply.
	if compat.IsUnparsedReply(err) {
		return s.askAgain(ctx, query, tcp)
	}
	return reply, err
}

// restOfChain is a plugin that picks its servers itself.
type restOfChain struct {
	plugin.Handler
	// recursor, if set, may get the query in the end, and must then refuse that Audience.
	recursor handoff.Recursor
	refused  resolver.Audience
}

func (restOfChain) Down() bool { return false }

func (s restOfChain) Exchange(ctx context.Context, query *dns.Msg, tcp bool) (*dns.Msg, error) {
	if s.recursor != nil {
		ctx = s.recursor.WithOutsider(ctx, resolver.AudienceOf(ctx)&s.refused != 0)
	}
	var unparsed *dns.Msg
	reply, err := direct.Once(context.WithValue(ctx, unparsedKey{}, &unparsed), s.Handler, query, tcp)
	if err != nil && unparsed != nil {
		return unparsed, nil
	}
	return reply, err
}
