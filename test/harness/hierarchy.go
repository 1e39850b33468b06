package harness

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// Zone describes one zone of a Hierarchy. It gets an SOA, an NS on loopback,
// and a delegation from the closest zone above it.
type Zone struct {
	// Name is absolute, with the final dot.
	Name string
	// Records is zone-file text, relative to Name.
	Records string
	// Addresses are those of its name server; the default is 127.0.0.1.
	Addresses []string
	// Unsigned leaves the zone without keys.
	Unsigned bool
	// Keys holds dnssec-keygen's arguments for each key. The default is one
	// ECDSA P-256 key that signs everything.
	Keys []string
	// Sign holds more arguments for dnssec-signzone, such as "-3 -" or Expired.
	Sign string
	// Edit rewrites the signed zone, which has one record a line.
	Edit func(signed string) string
	// DS rewrites the DS records that the parent publishes.
	DS func(ds string) string
}

func (z Zone) addressRecords(host string) (text string) {
	for _, address := range z.Addresses {
		text += host + map[bool]string{true: " AAAA ", false: " A "}[strings.Contains(address, ":")] + address + "\n"
	}
	return cmp.Or(text, host+" A 127.0.0.1\n")
}

// Expired is a Zone.Sign for signatures that ran out three days ago.
const Expired = "-s now-864000 -e now-259200"

// Hierarchy is a tree of zones signed by BIND's tools.
type Hierarchy struct {
	// Dir holds the keys, the dsset files and the zones.
	Dir string
	// Anchor is the path of the root's dsset file.
	Anchor string
	// Zones is what was signed, children first.
	Zones []Zone
}

// Sign builds a hierarchy, which must include ".".
func Sign(t testing.TB, zones ...Zone) *Hierarchy {
	t.Helper()
	h := &Hierarchy{Dir: Dir(t), Zones: slices.Clone(zones)}
	h.Anchor = filepath.Join(h.Dir, "dsset-.")
	slices.SortFunc(h.Zones, func(a, b Zone) int { return dnsname.Compare(dnsname.Of(b.Name), dnsname.Of(a.Name)) })
	for i, z := range h.Zones {
		ds := h.sign(t, z)
		if z.DS != nil {
			ds = z.DS(ds)
		}
		for j := i + 1; j < len(h.Zones); j++ {
			if parent := &h.Zones[j]; dnsname.Of(z.Name).Below(dnsname.Of(parent.Name)) {
				parent.Records += fmt.Sprintf("\n%[1]s NS ns.%[1]s\n%s%s\n", z.Name, z.addressRecords("ns."+z.Name), ds)
				break
			}
		}
	}
	return h
}

// File returns the path of a zone as it is served.
func (h *Hierarchy) File(zone string) string { return filepath.Join(h.Dir, zone+"zone") }

// sign writes z's file and returns its DS records.
func (h *Hierarchy) sign(t testing.TB, z Zone) string {
	t.Helper()
	ns := "ns"
	if z.Name == "." {
		ns = "ns.root.test."
	}
	text := fmt.Sprintf(
		"$ORIGIN %s\n$TTL 300\n@ SOA %[2]s hostmaster 1 3600 600 86400 300\n@ NS %[2]s\n%s%s\n",
		z.Name, ns, z.addressRecords(ns), z.Records)
	ds := ""
	if !z.Unsigned {
		if z.Keys == nil {
			z.Keys, z.Sign = []string{"-a ECDSAP256SHA256 -f KSK"}, z.Sign+" -z"
		}
		for _, args := range z.Keys {
			RunTool(t, h.Dir, "dnssec-keygen", append(strings.Fields("-q "+args), z.Name)...)
		}
		input := WriteFile(t, h.Dir, z.Name+"in", text)
		text = RunTool(t, h.Dir, "dnssec-signzone",
			append(strings.Fields("-q -S -P -n 1 -O full -f - "+z.Sign), "-o", z.Name, input)...)
		ds = ReadFile(t, filepath.Join(h.Dir, "dsset-"+z.Name))
	}
	if z.Edit != nil {
		text = z.Edit(text)
	}
	WriteFile(t, h.Dir, z.Name+"zone", text)
	return ds
}

// Serve starts an NSD with every zone.
func (h *Hierarchy) Serve(t testing.TB) *Process {
	t.Helper()
	var conf strings.Builder
	for _, z := range h.Zones {
		fmt.Fprintf(&conf, "zone:\n  name: %q\n  zonefile: %q\n", z.Name, h.File(z.Name))
	}
	return NSD(t, Dir(t), Port(t), conf.String())
}

// Resolver serves the hierarchy and starts a BIND recursor over it.
func (h *Hierarchy) Resolver(t testing.TB) *Process {
	t.Helper()
	return Recursor(t, h.Serve(t).Port(), "")
}

// Port returns the port of Addr.
func (p *Process) Port() int {
	return int(netip.MustParseAddrPort(p.Addr).Port())
}
