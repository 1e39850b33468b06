// Package control is the CoreDNS plugin that serves the HTTP API behind the
// dnskeel command.
package control

import (
	"crypto/tls"
	"net"
	"net/http"
	"path/filepath"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/plugin/internal/caacheck"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/httpd"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

const name = "control"

var (
	log       = clog.NewWithPlugin(name)
	endpoints lifecycle.Pool[*endpoint]
	ports     httpd.Ports
)

func init() { order.Register(name, setup) }

// declared is the endpoints of one instance, by address.
type declared struct{ byAddress map[string]*config }

func setup(c *caddy.Controller) error {
	directives, err := corefile.Read(c)
	if err != nil {
		return err
	}
	all, first := lifecycle.PerInstance[declared](c)
	if first {
		all.byAddress = map[string]*config{}
		caacheck.Register(c)
		addRoutes(c)
	}
	for _, d := range directives {
		cfg, err := parse(d)
		if err != nil {
			return err
		}
		// A snippet imported into several blocks repeats the directive.
		if other := all.byAddress[cfg.address]; other != nil {
			if other.token != cfg.token || other.certFile != cfg.certFile {
				return d.Errorf("%s is also set up at %s, expected the same options in both", cfg.address, other.where)
			}
			continue
		}
		for address, other := range all.byAddress {
			if httpd.Overlap(address, cfg.address) {
				return d.Errorf("%s overlaps %s at %s, expected another port", cfg.address, address, other.where)
			}
		}
		all.byAddress[cfg.address] = cfg
		cfg.mux, cfg.reporters = routes.Mux(c), routes.ReportersOf(c)
		if cfg.network == "tcp" {
			compat.WillListen(c, name, cfg.address, cfg.where)
		}
		compat.OnCheck(c, func() error {
			if err := checkSocketPath(cfg.address); err != nil && cfg.network == "unix" {
				return d.Errorf("%w", err)
			}
			return nil
		})
		c.OnStartup(func() error {
			e, err := endpoints.Acquire(c, cfg.address, func() (*endpoint, error) { return listen(cfg) },
				(*endpoint).close)
			if err != nil {
				return plugin.Error(name, d.Errorf("%w", err))
			}
			cfg.endpoint = e
			return nil
		})
		lifecycle.OnLive(c, func() { cfg.endpoint.use(cfg) })
	}
	return nil
}

// config is one control directive.
type config struct {
	network, address, where string
	token, tokenFile        string
	reporters               *routes.Reporters
	certFile                string
	tls                     *tls.Config
	mux                     *http.ServeMux
	endpoint                *endpoint
}

func parse(d corefile.Directive) (*config, error) {
	cfg := &config{address: controlapi.DefaultSocket, where: d.Where()}
	if len(d.Args) > 1 {
		return nil, d.Expected(d.Args[1], "one address only")
	}
	if len(d.Args) == 1 {
		cfg.address = d.Args[0]
	}
	cfg.network = controlapi.Network(cfg.address)
	err := d.Apply(map[string]corefile.Option{
		"token_file": {Usage: "FILE", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			cfg.tokenFile = l.Path(0)
			if cfg.token, err = controlapi.ReadToken(l.Path(0)); err != nil {
				return l.Errorf("%w", err)
			}
			return nil
		}},
		"tls": {Usage: "CERT KEY", Min: 2, Max: 2, Set: func(l corefile.Line) error {
			if cfg.network != "tcp" {
				return l.Errorf("%q is a Unix socket, expected HOST:PORT with tls", cfg.address)
			}
			cert, err := tls.LoadX509KeyPair(l.Path(0), l.Path(1))
			if err != nil {
				return l.Errorf("%q and %q: expected a PEM certificate and its key: %w", l.Args[0], l.Args[1], err)
			}
			cfg.certFile = l.Path(0)
			cfg.tls = &tls.Config{Certificates: []tls.Certificate{cert}, MinVersion: tls.VersionTLS12}
			return nil
		}},
	})
	if err != nil {
		return nil, err
	}
	if cfg.network == "unix" {
		cfg.address = filepath.Clean(d.Resolve(cfg.address))
		return cfg, nil
	}
	_, port, err := net.SplitHostPort(cfg.address)
	if n, portErr := net.LookupPort("tcp", port); err != nil || portErr != nil || n == 0 {
		return nil, d.Expected(cfg.address, "a socket path or HOST:PORT")
	}
	if cfg.token == "" {
		return nil, d.Errorf("%q is a TCP address, expected token_file with it", cfg.address)
	}
	if cfg.tls == nil && !controlapi.IsLoopback(cfg.address) {
		return nil, d.Errorf("%q is not on loopback, expected tls with it", cfg.address)
	}
	return cfg, nil
}
