package ixfrsec

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/fit"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

const (
	// fudge is the clock skew that we allow, in seconds (RFC 8945 section 10).
	fudge = 300
	// maxTSIG is the length of a TSIG record with SHA-512, apart from its key's name.
	maxTSIG = 104
)

// room returns the bytes that a reply may have before TSIG is added.
func room(ctx context.Context, state *request.Request) int {
	if sig := state.Req.IsTsig(); sig != nil {
		return state.Size() - dns.Len(sig)
	}
	if keyName, stripped := tsig.ValidatedKeyName(ctx); stripped {
		return state.Size() - len(keyName) - maxTSIG
	}
	return state.Size()
}

// finish does now what the server would do to m after logs and metrics have
// taken its size: it adds OPT, and decides on compression.
func finish(ctx context.Context, w dns.ResponseWriter, r, m *dns.Msg) {
	state := request.Request{W: w, Req: r}
	state.SizeAndDo(m)
	m.Compress = false
	size := m.Len()
	if size <= dns.MinMsgSize/2 {
		return // it fits, whatever is added
	}
	if limit := room(ctx, &state); size > limit {
		fitted, _ := fit.Reply(m, limit, state.Do())
		*m = *fitted
	} else if state.Proto() == "udp" {
		m.Compress = size > 1480 || size > 1220 && state.Family() == 2 // as in request.Scrub
	}
}

// authenticate returns the block's key that signed r, if any, and a writer that
// finishes and signs the replies. If the signature is bad it answers (RFC 8945 section 5.2)
// and returns false.
func (b *block) authenticate(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (_ *peerWriter, key *ixfrsec.Key, ok bool) {
	sig, s := r.IsTsig(), &peerWriter{ResponseWriter: w, ctx: ctx, request: r}
	if sig == nil {
		// The tsig plugin takes the record off, and signs the replies itself.
		if keyName, verified := tsig.ValidatedKeyName(ctx); verified {
			key = b.verifiedAs(ctx, keyName)
		}
		return s, key, true
	}
	key, status := b.verifiedAs(ctx, sig.Hdr.Name), w.TsigStatus()
	switch {
	case errors.Is(status, dns.ErrSecret), errors.Is(status, dns.ErrKeyAlg),
		key != nil && dnsname.Of(sig.Algorithm).String() != key.Algorithm():
		s.code = dns.RcodeBadKey
	case errors.Is(status, dns.ErrTime):
		s.code = dns.RcodeBadTime
	case status != nil:
		s.code = dns.RcodeBadSig
	default:
		return s, key, true
	}
	state := request.Request{W: w, Req: r}
	warn("tsig "+state.IP(), "a request for %s from %s with key %s was refused (%s)", state.Name(), state.IP(), dnsname.Of(sig.Hdr.Name).Display(), dns.RcodeToString[int(s.code)])
	_ = s.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeNotAuth)) // the client has gone
	return s, nil, false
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

// peerWriter finishes each reply. If the request is signed it adds a TSIG
// record, which the server completes.
type peerWriter struct {
	dns.ResponseWriter
	ctx     context.Context
	request *dns.Msg
	code    uint16
	// streaming is set for a transfer of several messages.
	streaming bool
}

// WriteMsg implements dns.ResponseWriter.
func (s *peerWriter) WriteMsg(reply *dns.Msg) error {
	m := *reply // a source plugin may still own it
	m.Extra = slices.Clone(m.Extra)
	finish(s.ctx, s, s.request, &m)
	// A transfer with a message emptied would pass for a whole one.
	if m.Truncated && s.streaming && len(reply.Answer) > 0 {
		return fmt.Errorf("the records of %s do not fit in a message", reply.Answer[len(reply.Answer)-1].Header().Name)
	}
	asked, now := s.request.IsTsig(), time.Now().Unix()
	if asked == nil {
		return s.ResponseWriter.WriteMsg(&m)
	}
	m.Compress = true // the server leaves signed messages alone
	sig := &dns.TSIG{
		Hdr:       dns.RR_Header{Name: asked.Hdr.Name, Rrtype: dns.TypeTSIG, Class: dns.ClassANY},
		Algorithm: asked.Algorithm, TimeSigned: uint64(now), Fudge: fudge, OrigId: m.Id, Error: s.code,
		MAC: asked.MAC, MACSize: asked.MACSize, // so that logs and metrics get the size right
	}
	if s.code == dns.RcodeBadTime { // RFC 8945 section 5.2.3
		sig.TimeSigned, sig.OtherLen, sig.OtherData = asked.TimeSigned, 6, fmt.Sprintf("%012x", now)
	}
	m.Extra = append(m.Extra, sig)
	return s.ResponseWriter.WriteMsg(&m)
}
