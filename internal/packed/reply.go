package packed

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
)

// Record is a record of class IN. Its names are not compressed.
type Record struct {
	// Owner is empty for the name in the question, which is sent as the client spelled it.
	Owner string
	Data  string
	TTL   uint32
	Type  uint16
}

// Reply is the reply to a Query.
type Reply struct {
	Rcode          int
	AA, RA, AD, TC bool
	// Sections is indexed as message.Sections is.
	Sections [3][]Record
	// Options is left out if the query has no OPT record.
	Options []dns.EDNS0
}

// Reset empties r, and keeps its room.
func (r *Reply) Reset() {
	emptied := Reply{}
	for i, records := range r.Sections {
		clear(records) // They would keep an old version of a zone alive.
		emptied.Sections[i] = records[:0]
	}
	*r = emptied
}

// Add appends a record to a section.
func (r *Reply) Add(section int, rec Record) { r.Sections[section] = append(r.Sections[section], rec) }

// Append appends the reply to a query from Parse, without compression. size goes into
// the OPT record. It reports false if the reply would be longer than limit.
func (r *Reply) Append(dst []byte, q *Query, size uint16, limit int) ([]byte, bool) {
	flags := flagQR | uint16(r.Rcode&0xf) | flagIf(r.AA, flagAA) | flagIf(r.TC, flagTC) | flagIf(q.RD, flagRD) |
		flagIf(r.RA, flagRA) | flagIf(r.AD, flagAD) | flagIf(q.CD, flagCD)
	out := binary.BigEndian.AppendUint16(dst, q.id)
	out = binary.BigEndian.AppendUint16(out, flags)
	out = binary.BigEndian.AppendUint16(out, 1)
	out = binary.BigEndian.AppendUint16(out, uint16(len(r.Sections[message.Answer])))
	out = binary.BigEndian.AppendUint16(out, uint16(len(r.Sections[message.Authority])))
	out = binary.BigEndian.AppendUint16(out, uint16(len(r.Sections[message.Additional]))+flagIf(q.EDNS, 1))
	out = append(out, q.question...)
	for _, records := range r.Sections {
		for i := range records {
			rec := &records[i]
			if len(out)-len(dst)+len(rec.Data) > limit {
				return dst, false
			}
			if rec.Owner == "" {
				out = append(out, q.question[:len(q.Name)]...)
			}
			out = appendFixed(append(out, rec.Owner...), rec.Type, dns.ClassINET, rec.TTL, len(rec.Data))
			out = append(out, rec.Data...)
		}
	}
	ok := r.Rcode <= 0xf
	if q.EDNS && ok {
		out, ok = r.appendOPT(out, size, q.DO)
	}
	if !ok || len(out)-len(dst) > limit {
		return dst, false
	}
	return out, true
}

func flagIf(set bool, flag uint16) uint16 {
	if set {
		return flag
	}
	return 0
}

func appendFixed(dst []byte, rrtype, class uint16, ttl uint32, length int) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(rrtype)<<48|uint64(class)<<32|uint64(ttl))
	return binary.BigEndian.AppendUint16(dst, uint16(length))
}

func (r *Reply) appendOPT(dst []byte, size uint16, do bool) (_ []byte, ok bool) {
	var options []byte
	if len(r.Options) > 0 {
		var err error
		options, err = record.ReceivedData(&dns.OPT{
			Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}, Option: r.Options,
		})
		if err != nil {
			return dst, false
		}
	}
	dst = appendFixed(append(dst, 0), dns.TypeOPT, size, uint32(flagIf(do, flagDO)), len(options))
	return append(dst, options...), true
}

// Msg unpacks the reply to query. It has an OPT record only if it has options.
func (r *Reply) Msg(query *dns.Msg) *dns.Msg {
	// One allocation for what most replies need.
	room := &struct {
		msg      dns.Msg
		question [1]dns.Question
		answer   [2]dns.RR
	}{question: [1]dns.Question(query.Question)}
	m := &room.msg
	m.MsgHdr = dns.MsgHdr{
		Id: query.Id, Response: true, Rcode: r.Rcode, Authoritative: r.AA, Truncated: r.TC,
		RecursionDesired: query.RecursionDesired, RecursionAvailable: r.RA, AuthenticatedData: r.AD,
		CheckingDisabled: query.CheckingDisabled,
	}
	m.Question = room.question[:]
	qname := room.question[0].Name
	m.Answer = unpack(room.answer[:0], r.Sections[message.Answer], qname)
	m.Ns = unpack(nil, r.Sections[message.Authority], qname)
	m.Extra = unpack(nil, r.Sections[message.Additional], qname)
	if opt := query.IsEdns0(); opt != nil && len(r.Options) > 0 {
		m.SetEdns0(opt.UDPSize(), opt.Do()).IsEdns0().Option = r.Options
	}
	return m
}

func unpack(section []dns.RR, records []Record, qname string) []dns.RR {
	if len(records) > cap(section) {
		section = make([]dns.RR, 0, len(records))
	}
	owner, text := "", qname
	for _, rec := range records {
		if rec.Owner != owner {
			owner, text = rec.Owner, qname
			if owner != "" {
				text = record.NameText(owner)
			}
		}
		section = append(section, record.RR(text, rec.Type, rec.TTL, rec.Data))
	}
	return section
}
