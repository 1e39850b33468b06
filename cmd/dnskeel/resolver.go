package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/dnsclient"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// resolverFlags are those of the commands that validate for themselves.
type resolverFlags struct {
	address          string
	anchorFiles      []string
	sha1, recurse    bool
	requireAuthority bool
	hintsFile        string
	reach            []string
	warn             func(note string)
}

func (r *resolverFlags) register(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&r.address, "resolver", "",
		"ask the recursive resolver at `ADDR` (default: the first in /etc/resolv.conf)")
	f.BoolVar(&r.recurse, "recurse", false, "resolve from the root instead of asking a resolver")
	f.StringVar(&r.hintsFile, "hints", "", "with --recurse, read the root servers from `FILE`")
	f.StringSliceVar(&r.reach, "reach", nil, "with --recurse, also ask name servers within a private `PREFIX`")
	r.registerAnchors(cmd)
}

func (r *resolverFlags) registerAnchors(cmd *cobra.Command) {
	r.warn = func(note string) { cmd.PrintErrln("warning:", printable.Text(note)) }
	f := cmd.Flags()
	f.StringArrayVar(&r.anchorFiles, "trust-anchor", nil,
		"also use the trust anchors in `FILE` (one for the root replaces the built-in root keys)")
	f.BoolVar(&r.sha1, "sha1", false, "validate algorithms 5 and 7 (SHA-1) instead of treating them as unsigned")
}

func (r *resolverFlags) server() (netip.AddrPort, error) {
	if r.address != "" {
		return dnsclient.ParseAddress(r.address)
	}
	conf, err := dns.ClientConfigFromFile("/etc/resolv.conf")
	if err != nil || len(conf.Servers) == 0 {
		return netip.AddrPort{}, fmt.Errorf("/etc/resolv.conf names no resolver: give one with --resolver")
	}
	return dnsclient.ParseAddress(conf.Servers[0])
}

// anchors returns the built-in root anchors and those of --trust-anchor.
func (r *resolverFlags) anchors() ([]*dns.DS, error) {
	var all []*dns.DS
	for _, path := range r.anchorFiles {
		anchors, notes, err := dnssec.ReadAnchorFile(path)
		if err != nil {
			return nil, err
		}
		for _, note := range notes {
			r.warn(note)
		}
		all = append(all, anchors...)
	}
	return dnssec.WithRoot(all), nil
}

// config returns a validator's configuration. Its errors are wrong usage.
func (r *resolverFlags) config() (cfg dnssec.Config, err error) {
	cfg.SHA1 = r.sha1
	if cfg.Anchors, err = r.anchors(); err != nil {
		return cfg, err
	}
	switch {
	case r.recurse && r.address != "":
		return cfg, errors.New("--recurse asks no resolver, so it does not go with --resolver")
	case r.recurse:
		cfg.Exchange, err = r.recursion(cfg)
		return cfg, err
	case r.hintsFile != "" || r.reach != nil:
		return cfg, errors.New("--hints and --reach need --recurse")
	}
	server, err := r.server()
	cfg.Exchange = func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		return dnsclient.Exchange(ctx, server, query)
	}
	return cfg, err
}
