// Package order knows where our plugins belong in CoreDNS's chain.
package order

import (
	"fmt"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
)

// A place is where one plugin goes: directly ahead of next in a stock build.
// Any position behind all of after and ahead of all of before works.
type place struct {
	name, next    string
	after, before []string
	why           string
}

var backends = []string{
	"template", "dynupdate", "hosts", "route53", "azure", "clouddns", "k8s_external", "kubernetes", "file", "auto",
	"secondary", "etcd",
}

var places = []place{
	{name: "control", next: "pprof", after: []string{"root"}, why: "its paths follow root"},
	{name: "fastudp", next: "prometheus"}, // It has no handler, so any place works.
	{
		name: "rrsetguard", next: "local", after: []string{"root", "prometheus", "log", "dnstap"},
		before: append([]string{
			"local", "dns64", "loadbalance", "tsig", "rewrite", "nta", "cache", "dnssec", "caa", "ixfrsec", "validate",
			"forward",
		}, backends...),
		why: "it must see the finished reply, and logs and metrics must see what the client sees",
	},
	{
		name: "nta", next: "cache", after: []string{"root", "rewrite", "acl"},
		before: []string{"cache", "validate", "forward", "grpc"},
		why:    "it must see the name that is resolved, before caching and validation",
	},
	{
		name: "caa", next: "template", after: []string{"root", "acl", "dnssec"},
		before: append([]string{"ixfrsec", "validate", "forward"}, backends...),
		why:    "it fills in for the backends, and dnssec signs what it publishes",
	},
	{
		name: "ixfrsec", next: "transfer", after: []string{"root", "acl", "tsig"},
		before: []string{"transfer", "kubernetes", "dynupdate", "file", "validate", "forward"},
		why:    "it must see the address and key of a transfer's client",
	},
	{
		name: "validate", next: "forward", after: append([]string{"root", "nta", "cache"}, backends...),
		before: []string{"forward", "grpc"},
		why:    "it validates what is forwarded, and local zones must not reach it",
	},
	{
		name: "recurse", next: "erratic",
		after:  append([]string{"root", "nta", "cache", "ixfrsec", "validate", "forward", "grpc"}, backends...),
		before: []string{"erratic", "whoami"},
		why:    "it takes the names that no other plugin has taken",
	},
}

// Splice returns directives with each of ours that it lacks in its place.
func Splice(directives []string) []string {
	out := slices.Clone(directives)
	for _, p := range places {
		if slices.Contains(out, p.name) {
			continue
		}
		// A custom list may lack the neighbour: then go as late as is allowed.
		at := slices.IndexFunc(out, func(d string) bool { return d == p.next || slices.Contains(p.before, d) })
		if at < 0 {
			at = len(out)
		}
		out = slices.Insert(out, at, p.name)
	}
	return out
}

// Register registers one of our plugins. Its setup runs only if this build has
// the plugin in a right place, and its errors carry the plugin's name.
func Register(name string, setup caddy.SetupFunc) {
	plugin.Register(name, func(c *caddy.Controller) error {
		err := check(dnsserver.Directives, name)
		if err == nil {
			err = setup(c)
		}
		if err != nil {
			return plugin.Error(name, err)
		}
		return nil
	})
}

func check(directives []string, name string) error {
	at := slices.Index(directives, name)
	if at < 0 {
		return nil
	}
	p := places[slices.IndexFunc(places, func(p place) bool { return p.name == name })]
	for i, other := range directives {
		var side string
		switch {
		case i > at && slices.Contains(p.after, other):
			side = "after"
		case i < at && slices.Contains(p.before, other):
			side = "before"
		default:
			continue
		}
		return fmt.Errorf("%s is in the wrong place in this build's plugin order: it must come %s %s, because %s; "+
			"put it directly before %s in plugin.cfg", name, side, other, p.why, p.next)
	}
	return nil
}
