package validate

import (
	"net/http"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/dnssec"
	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/handoff"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/plugin/internal/resolver"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

const name = "validate"

var log = clog.NewWithPlugin(name)

func init() { order.Register(name, setup) }

func setup(c *caddy.Controller) error {
	d, err := corefile.ReadOne(c)
	if err != nil {
		return err
	}
	h := &handler{block: handoff.Of(c)}
	if h.zones, err = d.Zones(c); err != nil {
		return err
	}
	h.subtrees = dnsname.SetOf(h.zones...)
	cfg, err := parse(d)
	if err != nil {
		return err
	}
	cfg.Validator.Exchange, cfg.Validator.Negative, cfg.OnFailure = h.exchange, h.block.Negative, h.logFailure
	if h.resolver, err = resolver.New(cfg); err != nil {
		return d.Errorf("%w", err)
	}
	lifecycle.Cleanup(c, h.resolver.Close)
	h.block.Resolver, h.block.Upstream = h.resolver, h.exchange
	h.block.Validates = func(name string) bool { return h.subtrees.Covers(dnsname.Of(name)) }

	config := dnsserver.GetConfig(c)
	config.AddPlugin(func(next plugin.Handler) plugin.Handler {
		h.next = next
		return h
	})
	c.OnStartup(func() error {
		h.metrics = newMetrics(corefile.BlockName(c))
		if config.Handler("cache") != nil {
			log.Infof("The cache plugin steps aside for %s: validate keeps its own cache", strings.Join(h.zones, " "))
		}
		if at := cfg.Validator.SignatureTime; !at.IsZero() {
			log.Warningf("override_date: signatures are judged as of %s, so expired ones can be replayed; "+
				"do not use this in production", at.Format(time.RFC3339))
		}
		return nil
	})

	all, first := lifecycle.PerInstance[instance](c)
	all.handlers = append(all.handlers, h)
	if first {
		routes.Mux(c).HandleFunc("POST /v1/flush", all.flush)
		lifecycle.OnLive(c, func() { live.Store(all) })
		lifecycle.Cleanup(c, func() { live.CompareAndSwap(all, nil) })
	}
	return nil
}

func parse(d corefile.Directive) (resolver.Config, error) {
	cfg := resolver.Config{Size: 100000, MaxTTL: duration.Day}
	v := &cfg.Validator
	type anchorFile struct {
		line    corefile.Line
		path    string
		anchors []*dns.DS
	}
	var files []anchorFile
	root := true
	err := d.Apply(map[string]corefile.Option{
		"trust_anchor": {Usage: "FILE...", Min: 1, Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			for i := range l.Args {
				anchors, err := dnssec.ReadAnchors(l.Path(i))
				if err != nil {
					return l.Errorf("%w", err)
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
	v.Insecure = append(v.Insecure, dnssec.PrivateReverseZones(v.Anchors)...)
	return cfg, nil
}

// instance is the validate plugins of all server blocks.
type instance struct{ handlers []*handler }

func (all *instance) flush(w http.ResponseWriter, r *http.Request) {
	var req controlapi.FlushRequest
	if !routes.Decode(w, r, &req) {
		return
	}
	domain, err := dnsname.ParsePasted(req.Domain)
	if err != nil {
		routes.Fail(w, http.StatusBadRequest, err)
		return
	}
	reply := controlapi.FlushReply{Domain: domain.String()}
	for _, h := range all.handlers {
		reply.Dropped += h.resolver.Flush(domain.String())
	}
	log.Infof("Flushed %s: %d cached replies dropped", domain.Display(), reply.Dropped)
	routes.Reply(w, reply)
}
