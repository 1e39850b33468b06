package ixfrsec

import (
	"fmt"
	"iter"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/store"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/xfr"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

// plan is the reply to a transfer request: the whole zone, deltas, or neither.
type plan struct {
	*store.State
	whole  bool
	deltas []*zone.Delta
}

// planIXFR follows RFC 1995 sections 2, 4 and 5, and the draft's section 4.
func planIXFR(s *store.State, has uint32) plan {
	i := s.Since(has)
	if i < 0 {
		return plan{State: s, whole: has == 0 || !record.Newer(has, s.Version.Serial())}
	}
	if i < len(s.History) && s.Abandoned.Has(has) {
		return plan{State: s, whole: true}
	}
	deltas, size := s.History[i:], 0
	for i, d := range deltas {
		// Either form has SOAs at its ends, so a small zone still gets small deltas.
		size += d.Bytes()
		if i == 0 {
			size -= d.Overhead()
		}
	}
	if size > s.Version.Bytes() {
		return plan{State: s, whole: true}
	}
	return plan{State: s, deltas: deltas}
}

func (p plan) current() bool { return !p.whole && len(p.deltas) == 0 }

func (p plan) String() string {
	if p.whole {
		return fmt.Sprintf("the whole zone at serial %d, %d records", p.Version.Serial(), p.Version.Records())
	}
	return fmt.Sprintf("the changes from serial %d to %d", p.deltas[0].From(), p.Version.Serial())
}

func (p plan) soa(r zone.RR) dns.RR {
	return record.RR(p.Version.Apex().Owner(p.Version.Origin()), r.Type, r.TTL, r.Data)
}

// records yields the reply's records in order.
func (p plan) records() iter.Seq[dns.RR] {
	return func(yield func(dns.RR) bool) {
		part := func(soa zone.RR, nodes iter.Seq[zone.Node]) bool {
			if !yield(p.soa(soa)) {
				return false
			}
			for n := range nodes {
				owner := n.Owner(p.Version.Origin())
				for r := range n.RRs().All() {
					if r.Type != dns.TypeSOA && !yield(record.RawRR(owner, r.Type, r.TTL, r.Data)) {
						return false
					}
				}
			}
			return true
		}
		body := zone.List("").All()
		if p.whole {
			body = p.Version.Nodes()
		}
		if !part(p.Version.SOARecord(), body) {
			return
		}
		for _, d := range p.deltas {
			if from, to := d.SOAs(); !part(from, d.Deleted.All()) || !part(to, d.Added.All()) {
				return
			}
		}
		yield(p.soa(p.Version.SOARecord()))
	}
}

// fit puts all records in reply, or if they exceed size only the SOA, which
// tells the client to use TCP (RFC 1995 section 2).
func (p plan) fit(reply *dns.Msg, size int) bool {
	const leastRecord = 11
	for rr := range p.records() {
		if reply.Answer = append(reply.Answer, rr); len(reply.Answer)*leastRecord > size {
			break
		}
	}
	if len(reply.Answer)*leastRecord > size || reply.Len() > size {
		reply.Answer = reply.Answer[:1]
		return false
	}
	return true
}

// stream sends the records in messages like first. The server sets no write
// deadline, so a timer closes the connection.
func (p plan) stream(w dns.ResponseWriter, first *dns.Msg, patience time.Duration) error {
	defer w.TsigTimersOnly(false)
	m, size, total, start := first, 0, 0, time.Now()
	send := func() error {
		next := &dns.Msg{MsgHdr: first.MsgHdr, Question: first.Question, Compress: true}
		if opt := m.IsEdns0(); opt != nil {
			next.SetEdns0(opt.UDPSize(), opt.Do()) // Without it a server echoes the request's options.
		}
		total += size
		wait := min(patience, time.Until(start.Add(patience+time.Duration(total/xfr.MinRate)*time.Second)))
		closed := make(chan struct{})
		deadline := time.AfterFunc(wait, func() { _ = w.Close(); close(closed) })
		err := w.WriteMsg(m)
		if !deadline.Stop() {
			<-closed
			return fmt.Errorf("the client reads too slowly, and was cut off after %s",
				time.Since(start).Round(time.Second))
		}
		if err != nil {
			_ = w.Close() // Half a transfer must not look like a pause.
			return err
		}
		w.TsigTimersOnly(true) // RFC 8945 section 5.3.1
		m, size = next, 0
		return nil
	}
	for rr := range p.records() {
		n := dns.Len(rr)
		// The first two records go together if they can, since they show the form.
		if size+n > messageSize && len(m.Answer) > 0 && (total > 0 || len(m.Answer) > 1 || n > 2*messageSize) {
			if err := send(); err != nil {
				return err
			}
		}
		m.Answer, size = append(m.Answer, rr), size+n
	}
	return send()
}
