package record

import (
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/printable"
)

// Line returns a record from RR as a line of a zone file, in printable ASCII. Other
// servers read it back to the same bytes. Wherever that is in doubt, the data
// has the generic form of RFC 3597.
func Line(rr dns.RR) string {
	h := rr.Header()
	owner := h.Name
	if strings.HasPrefix(owner, "$") {
		owner = `\` + owner
	}
	return fmt.Sprintf("%s\t%d\tIN\t%s\t%s", owner, h.Ttl, typeText(h.Rrtype), dataText(rr))
}

// commonTypes have mnemonics and forms of data that every server knows.
var commonTypes = []uint16{
	dns.TypeA, dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeHINFO, dns.TypeMX, dns.TypeTXT,
	dns.TypeAAAA, dns.TypeSRV, dns.TypeNAPTR, dns.TypeDNAME, dns.TypeDS, dns.TypeSSHFP, dns.TypeRRSIG, dns.TypeNSEC,
	dns.TypeDNSKEY, dns.TypeNSEC3, dns.TypeNSEC3PARAM, dns.TypeTLSA, dns.TypeCDS, dns.TypeCDNSKEY, dns.TypeZONEMD,
	dns.TypeSVCB, dns.TypeHTTPS, dns.TypeSPF, dns.TypeCAA,
}

func isCommon(rrtype uint16) bool { return slices.Contains(commonTypes, rrtype) }

func typeText(rrtype uint16) string {
	if isCommon(rrtype) {
		return dns.Type(rrtype).String()
	}
	return fmt.Sprint("TYPE", rrtype)
}

func dataText(rr dns.RR) string {
	switch rr.(type) {
	case *dns.A, *dns.NS, *dns.CNAME, *dns.PTR, *dns.MX, *dns.SRV, *dns.SOA:
		return strings.TrimPrefix(rr.String(), rr.Header().String())
	}
	generic, ok := rr.(*dns.RFC3597)
	if !ok {
		generic, _ = toGeneric(rr) // RR has made sure that it packs.
		text := printable.Decimal(strings.TrimPrefix(rr.String(), rr.Header().String()))
		if hasCommonText(rr) && parsesTo(text, generic) {
			return text
		}
	}
	return strings.TrimSpace(fmt.Sprintf(`\# %d %s`, len(generic.Rdata)/2, generic.Rdata))
}

func hasCommonText(rr dns.RR) bool {
	var named []uint16
	var parameters []dns.SVCBKeyValue
	switch rr := rr.(type) {
	case *dns.RRSIG:
		named = []uint16{rr.TypeCovered}
	case *dns.NSEC:
		named = rr.TypeBitMap
	case *dns.NSEC3:
		named = rr.TypeBitMap
	case *dns.SVCB:
		parameters = rr.Value
	case *dns.HTTPS:
		parameters = rr.Value
	}
	return isCommon(rr.Header().Rrtype) &&
		!slices.ContainsFunc(named, func(t uint16) bool { return !isCommon(t) }) &&
		!slices.ContainsFunc(parameters, func(p dns.SVCBKeyValue) bool {
			return p.Key() > dns.SVCB_IPV6HINT || p.String() == "" || strings.Contains(p.String(), `\`)
		})
}

func parsesTo(text string, want *dns.RFC3597) bool {
	if strings.HasSuffix(text, " ") { // The last field is empty.
		return false
	}
	rr, err := dns.NewRR(". 0 " + typeText(want.Hdr.Rrtype) + " " + text)
	if rr == nil || err != nil {
		return false
	}
	got, err := toGeneric(rr)
	return err == nil && got.Rdata == want.Rdata
}
