package ixfrsec

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

// fudge is the clock skew that we allow, in seconds (RFC 8945 section 10).
const fudge = 300

// authenticate finds the block's key that signed the request, if any. It reports
// false if the signature is bad (RFC 8945 section 5.2).
func (e *exchange) authenticate() bool {
	sig := e.signature
	if sig == nil {
		return true
	}
	key, status := e.block.verifiedAs(e.Context, sig.Hdr.Name), e.TsigStatus()
	switch {
	case errors.Is(status, dns.ErrSecret), errors.Is(status, dns.ErrKeyAlg),
		key != nil && dnsname.Of(sig.Algorithm).String() != key.Algorithm():
		e.tsigError = dns.RcodeBadKey
	case errors.Is(status, dns.ErrTime):
		e.tsigError = dns.RcodeBadTime
	case status != nil:
		e.tsigError = dns.RcodeBadSig
	default:
		e.key, e.provenAddress = key, true
		return true
	}
	client := compat.ClientAddr(e).String()
	warn("tsig "+client, "a request for %s from %s with key %s was refused (%s)",
		dnsname.Of(e.question.Name), client, dnsname.Of(sig.Hdr.Name).Display(), dns.RcodeToString[int(e.tsigError)])
	return false
}

// verifiedAs returns the block's key of that name, if the server checks the name
// against that key's secret. Another block on the listener may have set another.
func (b *block) verifiedAs(ctx context.Context, keyName string) *ixfrsec.Key {
	key := b.keys[dnsname.Of(keyName)]
	server := compat.ServerOf(ctx)
	if key == nil || server == nil || server.TsigSecret[keyName] != key.Secret() {
		return nil
	}
	return key
}

// replyTSIG returns the record for a reply, which the server completes.
func (e *exchange) replyTSIG(id uint16) *dns.TSIG {
	asked, now := e.signature, time.Now().Unix()
	sig := &dns.TSIG{
		Hdr:       dns.RR_Header{Name: asked.Hdr.Name, Rrtype: dns.TypeTSIG, Class: dns.ClassANY},
		Algorithm: asked.Algorithm, TimeSigned: uint64(now), Fudge: fudge, OrigId: id, Error: e.tsigError,
		MAC: asked.MAC, MACSize: asked.MACSize, // These let logs and metrics get the size right.
	}
	if e.tsigError == dns.RcodeBadTime { // RFC 8945 section 5.2.3
		sig.TimeSigned, sig.OtherLen, sig.OtherData = asked.TimeSigned, 6, fmt.Sprintf("%012x", now)
	}
	return sig
}
