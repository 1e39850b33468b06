package compat

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/auto"
	"github.com/coredns/coredns/plugin/cache"
	"github.com/coredns/coredns/plugin/file"
	"github.com/coredns/coredns/plugin/hosts"
	"github.com/coredns/coredns/plugin/pkg/dnsutil"
	"github.com/coredns/coredns/plugin/pkg/fall"
	"github.com/coredns/coredns/plugin/template"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"
)

// BackendZones returns the zones that a stock backend serves, if it says.
func BackendZones(backend plugin.Handler) []string {
	switch h := backend.(type) {
	case nil:
		return nil
	case file.File:
		return h.Names
	case cache.ZoneBypasser:
		return h.CacheBypassZones()
	}
	// Naming these types would link Kubernetes' client into every build.
	v := reflect.Indirect(reflect.ValueOf(backend))
	if v.Kind() != reflect.Struct {
		return nil
	}
	if !v.FieldByName("Zones").IsValid() {
		return cloudZones(v)
	}
	switch zones := v.FieldByName("Zones").Interface().(type) {
	case []string:
		return zones
	case file.Zones: // The secondary plugin has these.
		return zones.Names
	}
	return nil
}

// cloudZones reads route53, azure and clouddns. Each line of theirs may be a handler of
// its own, and the server lists only the first.
func cloudZones(backend reflect.Value) []string {
	if !backend.CanAddr() {
		return nil
	}
	s := &fields{of: backend}
	zones, next := slices.Clone(*field[[]string](s, "zoneNames")), *field[plugin.Handler](s, "Next")
	if reflect.TypeOf(next) == backend.Addr().Type() {
		zones = append(zones, BackendZones(next)...)
	}
	return zones
}

// AutoServes returns a test for the zones that the auto plugin has found so far,
// or nil if backend is not that plugin.
func AutoServes(backend plugin.Handler) func(zone string) bool {
	if a, ok := backend.(auto.Auto); ok {
		return func(zone string) bool { return a.Zones.Zones(zone) != nil }
	}
	return nil
}

var errAllowed = errors.New("allowed")

// TransferAllows reports whether "to" in the transfer plugin covers the client. That list
// is private, so a copy of the plugin is asked, with a probe as its only source.
func TransferAllows(t *transfer.Transfer, w dns.ResponseWriter, zone string, addr netip.Addr) bool {
	p, clone := probe{w, addr}, *t
	clone.Transferers, clone.Next = []transfer.Transferer{p}, nil
	_, err := clone.ServeDNS(context.Background(), p, new(dns.Msg).SetAxfr(zone))
	return errors.Is(err, errAllowed)
}

type probe struct {
	dns.ResponseWriter
	addr netip.Addr
}

func (probe) Transfer(string, uint32) (<-chan []dns.RR, error) { return nil, errAllowed }

func (probe) WriteMsg(*dns.Msg) error { return nil }

func (p probe) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.addr, 0))
}

// HostsHas reports whether the hosts plugin has a name.
func HostsHas(h *hosts.Hosts, qname string) bool {
	qname = strings.ToLower(qname)
	if addr := dnsutil.ExtractAddressFromReverse(qname); addr != "" {
		return len(h.LookupStaticAddr(addr)) > 0
	}
	return plugin.Zones(h.Origins).Contains(qname) &&
		len(h.LookupStaticHostV4(qname))+len(h.LookupStaticHostV6(qname)) > 0
}

// TemplateZones returns the zones in which the template plugin answers every query for
// an address.
func TemplateZones(h plugin.Handler) (zones []string) {
	stock, ok := h.(template.Handler)
	for i := 0; ok && i < len(stock.Templates); i++ {
		t := fieldsOf(&stock.Templates[i])
		if qtype := *field[uint16](t, "qtype"); (qtype == dns.TypeA || qtype == dns.TypeANY) &&
			len(field[fall.F](t, "fall").Zones) == 0 {
			zones = append(zones, *field[[]string](t, "zones")...)
		}
	}
	return zones
}
