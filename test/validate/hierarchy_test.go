// Package validate tests the validate plugin and "dnskeel why" against BIND,
// NSD and Unbound.
package validate

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// shapes has every shape of name that a proof treats differently.
const shapes = `
www A 192.0.2.1
www A 192.0.2.2
www TXT "text"
Mixed MX 10 MAIL.Example.
a.b.ent A 192.0.2.3
*.wild A 192.0.2.4
real.wild TXT "no address"
x.*.entwild A 192.0.2.5
*.walias CNAME www
*.wout CNAME nope.plain.test.
*a A 192.0.2.6
\000\255\.\032x A 192.0.2.7
alias CNAME www
dangling CNAME nope
tosigned CNAME www.nsec3.test.
towild CNAME x.wild.nsec.test.
toplain CNAME www.plain.test.
through CNAME back.plain.test.
tobroken CNAME www.expired.test.
dname DNAME nsec3.test.
dplain DNAME plain.test.
policy CAA 0 issue "ca.example; path=a\\b"
`

var shapeNames = strings.Fields(`@ www WwW mixed ent b.ent a.b.ent c.b.ent nope a.b.c.nope zzz x.www
	wild *.wild x.wild x.y.wild x.*.wild real.wild x.real.wild
	y.entwild x.walias x.wout *a \000\255\.\032X \000 alias dangling tosigned towild toplain through tobroken
	dname www.dname nope.dname x.wild.dname alias.dname www.dplain nope.dplain policy
	sub www.sub nope.sub deep www.sub.deep signed www.signed nope.signed`)

var shapeZones = []string{"nsec.test.", "nsec3.test.", "optout.test."}

const simple = "www A 192.0.2.1\n*.wild A 192.0.2.4\n"

func pair(algorithm string) []string { return []string{"-f KSK -a " + algorithm, "-a " + algorithm} }

// simpleZones differ in how they are signed, or broken. want is the status of
// www, which both validators must reach: agreeing is not enough.
var simpleZones = []struct {
	harness.Zone
	want string
}{
	{harness.Zone{Name: "alg5.test.", Keys: pair("RSASHA1 -b 1024")}, "secure"},
	{harness.Zone{Name: "alg7.test.", Keys: pair("NSEC3RSASHA1 -b 1024"), Sign: "-3 ab -H 0"}, "secure"},
	{harness.Zone{Name: "alg8.test.", Keys: pair("RSASHA256 -b 1024")}, "secure"},
	{harness.Zone{Name: "alg10.test.", Keys: pair("RSASHA512 -b 2048")}, "secure"},
	{harness.Zone{Name: "alg14.test.", Keys: pair("ECDSAP384SHA384")}, "secure"},
	{harness.Zone{Name: "alg15.test.", Keys: pair("ED25519")}, "secure"},
	{harness.Zone{Name: "alg16.test.", Keys: pair("ED448")}, "secure"},
	{
		harness.Zone{
			Name: "keyroll.test.", Keys: append(pair("ED25519"), pair("ED25519")...),
			DS: func(ds string) string { return ds[:strings.IndexByte(ds, '\n')] },
		}, "secure",
	},
	{
		harness.Zone{
			Name: "algroll.test.", Keys: append(pair("ED25519"), pair("ECDSAP256SHA256")...),
			DS: harness.Without(`\S+ IN DS \d+ 15`),
		}, "secure",
	},
	{
		harness.Zone{Name: "staleds.test.", DS: func(ds string) string {
			return ds + "staleds.test. DS 1 13 2 " + strings.Repeat("ab", 32)
		}}, "secure",
	},
	{harness.Zone{Name: "iter50.test.", Sign: "-3 - -H 50"}, "secure"},
	{harness.Zone{Name: "iter51.test.", Sign: "-3 - -H 51"}, "secure"},
	{harness.Zone{Name: "island.test.", DS: func(string) string { return "" }}, "insecure"},
	{harness.Zone{Name: "island.plain.test.", Sign: harness.Expired}, "insecure"},
	{harness.Zone{Name: "unknownalg.test.", DS: harness.Replacing(` 13 2 `, " 99 2 ")}, "insecure"},
	{harness.Zone{Name: "unknowndigest.test.", DS: harness.Replacing(` 13 2 `, " 13 99 ")}, "insecure"},
	{harness.Zone{Name: "expired.test.", Sign: harness.Expired}, "bogus"},
	{harness.Zone{Name: "child.expired.test."}, "bogus"},
	{harness.Zone{Name: "plain.expired.test.", Unsigned: true}, "bogus"},
	{harness.Zone{Name: "future.test.", Sign: "-s now+864000 -e now+1728000"}, "bogus"},
	{
		harness.Zone{
			Name: "wrongds.test.", DS: harness.Replacing(`DS \d+ 13 2 .*`, "DS 12345 13 2 "+strings.Repeat("ab", 32)),
		}, "bogus",
	},
	{
		harness.Zone{Name: "wrongdigest.test.", DS: harness.Replacing(` 13 2 .*`, " 13 2 "+strings.Repeat("ab", 32))},
		"bogus",
	},
	{
		harness.Zone{Name: "idlekey.test.", Keys: pair("ED25519"), Edit: harness.Without(`\S+ \d+ IN RRSIG DNSKEY`)},
		"bogus",
	},
	{harness.Zone{Name: "unsigned.test.", Edit: harness.Without(`\S+ \d+ IN (RRSIG|NSEC|DNSKEY)`)}, "bogus"},
	{harness.Zone{Name: "nosig.test.", Edit: harness.Without(`www\S+ \d+ IN RRSIG A `)}, "bogus"},
	{harness.Zone{Name: "altered.test.", Edit: harness.Replacing(`192\.0\.2\.1$`, "192.0.2.66")}, "bogus"},
	{harness.Zone{Name: "noproof.test.", Edit: harness.Without(`\S+ \d+ IN (RRSIG )?NSEC`)}, "secure"},
}

func hierarchy(t *testing.T) *harness.Hierarchy {
	many := ""
	for i := range 100 {
		many += fmt.Sprintf("many A 192.0.2.%d\n", i)
	}
	zones := []harness.Zone{
		{Name: "."},
		{Name: "test.", Sign: "-3 - -H 0"},
		{
			Name: "plain.test.", Unsigned: true,
			Records: simple + "back CNAME www.nsec.test.\n" + many},
	}
	for i, name := range shapeZones {
		zones = append(zones,
			harness.Zone{Name: name, Records: shapes, Sign: []string{"", "-3 c0ffee -H 2", "-3 - -H 0 -A"}[i]},
			harness.Zone{Name: "sub." + name, Records: simple, Unsigned: true},
			harness.Zone{Name: "sub.deep." + name, Records: simple, Unsigned: true},
			harness.Zone{Name: "signed." + name, Records: simple})
	}
	for _, z := range simpleZones {
		z.Records = simple
		zones = append(zones, z.Zone)
	}
	return harness.Sign(t, zones...)
}

func join(name, zone string) string {
	if name == "@" {
		return zone
	}
	return name + "." + zone
}

// start runs validate in front of upstream. extra goes in the server block.
func start(t *testing.T, anchor, upstream, options, extra string) *harness.Server {
	t.Helper()
	return harness.CoreDNS(t, harness.Dir(t), harness.Port(t), fmt.Sprintf(
		".:{port} {\n{bind}\ncontrol\nvalidate {\ntrust_anchor %s\n%s\n}\n%s\nforward . %s\n}",
		anchor, options, extra, upstream))
}

func status(m *dns.Msg) string {
	switch {
	case m.Rcode == dns.RcodeServerFailure:
		return "bogus"
	case m.AuthenticatedData:
		return "secure"
	}
	return "insecure"
}

// TestHierarchy shares one signed hierarchy among its parts.
func TestHierarchy(t *testing.T) {
	t.Parallel()
	h := hierarchy(t)
	upstream := h.Resolver(t)
	for name, test := range map[string]func(*testing.T, *harness.Hierarchy, *harness.Process){
		"AgreesWithUnbound":  agreesWithUnbound,
		"NoSingleAlteration": noSingleAlteration,
		"ExtendedErrors":     extendedErrors,
		"ClientFlags":        clientFlags,
		"BlockBelowAnchor":   blockBelowAnchor,
		"FewestLookups":      fewestLookups,
		"FailingUpstream":    failingUpstream,
		"StrippingUpstream":  strippingUpstream,
		"Operations":         operations,
		"ForwardToTheChild":  forwardToTheChild,
		"BesideEveryPlugin":  besideEveryPlugin, "PluginsEarnNoTrust": pluginsEarnNoTrust, "StockCache": stockCache,
		"UpstreamHabits": upstreamHabits, "AvoidedUpstream": avoidedUpstream, "ForwardSettings": forwardSettings,
		"PrivateNames": privateNames, "WhatPassesThrough": whatPassesThrough, "AuditAndFailures": auditAndFailures,
		"RandomNames": randomNames, "ValidatingUpstream": validatingUpstream,
		"ErrorRcodes": errorRcodes, "WithoutRD": withoutRD, "MaxConcurrent": maxConcurrent,
		"Transports": transports, "SpecialNames": specialNames, "MaxTTLCapsKeys": maxTTLCapsKeys,
		"Why": why, "ASilentUpstream": aSilentUpstreamCostsOneTimeout,
	} {
		t.Run(name, func(t *testing.T) { test(t, h, upstream) })
	}
}
