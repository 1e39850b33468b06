package resolver

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/packed"
	"github.com/dnskeel/dnskeel/internal/record"
)

// contents is an entry's records. Each has a byte for its section and one for the length of its
// owner, which is zero for the question's name. Then come owner, type, TTL, data length and data.
type contents string

// Two more kinds of item follow the sections of a message.
const (
	// aliasItem has an alias's target as its owner.
	aliasItem = message.Additional + 1 + iota
	// optionsItem is an OPT record with the upstream's options.
	optionsItem
)

const itemFixed = 8

// packContents returns the key followed by the contents. options may be nil.
func packContents(k key, result *dnssec.Result, options *dns.OPT) (string, error) {
	var room [1024]byte
	out, qname := append(room[:0], k...), string(k.name())
	for section, records := range (message.Sections{result.Answer, result.Authority, result.Additional}) {
		for _, rr := range records {
			h := *rr.Header()
			var name [dnsname.MaxLen + 1]byte
			end, err := dns.PackDomainName(h.Name, name[:], 0, nil, false)
			if err != nil {
				return "", err
			}
			data, err := record.ReceivedData(rr)
			if err != nil {
				return "", err
			}
			owner := string(name[:end])
			if record.Fold(owner) == qname {
				owner = ""
			}
			out = appendItem(out, section, owner, h.Rrtype, h.Ttl, data)
		}
	}
	for _, target := range result.Names[min(1, len(result.Names)):] {
		out = appendItem(out, aliasItem, string(dnsname.Of(target)), 0, 0, nil)
	}
	if options != nil && len(options.Option) > 0 {
		// A reply can do without options that miekg/dns reads and then refuses to write.
		if data, err := record.ReceivedData(options); err == nil {
			out = appendItem(out, optionsItem, "", dns.TypeOPT, 0, data)
		}
	}
	return string(out), nil
}

func appendItem(dst []byte, section int, owner string, rrtype uint16, ttl uint32, data []byte) []byte {
	dst = append(append(dst, byte(section), byte(len(owner))), owner...)
	dst = binary.BigEndian.AppendUint16(dst, rrtype)
	dst = binary.BigEndian.AppendUint32(dst, ttl)
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(data)))
	return append(dst, data...)
}

// cut splits off the first item. c must not be empty.
func (c contents) cut() (section int, rec packed.Record, rest contents) {
	ownerEnd := 2 + int(c[1])
	s := string(c[ownerEnd:])
	end := itemFixed + int(record.Uint16(s[6:]))
	rec = packed.Record{Owner: string(c[2:ownerEnd]), Type: record.Uint16(s), TTL: record.Uint32(s[2:])}
	rec.Data = s[itemFixed:end]
	return int(c[0]), rec, contents(s[end:])
}

// aliases returns the targets that the question led through.
func (c contents) aliases() (targets []dnsname.Name) {
	for c != "" {
		section, rec, rest := c.cut()
		if section == aliasItem {
			targets = append(targets, dnsname.Name(rec.Owner))
		}
		c = rest
	}
	return targets
}

func unpackOptions(data string) []dns.EDNS0 {
	h := dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Rdlength: uint16(len(data))}
	if rr, _, err := dns.UnpackRRWithHeader(h, []byte(data), 0); err == nil {
		return rr.(*dns.OPT).Option
	}
	return nil
}
