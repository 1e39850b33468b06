package recurse

import (
	"net/netip"
	"slices"
)

var (
	// inward is what netip's tests leave out of the addresses that lead into a site, or nowhere.
	inward = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"),
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("240.0.0.0/4"), netip.MustParsePrefix("::/96"), netip.MustParsePrefix("fec0::/10"),
		netip.MustParsePrefix("64:ff9b:1::/48"),
	}
	nat64 = netip.MustParsePrefix("64:ff9b::/96")
)

// Reaches reports whether queries may go to an address.
func (r *Resolver) Reaches(addr netip.Addr) bool {
	addr = addr.Unmap()
	if addr.Is4() && r.cfg.NoIPv4 || addr.Is6() && r.cfg.NoIPv6 {
		return false
	}
	return r.given[addr] || contains(r.cfg.Reach, addr) || isPublic(addr)
}

func (r *Resolver) skips(addr netip.Addr) bool { return !r.Reaches(addr) }

func isPublic(addr netip.Addr) bool {
	if nat64.Contains(addr) {
		addr, _ = netip.AddrFromSlice(addr.AsSlice()[12:])
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && !contains(inward, addr)
}

func contains(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func onPort53(addresses []netip.Addr) (all []netip.AddrPort) {
	for _, addr := range addresses {
		all = append(all, netip.AddrPortFrom(addr, 53))
	}
	return all
}
