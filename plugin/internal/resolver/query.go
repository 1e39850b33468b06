package resolver

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// key is all of a question that goes upstream, so that only clients with the very
// same subnet and options share an answer (RFC 7871 section 7.3).
type key struct {
	name                   dnsname.Name
	qtype                  uint16
	unchecked, noRecursion bool
	// options is in wire form. As text, different subnets can look alike.
	options string
}

func keyOf(name dnsname.Name, req *dns.Msg) key {
	k := key{
		name: name, qtype: req.Question[0].Qtype, unchecked: req.CheckingDisabled, noRecursion: !req.RecursionDesired,
	}
	if options := endToEnd(req); len(options) > 0 {
		opt := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}, Option: options}
		wire := make([]byte, dns.Len(opt))
		if _, err := dns.PackRR(opt, wire, 0, nil, false); err != nil {
			wire = []byte("unsendable") // So the lookup fails, for such queries alone.
		}
		k.options = string(wire)
	}
	return k
}

// hopByHop reports whether an option is about one client and one server.
func hopByHop(o dns.EDNS0) bool {
	const chain, keyTag, reportChannel, zoneVersion = 13, 14, 18, 19
	switch o.Option() {
	case dns.EDNS0NSID, dns.EDNS0DAU, dns.EDNS0DHU, dns.EDNS0N3U, dns.EDNS0EXPIRE, dns.EDNS0COOKIE,
		dns.EDNS0TCPKEEPALIVE, dns.EDNS0PADDING, chain, keyTag, dns.EDNS0EDE, reportChannel, zoneVersion:
		return true
	}
	return false
}

// endToEnd returns the options of req that go upstream.
func endToEnd(req *dns.Msg) (options []dns.EDNS0) {
	if opt := req.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if !hopByHop(o) {
				options = append(options, o)
			}
		}
	}
	return options
}

func upstreamQuery(req *dns.Msg) *dns.Msg {
	query := dnssec.NewQuery(req.Question[0].Name, req.Question[0].Qtype)
	query.RecursionDesired = req.RecursionDesired
	query.IsEdns0().Option = copyOptions(endToEnd(req))
	return query
}

func copyOptions(options []dns.EDNS0) []dns.EDNS0 {
	if len(options) == 0 {
		return nil
	}
	return dns.Copy(&dns.OPT{Option: options}).(*dns.OPT).Option
}

func clientSubnet(opt *dns.OPT) *dns.EDNS0_SUBNET {
	if opt == nil {
		return nil
	}
	i := slices.IndexFunc(opt.Option, func(o dns.EDNS0) bool { return o.Option() == dns.EDNS0SUBNET })
	if i < 0 {
		return nil
	}
	subnet, _ := opt.Option[i].(*dns.EDNS0_SUBNET)
	return subnet
}
