package resolver

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
)

// key is all of a question that goes upstream, so that only clients with the very same
// subnet and options share an answer (RFC 7871 section 7.3). It is the type, a byte with
// CD, RD and the Audience, the name, and the options in wire form. As text, different subnets can look alike.
type key string

const (
	keyCD = 1 << iota
	keyRD
	keyAudienceShift = iota
)

const keyFixed = 3

func (k key) qtype() uint16   { return record.Uint16(string(k)) }
func (k key) unchecked() bool { return k[2]&keyCD != 0 }

func (k key) audience() Audience { return Audience(k[2] >> keyAudienceShift) }

func (k key) name() dnsname.Name {
	rest := string(k[keyFixed:])
	return dnsname.Name(rest[:record.NameLen(rest)])
}

// appendKey appends the key of a query that has no options.
func appendKey(dst []byte, q *packed.Query) []byte {
	var flags byte
	if q.CD {
		flags |= keyCD
	}
	if q.RD {
		flags |= keyRD
	}
	return append(append(binary.BigEndian.AppendUint16(dst, q.Type), flags), q.Name...)
}

// keyRoom is enough for a key without options.
type keyRoom [keyFixed + dnsname.MaxLen]byte

func keyOf(q *packed.Query, req *dns.Msg, a Audience) key {
	var room keyRoom
	k := appendKey(room[:0], q)
	k[2] |= byte(a) << keyAudienceShift
	if options := endToEnd(req); len(options) > 0 {
		data, err := record.ReceivedData(&dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}, Option: options})
		if err != nil {
			data = []byte("?") // So the lookup fails, for such queries alone.
		}
		k = append(k, data...)
	}
	return key(k)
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
