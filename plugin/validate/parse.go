package validate

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
)

type config struct {
	resolver.Config
	// keyState is nil if the state is kept in memory.
	keyState *corefile.Line
}

func parse(d corefile.Directive) (config, error) {
	cfg := config{Config: resolver.Config{Size: 100000, MaxTTL: duration.Day}}
	v := &cfg.Validator
	type anchorFile struct {
		line    corefile.Line
		path    string
		anchors []*dns.DS
	}
	var files []anchorFile
	root, aggressive := true, true
	v.HoldDown = dnssec.DefaultHoldDown
	err := d.Apply(map[string]corefile.Option{
		"trust_anchor": {Usage: "FILE...", Min: 1, Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			for i := range l.Args {
				anchors, notes, err := dnssec.ReadAnchorFile(l.Path(i))
				if err != nil {
					return l.Errorf("%w", err)
				}
				for _, note := range notes {
					log.Warningf("trust_anchor: %s", note)
				}
				files = append(files, anchorFile{l, l.Path(i), anchors})
			}
			return nil
		}},
		"root_anchor": {Usage: "off", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			root = false
			_, err := l.Choice(0, "off")
			return err
		}},
		"insecure": {Usage: "ZONES...", Min: 1, Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			zones, err := l.Zones(nil)
			v.Insecure = append(v.Insecure, zones...)
			return err
		}},
		"sha1": {Usage: "insecure|validate", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			choice, err := l.Choice(0, "insecure", "validate")
			v.SHA1 = choice == "validate"
			return err
		}},
		"cache": {Usage: "SIZE", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			cfg.Size, err = l.Int(0, 0, 100_000_000)
			return err
		}},
		"max_ttl": {Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			cfg.MaxTTL, err = l.Duration(0, time.Second)
			cfg.MaxTTL = min(cfg.MaxTTL, (1<<31-1)*time.Second)
			return err
		}},
		"prefetch": {Set: func(corefile.Line) error { cfg.Prefetch = true; return nil }},
		"serve_stale": {Usage: "[DURATION]", Max: 1, Set: func(l corefile.Line) (err error) {
			cfg.Stale = time.Hour
			if len(l.Args) > 0 {
				cfg.Stale, err = l.Duration(0, 0)
			}
			return err
		}},
		"mode": {Usage: "enforce|audit", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			choice, err := l.Choice(0, "enforce", "audit")
			v.Audit = choice == "audit"
			return err
		}},
		"aggressive_nsec": {Usage: "off", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			aggressive = false
			_, err := l.Choice(0, "off")
			return err
		}},
		"key_state": {Usage: "FILE", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			cfg.keyState = &l
			return nil
		}},
		"hold_down": {Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			v.HoldDown, err = l.Duration(0, time.Second)
			return err
		}},
		"override_date": {Usage: "TIME", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			v.SignatureTime, err = l.Time(0)
			return err
		}},
	})
	if err != nil {
		return cfg, err
	}
	for _, f := range files {
		if err := dnssec.CheckAnchors(f.anchors, v.SHA1); err != nil {
			return cfg, f.line.Errorf("%s: %w", f.path, err)
		}
		v.Anchors = append(v.Anchors, f.anchors...)
	}
	if root {
		v.Anchors = dnssec.WithRoot(v.Anchors)
	} else if len(v.Anchors) == 0 {
		return cfg, d.Errorf(`"root_anchor off" leaves nothing to validate with, expected a trust_anchor`)
	}
	v.Insecure = slices.Concat(v.Insecure, dnssec.PrivateReverseZones(v.Anchors), dnssec.SpecialUseZones(v.Anchors))
	cfg.Aggressive = aggressive && !v.Audit && cfg.Size > 0
	return cfg, nil
}
