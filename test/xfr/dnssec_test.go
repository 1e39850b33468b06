package xfr

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	h "github.com/dnskeel/dnskeel/test/harness"
)

const signedRecords = `
www A 127.0.0.2
a.b.ent TXT deep
*.wild A 127.0.0.3
own.wild TXT own
a.*.empty TXT x
*.alias CNAME x.wild
dangling CNAME nowhere
old DNAME wild
mail MX 1 www
unsigned NS ns.unsigned
ns.unsigned A 127.0.0.1
deep.only NS ns.unsigned
secure NS ns.unsigned
secure DS 1 13 2 0000000000000000000000000000000000000000000000000000000000000000
`

func TestSignedZonesValidateInUnbound(t *testing.T) {
	t.Parallel()
	zones := map[string]string{"nsec.": "", "nsec3.": "-3 -", "salted.": "-3 abcd -H 3", "optout.": "-3 - -A"}
	hierarchy, conf := []h.Zone{{Name: ".", Sign: "-3 -"}}, ""
	for name, args := range zones {
		hierarchy = append(hierarchy, h.Zone{Name: name, Records: signedRecords, Sign: args})
	}
	signed := h.Sign(t, hierarchy...)
	nsd := h.NSD(t, h.Dir(t), h.Port(t), func() string {
		for _, z := range hierarchy {
			conf += fmt.Sprintf("zone:\n  name: %q\n  zonefile: %q\n  provide-xfr: 127.0.0.1 NOKEY\n",
				z.Name, signed.File(z.Name))
		}
		return conf
	}())
	h.WaitSerial(t, nsd.Addr, ".", 1)
	s := h.CoreDNS(t, h.Dir(t), h.Port(t),
		".:{port} {\n{bind}\nixfrsec . nsec nsec3 salted optout {\ntransfer from "+nsd.Addr+"\n}\n}")
	for _, z := range hierarchy {
		h.WaitSerial(t, s.Addr, z.Name, 1)
	}
	unbound := h.Unbound(t, s.Port(),
		fmt.Sprintf("  trust-anchor-file: %q\n  aggressive-nsec: no\n  harden-below-nxdomain: no\n", signed.Anchor))
	if reply := h.Ask(t, unbound.Addr, "nowhere.", dns.TypeA); !reply.AuthenticatedData ||
		reply.Rcode != dns.RcodeNameError {
		t.Errorf("in the root: %v", reply)
	}
	for zone := range zones {
		// "span" marks the replies that rest on an NSEC3 that covers, which opt-out leaves insecure.
		for _, c := range []string{
			"www A NOERROR", "www MX NOERROR", "mail MX NOERROR", "b.ent A NOERROR", "secure DS NOERROR",
			"own.wild A NOERROR",
			"unsigned DS NOERROR span", "deep.only DS NOERROR span", "only A NOERROR span",
			"nowhere A NXDOMAIN span", "0 A NXDOMAIN span", "zzz A NXDOMAIN span", "unsigned0 A NXDOMAIN span",
			"x.y.b.ent A NXDOMAIN span", "x.own.wild A NXDOMAIN span",
			"x.wild A NOERROR span", "y.z.wild A NOERROR span", "x.wild MX NOERROR span", "x.empty A NOERROR span",
			"q.alias A NOERROR span", "q.alias MX NOERROR span", "dangling A NXDOMAIN span", "x.old A NOERROR span",
		} {
			f := strings.Fields(c)
			reply := h.Ask(t, unbound.Addr, f[0]+"."+zone, dns.StringToType[f[1]])
			if secure := zone != "optout." || len(f) == 3; dns.RcodeToString[reply.Rcode] != f[2] ||
				reply.AuthenticatedData != secure {
				t.Errorf("%s in %s: %v", c, zone, reply)
			}
		}
		// A forwarder takes no referral, so those are compared with NSD's.
		for _, name := range []string{"www.unsigned.", "www.secure.", "www.deep.only."} {
			ours, theirs := h.Ask(t, s.Addr, name+zone, dns.TypeA), h.Ask(t, nsd.Addr, name+zone, dns.TypeA)
			wantSame(t, ours.Ns, theirs.Ns)
		}
		plain := h.Exchange(t, "udp", s.Addr, new(dns.Msg).SetQuestion("nowhere."+zone, dns.TypeA))
		if len(plain.Ns) != 1 {
			t.Errorf("without DO: %v", plain)
		}
	}
}
