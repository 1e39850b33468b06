package ixfrsec

import (
	"context"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
)

const (
	// maxDatagram bounds an IXFR reply over UDP, whose client may be forged.
	maxDatagram = 1232
	// updateWait is how long an UPDATE's handler waits for its new version.
	updateWait = 100 * time.Millisecond
)

// servePeer takes transfers, NOTIFY and UPDATE.
func (h *handler) servePeer(
	ctx context.Context, w dns.ResponseWriter, r *dns.Msg, e *exchange, z *served, apex bool,
) (int, error) {
	isTransfer := r.Opcode == dns.OpcodeQuery
	if z.stanza.source != nil && (!isTransfer || !apex) {
		rcode, err := plugin.NextOrFailure(name, h.next, ctx, w, r)
		if r.Opcode == dns.OpcodeUpdate {
			ctx, cancel := context.WithTimeout(ctx, updateWait)
			defer cancel()
			_ = z.zone.Refresh(ctx) // This is sooner than the next poll, which reports any error.
		}
		return rcode, err
	}

	// The plugins between us and the front are made for answers, and would drop,
	// reorder or edit records. Only a question that was rewritten has to go back through them.
	out, direct := w, r.Question[0] == e.question
	if direct {
		out = e
	}
	client := ixfrsec.Client{Addr: compat.ClientAddr(e), Key: e.key}
	switch {
	case !isTransfer && r.Opcode != dns.OpcodeNotify:
		_ = out.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeNotImplemented))
	case !apex:
		_ = out.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeNotAuth))
	case isTransfer:
		client.UDPSize = e.transferRoom()
		client.Allowed = h.transfer != nil && compat.TransferAllows(h.transfer, w, r.Question[0].Name, client.Addr)
		e.streaming = client.UDPSize == 0
		if err := z.zone.Transfer(out, r, client); err != nil {
			warn("transfer "+client.Addr.String(), "%v", err)
		}
	default:
		_ = out.WriteMsg(h.notify(r, z, client)) // The primary will repeat it.
	}
	if !direct {
		return dns.RcodeSuccess, nil
	}
	e.finished = true
	return endChain(w, r)
}

// transferRoom returns the bytes for the records of a transfer that must be one
// message, and zero if it can be several.
func (e *exchange) transferRoom() int {
	if !e.datagram && compat.IsPlainOrTLS(e.Context) {
		return 0
	}
	room := e.room()
	if e.datagram {
		room = min(room, maxDatagram)
	}
	empty, _ := e.complete(new(dns.Msg))
	for _, rr := range empty.Extra {
		room -= dns.Len(rr)
	}
	return max(1, room)
}

func (h *handler) notify(r *dns.Msg, z *served, client ixfrsec.Client) *dns.Msg {
	reply := z.zone.Notify(r, client)
	if reply.Rcode == dns.RcodeRefused {
		warn("notify "+client.Addr.String(),
			`%s: NOTIFY from %s refused, since neither "transfer from" nor "notify_from" has its address or key`,
			z.origin.Display(), client.Addr)
	}
	// A primary notifies one port, and other blocks may follow it too.
	for _, twin := range h.instance.named(z.origin) {
		if twin != z && reply.Rcode == dns.RcodeSuccess && twin.stanza.origin == z.stanza.origin {
			twin.zone.Notify(r, client)
		}
	}
	return reply
}

func isTransferType(qtype uint16) bool { return qtype == dns.TypeAXFR || qtype == dns.TypeIXFR }
