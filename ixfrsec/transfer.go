package ixfrsec

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

const (
	// messageSize is the uncompressed bytes of records after which a message of a
	// transfer ends. Compression pointers reach no further.
	messageSize = 16 << 10
	// sourceWait is how long a transfer waits for a Source to be caught up with.
	sourceWait = 3 * time.Second
)

// Client is the sender of a request.
type Client struct {
	Addr netip.Addr
	// Key is the key whose signature on the request was verified, or nil.
	Key *Key
	// UDPSize is the most bytes of a reply, and zero if more than one message can
	// be sent. It leaves out the room that the caller needs for OPT and TSIG.
	UDPSize int
	// Allowed lets the client transfer although the Config does not.
	Allowed bool
}

// forgeable reports whether anybody could have sent the request.
func (c Client) forgeable() bool { return c.UDPSize > 0 && c.Key == nil }

// Transfer answers an AXFR or IXFR request from one version of the zone,
// however long that takes. It always writes a reply, or closes w: so it does
// for a client that stops reading. The error is for the log.
func (z *Zone) Transfer(w dns.ResponseWriter, request *dns.Msg, client Client) error {
	c, kind := z.config.Load(), dns.Type(request.Question[0].Qtype)
	reply := new(dns.Msg).SetReply(request)
	fail := func(rcode int, why string) error {
		reply.Rcode = rcode
		_ = w.WriteMsg(reply) // The cause in why says more than this error would.
		return fmt.Errorf("%s: %s to %s: %s", z.origin.Display(), kind, client.Addr, why)
	}
	allowed := client.Allowed || c.grant(client) != nil || z.history.isListed(client)
	has, incremental := requestedSerial(request, z.origin)
	switch {
	case !allowed:
		z.count(&z.counters.RefusedOut)
		addOption(reply, request, &dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeProhibited})
		return fail(dns.RcodeRefused, `refused, since no "secondaries" or "allow" has its address and key`)
	case uint16(kind) == dns.TypeIXFR && !incremental:
		return fail(dns.RcodeFormatError, "the request lacks the zone's SOA")
	case uint16(kind) == dns.TypeAXFR && client.UDPSize > 0:
		return fail(dns.RcodeRefused, "refused, since it needs TCP or TLS")
	}
	if c.Source != nil {
		// The client may have seen a serial at the source that we have not yet.
		ctx, cancel := context.WithTimeout(z.untilClosed(), sourceWait)
		_ = z.Refresh(ctx) // If that fails, what we hold is still a true version.
		cancel()
	}
	s := z.history.held.Load()
	if s.Version == nil || expired(s) {
		unavailable(reply, request, s)
		return fail(dns.RcodeServerFailure, "the zone is not loaded, or has expired")
	}
	p := plan{State: s, whole: true}
	if incremental {
		p = planIXFR(s, has)
	}
	// AlwaysWhole adds no history, but the zone may have some from before it was set.
	if c.AlwaysWhole && len(p.deltas) > 0 {
		p = plan{State: s, whole: true}
	}
	f := z.history.noteRequest(client, p, has, incremental)
	reply.Authoritative, reply.Compress = true, true
	addExpire(reply, request, s)

	var err error
	switch {
	case p.current():
		reply.Answer = []dns.RR{p.soa(s.Version.SOARecord())}
		return w.WriteMsg(reply)
	case client.UDPSize > 0:
		if !p.fit(reply, client.UDPSize) {
			return w.WriteMsg(reply)
		}
		err = w.WriteMsg(reply)
	default:
		ctx, cancel := context.WithTimeout(context.Background(), c.Timeout)
		defer cancel()
		peer := client.Addr.String()
		if c.Limits.transfersOut.Enter(ctx, peer) != nil {
			return fail(dns.RcodeServerFailure, "too many transfers are under way")
		}
		defer c.Limits.transfersOut.Leave(peer)
		err = p.stream(w, reply, 3*c.Timeout)
	}
	if err != nil {
		return fmt.Errorf("%s: %s to %s: %w", z.origin.Display(), kind, client.Addr, err)
	}
	z.history.noteSent(f, p)
	z.infof("%s to %s: %v", kind, client.Addr, p)
	return nil
}

// requestedSerial returns the serial that an IXFR request starts from.
func requestedSerial(request *dns.Msg, origin dnsname.Name) (uint32, bool) {
	if soa := soaIn(request.Ns, origin); soa != nil && request.Question[0].Qtype == dns.TypeIXFR {
		return soa.Serial, true
	}
	return 0, false
}

// soaIn returns the zone's SOA if that is all that a section has, or else nil.
func soaIn(section []dns.RR, origin dnsname.Name) *dns.SOA {
	if len(section) == 1 {
		if soa, ok := section[0].(*dns.SOA); ok && dnsname.Of(soa.Hdr.Name) == origin {
			return soa
		}
	}
	return nil
}
