package fit

import (
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/message"
	"github.com/dnskeel/dnskeel/internal/record"
)

// This file is the path of nearly every reply, and does not allocate.

// quickRecords bounds the replies whose compression is estimated.
const quickRecords = 48

func escaped(s string) bool { return strings.IndexByte(s, '\\') >= 0 }

// surelyFits reports whether an upper bound of m's length is within size.
func surelyFits(m *dns.Msg, size int, compressed bool) bool {
	length := 12
	for _, q := range m.Question {
		length += len(q.Name) + 1 + 4
	}
	for _, records := range message.SectionsOf(m) {
		for _, rr := range records {
			switch rr := rr.(type) {
			case *dns.OPT:
				length += optBound(rr)
			case *dns.TSIG:
				length += signedLen(rr)
			default:
				length += dns.Len(rr)
			}
		}
	}
	const pointerReach = 1 << 14
	if compressed && length < pointerReach && len(m.Question) > 0 &&
		len(m.Answer)+len(m.Ns)+len(m.Extra) <= quickRecords {
		length -= leastSaved(m)
	}
	return length <= size
}

// optBound avoids dns.Len, which packs each option.
func optBound(opt *dns.OPT) int {
	if opt.Hdr.Name != "." {
		return dns.Len(opt)
	}
	length := 11
	for _, o := range opt.Option {
		switch o := o.(type) {
		case *dns.EDNS0_COOKIE:
			length += 4 + len(o.Cookie)/2
		case *dns.EDNS0_NSID:
			length += 4 + len(o.Nsid)/2
		case *dns.EDNS0_EDE:
			length += 6 + len(o.ExtraText)
		case *dns.EDNS0_PADDING:
			length += 4 + len(o.Padding)
		case *dns.EDNS0_SUBNET, *dns.EDNS0_TCP_KEEPALIVE, *dns.EDNS0_EXPIRE:
			length += 24
		default:
			return dns.Len(opt)
		}
	}
	return length
}

// leastSaved returns bytes that name compression is sure to save. It is kept
// out of line so that most replies do not need the stack for its array.
//
//go:noinline
func leastSaved(m *dns.Msg) (saved int) {
	var room [2*quickRecords + 1]string
	seen := append(room[:0], m.Question[0].Name)
	for _, records := range message.SectionsOf(m) {
		for _, rr := range records {
			if message.IsPseudo(rr) {
				continue
			}
			target := record.Host(rr)
			switch rr := rr.(type) {
			case *dns.CNAME:
				target = rr.Target
			case *dns.PTR:
				target = rr.Ptr
			}
			for _, name := range [...]string{rr.Header().Name, target} {
				if len(name) > 1 && !escaped(name) {
					saved += max(0, sharedSuffix(name, seen)-1)
					seen = append(seen, name)
				}
			}
		}
	}
	return saved
}

// sharedSuffix returns the length of the longest ancestor of name, or name
// itself, that ends one of seen.
func sharedSuffix(name string, seen []string) int {
	for ; name != ""; _, name, _ = strings.Cut(name, ".") {
		for _, s := range seen {
			if rest, ok := strings.CutSuffix(s, name); ok &&
				(rest == "" || rest[len(rest)-1] == '.' && !escaped(rest)) {
				return len(name)
			}
		}
	}
	return 0
}
