package nta

import (
	"errors"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

// config is one nta directive.
type config struct {
	nta.Config
	// file or kubernetes is set if there is a store. storeLine is where.
	file          string
	kubernetes    bool
	namespace     string
	storeLine     corefile.Line
	authoritative bool
	recheckLine   corefile.Line
	disclose      string
	discloseLine  corefile.Line
}

const anchorUsage = "DOMAIN until TIME [force] [reason TEXT]"

func parse(d corefile.Directive) (*config, error) {
	if len(d.Args) > 0 {
		return nil, d.Expected(d.Args[0], `no argument: NTAs go in the block, as "anchor `+anchorUsage+`"`)
	}
	cfg := &config{Config: nta.Config{MaxLifetime: duration.Week, Recheck: 5 * time.Minute}}
	var anchors []corefile.Line
	var lifetime corefile.Line
	err := d.Apply(map[string]corefile.Option{
		"anchor": {Usage: anchorUsage, Min: 3, Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			anchors = append(anchors, l) // It is read once max_lifetime is known.
			return nil
		}},
		"store": {Usage: "FILE | store kubernetes [NAMESPACE]", Min: 1, Max: 2, Set: cfg.setStore},
		"lifetime": {Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			lifetime = l
			cfg.Lifetime, err = l.Duration(0, time.Second)
			return err
		}},
		"max_lifetime": {Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			if cfg.MaxLifetime, err = l.Duration(0, time.Second); cfg.MaxLifetime > 520*duration.Week {
				return l.Expected(l.Args[0], "at most 520w")
			} else if cfg.MaxLifetime > duration.Week {
				log.Warningf("%s: max_lifetime is over the week that RFC 7646 section 4 advises", l.Where())
			}
			return err
		}},
		"recheck": {Usage: "DURATION [authoritative]", Min: 1, Max: 2, Set: func(l corefile.Line) (err error) {
			cfg.recheckLine = l
			if cfg.Recheck, err = l.Duration(0, 0); err == nil && len(l.Args) > 1 {
				cfg.authoritative = true
				_, err = l.Choice(1, "authoritative")
			}
			return err
		}},
		"disclose": {Usage: "HOST:PORT", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			_, port, err := net.SplitHostPort(l.Args[0])
			if n, portErr := net.LookupPort("tcp", port); err != nil || portErr != nil || n == 0 {
				return l.Expected(l.Args[0], "HOST:PORT")
			}
			cfg.disclose, cfg.discloseLine = l.Args[0], l
			return nil
		}},
	})
	if err != nil {
		return nil, err
	}
	if cfg.Lifetime > cfg.MaxLifetime {
		return nil, lifetime.Expected(lifetime.Args[0], "at most max_lifetime, "+duration.String(cfg.MaxLifetime))
	}
	for _, l := range anchors {
		if err := cfg.addAnchor(l); err != nil {
			return nil, err
		}
	}
	return cfg, nil
}

func (cfg *config) setStore(l corefile.Line) (err error) {
	cfg.storeLine, cfg.kubernetes = l, l.Args[0] == "kubernetes"
	switch {
	case !cfg.kubernetes && len(l.Args) > 1:
		return l.Expected(l.Args[1], "one FILE, or kubernetes [NAMESPACE]")
	case !cfg.kubernetes:
		if cfg.file, err = filepath.Abs(l.Path(0)); err != nil {
			return l.Errorf("%w", err)
		}
	case len(l.Args) > 1:
		if cfg.namespace = l.Args[1]; validation.IsDNS1123Label(cfg.namespace) != nil {
			return l.Expected(cfg.namespace, "the name of a namespace")
		}
	}
	return nil
}

func (cfg *config) addAnchor(l corefile.Line) error {
	if _, err := l.Choice(1, "until"); err != nil {
		return err
	}
	until, err := l.Time(2)
	if err != nil {
		return err
	}
	a := nta.Anchor{Domain: l.Args[0], Expires: until, AddedBy: "Corefile"}
	rest := l.Args[3:]
	if len(rest) > 0 && rest[0] == "force" {
		a.Forced, rest = true, rest[1:]
	}
	if len(rest) > 0 {
		if rest[0] != "reason" || len(rest) == 1 {
			return l.Expected(rest[0], `"force" or "reason TEXT", in that order`)
		}
		a.Reason = strings.Join(rest[1:], " ")
	}

	// One that has passed is still checked for mistakes.
	now := time.Now()
	passed := !until.After(now)
	if passed {
		now = until.Add(-time.Second)
	}
	if a, err = a.Admit(now, cfg.MaxLifetime); errors.Is(err, nta.ErrRefused) {
		return l.Errorf("%q: %w", l.Args[0], err)
	} else if err != nil {
		return l.Errorf("%w", err)
	}
	if passed {
		log.Warningf("%s: the NTA for %s expired at %s and is ignored; the line can be deleted",
			l.Where(), a.Domain, l.Args[2])
		return nil
	}
	if slices.ContainsFunc(cfg.Anchors, func(b nta.Anchor) bool { return b.Domain == a.Domain }) {
		return l.Expected(l.Args[0], "each domain once")
	}
	cfg.Anchors = append(cfg.Anchors, a)
	return nil
}
