package recurse

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/record"
	"github.com/dnskeel/dnskeel/internal/textfile"
	"github.com/dnskeel/dnskeel/internal/zonefile"
)

// rootServers has a.root-servers.net to m.root-servers.net, as IANA listed them in April 2024.
const rootServers = `
198.41.0.4 2001:503:ba3e::2:30
170.247.170.2 2801:1b8:10::b
192.33.4.12 2001:500:2::c
199.7.91.13 2001:500:2d::d
192.203.230.10 2001:500:a8::e
192.5.5.241 2001:500:2f::f
192.112.36.4 2001:500:12::d0d
198.97.190.53 2001:500:1::53
192.36.148.17 2001:7fe::53
192.58.128.30 2001:503:c27::2:30
193.0.14.129 2001:7fd::1
199.7.83.42 2001:500:9f::42
202.12.27.33 2001:dc3::35`

const maxHintsFile = 1 << 20

// RootHints returns the addresses of the Internet's root servers.
func RootHints() (hints []netip.Addr) {
	for text := range strings.FieldsSeq(rootServers) {
		hints = append(hints, netip.MustParseAddr(text))
	}
	return hints
}

// ReadHints returns the addresses of the root's servers in a file like named.root.
func ReadHints(path string) (hints []netip.Addr, _ error) {
	text, err := textfile.Read(path, maxHintsFile)
	if err != nil {
		return nil, err
	}
	var records []dns.RR
	for r, err := range zonefile.Parse(path, text, zonefile.Options{Origin: ".", DefaultTTL: 1, NoInclude: true}) {
		if err != nil {
			return nil, err
		}
		records = append(records, r.RR)
	}
	for _, host := range hostsOf(ownedBy(records, dnsname.Root, dns.TypeNS)) {
		hints = append(hints, record.Addresses(ownedBy(records, host, dns.TypeA, dns.TypeAAAA))...)
	}
	if hints == nil {
		return nil, fmt.Errorf("%s names no root server, expected NS records for \".\" and their addresses", path)
	}
	return hints, nil
}

// root returns the root's servers, as they name themselves (RFC 9609).
func (t *task) root() *delegation {
	if d := t.cache.delegation(dnsname.Root); d != nil {
		return d
	}
	d, err := t.priming.Do(t.ctx, struct{}{}, func() (*delegation, bool) {
		d := t.cache.delegation(dnsname.Root)
		if d == nil {
			d = t.prime()
		}
		return d, true
	})
	if err != nil {
		return t.hints
	}
	return d
}

// prime keeps the hints as the last resort. They serve alone for a while if it fails.
func (t *task) prime() *delegation {
	d := &delegation{zone: dnsname.Root, fixed: t.hints.fixed, expires: t.cfg.Now().Add(failureTTL)}
	if r, _ := t.ask(t.hints, question{dnsname.Root, dns.TypeNS}, askOptions{probe: true}); r != nil {
		ns := ownedBy(r.answer, dnsname.Root, dns.TypeNS)
		named := newServerSet(ns, r.extra, dnsname.Root)
		var fixed []netip.AddrPort
		for _, host := range named.hosts {
			fixed = append(fixed, onPort53(slices.DeleteFunc(slices.Clone(named.glue[host]), t.skips))...)
		}
		if fixed != nil {
			d.fixed, d.spare, d.expires = fixed, t.hints.fixed, t.cfg.Now().Add(max(named.ttl, failureTTL))
		}
	}
	t.cache.putDelegation(d, t.epoch)
	return d
}
