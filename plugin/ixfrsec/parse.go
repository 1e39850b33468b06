package ixfrsec

import (
	"crypto/tls"
	"crypto/x509"
	"maps"
	"math"
	"net"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin/pkg/fall"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

const (
	defaultReload         = 5 * time.Second
	defaultNotifyInterval = time.Second
	maxHistory            = 100_000
)

// limits holds for all zones of the process.
var limits = ixfrsec.NewLimits()

// stanza is one ixfrsec directive.
type stanza struct {
	line  corefile.Line
	zones []string
	// config is for each of the zones, once it has an Origin.
	config ixfrsec.Config
	// origin describes where the zones come from.
	origin string
	// source is the line that names the source plugin.
	source    *corefile.Line
	directory *corefile.Line
	catalog   bool
	// members restricts a catalog's members; nil does not.
	members []string
	fall    fall.F
	tls     tls.Config
	replies replyPolicy
}

func parse(c *caddy.Controller, d corefile.Directive, ring keyring) (s *stanza, err error) {
	s = &stanza{line: d.Line, config: ixfrsec.Config{
		NotifyInterval: defaultNotifyInterval, Limits: limits, Log: log,
		AfterLargeLoad: debug.FreeOSMemory, // The garbage would otherwise stay resident for minutes.
	}}
	s.replies = replyPolicy{maxUDPSize: defaultMaxUDPSize, cookies: randomCookieSecret}
	if s.zones, err = d.Zones(c); err != nil {
		return nil, err
	}
	options := s.sourceOptions(c, ring)
	maps.Copy(options, s.servingOptions(ring))
	maps.Copy(options, s.tlsOptions())
	maps.Copy(options, s.replies.options())
	if err := d.Apply(options); err != nil {
		return nil, err
	}
	var role string
	for _, l := range d.Options {
		if l.Name == "transfer" || l.Name == "file" || l.Name == "source" {
			if role != "" && role != l.Name {
				return nil, l.Errorf(`%q is also set, expected only one of "transfer from", "file" and "source"`, role)
			}
			role = l.Name
		}
	}
	if role == "" {
		return nil, d.Errorf(`the zone has no source, expected one of "transfer from", "file" and "source"`)
	}
	usesTLS := slices.ContainsFunc(s.config.Primaries, func(p ixfrsec.Primary) bool { return p.TLS != nil })
	for _, l := range d.Options {
		switch {
		case (l.Name == "catalog" || l.Name == "checkpoint" || l.Name == "notify_from") && role != "transfer":
			return nil, l.Errorf(`this is for a secondary, expected "transfer from" with it`)
		case strings.HasPrefix(l.Name, "tls") && !usesTLS:
			return nil, l.Errorf(`no primary uses TLS, expected "transfer from tls://HOST" with it`)
		}
	}
	return s, nil
}

func (s *stanza) sourceOptions(c *caddy.Controller, ring keyring) map[string]corefile.Option {
	cfg, done := &s.config, func(corefile.Line) error { return nil }
	return map[string]corefile.Option{
		"key":      {Usage: "NAME ALGORITHM SECRET", Min: 3, Max: 3, Repeat: true, Set: done},
		"key_file": {Usage: "FILE", Min: 1, Max: 1, Repeat: true, Set: done},
		"transfer": {Usage: "from ADDRESS... [key NAME]", Min: 2, Max: corefile.Many, Repeat: true,
			Set: func(l corefile.Line) error {
				return s.transferFrom(l, ring)
			}},
		"file": {Usage: "PATH [reload DURATION]", Min: 1, Max: 3, Set: func(l corefile.Line) (err error) {
			cfg.File, cfg.Reload, s.origin = l.Path(0), defaultReload, "file "+l.Path(0)
			if len(l.Args) == 1 {
				return nil
			}
			if len(l.Args) != 3 || l.Args[1] != "reload" {
				return l.Expected(l.Args[1], `"reload DURATION"`)
			}
			cfg.Reload, err = l.Duration(2, 0)
			return err
		}},
		"source": {Usage: "PLUGIN [single]", Min: 1, Max: 2, Set: func(l corefile.Line) error {
			if len(l.Args) == 2 && l.Args[1] != "single" {
				return l.Expected(l.Args[1], `"single"`)
			}
			s.source, s.origin = &l, "plugin "+l.Args[0]
			cfg.AlwaysWhole = len(l.Args) == 1
			return nil
		}},
		"catalog": {Usage: "[MEMBER-ZONES...]", Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			zones, err := l.Zones(c)
			// As in the secondary plugin, one line without zones lifts the restriction.
			if len(l.Args) == 0 || s.catalog && s.members == nil {
				s.members = nil
			} else {
				s.members = append(s.members, zones...)
			}
			s.catalog = true
			return err
		}},
		"directory": {Usage: "DIR", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			s.directory = &l
			return nil
		}},
		"checkpoint":    durationOption(&cfg.Checkpoint, time.Second),
		"timeout":       durationOption(&cfg.Timeout, 100*time.Millisecond),
		"max_records":   countOption(&cfg.MaxRecords),
		"max_bytes":     countOption(&cfg.MaxBytes),
		"history_bytes": countOption(&cfg.HistoryBytes),
		"history": {Usage: "VERSIONS", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
			if cfg.History, err = l.Int(0, 0, maxHistory); cfg.History == 0 {
				cfg.History = -1
			}
			return err
		}},
		"zonemd": {Usage: "verify|require|off", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			word, err := l.Choice(0, "verify", "require", "off")
			cfg.Digest = map[string]ixfrsec.DigestMode{"require": ixfrsec.DigestRequire, "off": ixfrsec.DigestOff}[word]
			return err
		}},
		"local_address": {Usage: "IP", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			addr, err := netip.ParseAddr(l.Args[0])
			if err != nil {
				return l.Expected(l.Args[0], "an IP address")
			}
			cfg.LocalAddress = addr
			return nil
		}},
	}
}

func (s *stanza) servingOptions(ring keyring) map[string]corefile.Option {
	cfg := &s.config
	return map[string]corefile.Option{
		"secondaries": {Usage: "ADDRESS... [key NAME]", Min: 1, Max: corefile.Many, Repeat: true,
			Set: func(l corefile.Line) error {
				words, key, err := ring.cut(l, l.Args)
				for _, word := range words {
					addr, ok := address(word, 53)
					if !ok {
						return l.Expected(word, "an IP address, with or without a port")
					}
					cfg.Secondaries = append(cfg.Secondaries, ixfrsec.Secondary{Address: addr, Key: key})
				}
				return err
			}},
		"allow":       grantOption(&cfg.Allow, ring, true),
		"notify_from": grantOption(&cfg.NotifyFrom, ring, false),
		"notify": {Usage: "off|ns", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			word, err := l.Choice(0, "off", "ns")
			cfg.Notify = map[string]ixfrsec.NotifyMode{"off": ixfrsec.NotifyOff, "ns": ixfrsec.NotifyNS}[word]
			return err
		}},
		"notify_interval": durationOption(&cfg.NotifyInterval, 0),
		"notify_port": {Usage: "PORT", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			port, err := l.Int(0, 1, math.MaxUint16)
			cfg.NotifyPort = uint16(port)
			return err
		}},
		"fallthrough": {Usage: "[ZONES...]", Max: corefile.Many, Repeat: true, Set: func(l corefile.Line) error {
			s.fall.SetZonesFromArgs(l.Args)
			return nil
		}},
	}
}

func (s *stanza) tlsOptions() map[string]corefile.Option {
	return map[string]corefile.Option{
		"tls_servername": {Usage: "NAME", Min: 1, Max: 1, Set: func(l corefile.Line) error {
			s.tls.ServerName = l.Args[0]
			return nil
		}},
		// The arguments are those of the forward plugin.
		"tls": {Usage: "CA | CERT KEY [CA]", Min: 1, Max: 3, Set: func(l corefile.Line) error {
			if len(l.Args) > 1 {
				cert, err := tls.LoadX509KeyPair(l.Path(0), l.Path(1))
				if err != nil {
					return l.Errorf("%q and %q: expected a PEM certificate and its key: %w", l.Args[0], l.Args[1], err)
				}
				s.tls.Certificates = []tls.Certificate{cert}
			}
			if len(l.Args) == 2 {
				return nil
			}
			last := len(l.Args) - 1
			pem, err := os.ReadFile(l.Path(last))
			if err != nil {
				return l.Errorf("%w", err)
			}
			if s.tls.RootCAs = x509.NewCertPool(); !s.tls.RootCAs.AppendCertsFromPEM(pem) {
				return l.Expected(l.Args[last], "a file of PEM certificates")
			}
			return nil
		}},
	}
}

func durationOption(d *time.Duration, least time.Duration) corefile.Option {
	return corefile.Option{Usage: "DURATION", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
		*d, err = l.Duration(0, least)
		return err
	}}
}

func countOption(n *int) corefile.Option {
	return corefile.Option{Usage: "N", Min: 1, Max: 1, Set: func(l corefile.Line) (err error) {
		*n, err = l.Int(0, 1, math.MaxInt)
		return err
	}}
}

func (s *stanza) transferFrom(l corefile.Line, ring keyring) error {
	if l.Args[0] != "from" {
		return l.Expected(l.Args[0], `"from"; transfers out are allowed with "secondaries" or "allow"`)
	}
	words, key, err := ring.cut(l, l.Args[1:])
	for _, word := range words {
		p, port := ixfrsec.Primary{Key: key}, uint16(53)
		host, secure := strings.CutPrefix(word, "tls://")
		if secure {
			p.TLS, port = &s.tls, 853
		}
		if addr, ok := address(strings.TrimPrefix(host, "dns://"), port); ok {
			p.Address = addr.String()
		} else if p.Address, ok = hostName(host, port); !ok || !secure {
			return l.Expected(word, "an IP address or tls://HOST, with or without a port")
		}
		s.config.Primaries = append(s.config.Primaries, p)
		s.origin = strings.TrimSpace(s.origin + " " + p.String())
	}
	return err
}

// address reads an IP address, which may carry a port other than zero.
func address(word string, port uint16) (netip.AddrPort, bool) {
	if addr, err := netip.ParseAddrPort(word); err == nil {
		return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), addr.Port() != 0
	}
	if strings.HasPrefix(word, "[") && strings.HasSuffix(word, "]") {
		word = word[1 : len(word)-1]
	}
	addr, err := netip.ParseAddr(word)
	return netip.AddrPortFrom(addr.Unmap(), port), err == nil
}

// hostName reads a host name, which may carry a port, and returns HOST:PORT.
func hostName(word string, port uint16) (string, bool) {
	host, digits, hasPort := strings.Cut(word, ":")
	if hasPort {
		n, err := strconv.ParseUint(digits, 10, 16)
		if port = uint16(n); err != nil || port == 0 {
			return "", false
		}
	}
	return net.JoinHostPort(host, strconv.Itoa(int(port))), dnsname.Of(host) != "" && !strings.ContainsAny(host, `/\*[`)
}

// grantOption reads prefixes and addresses. With ports, an address may say where it is notified.
func grantOption(grants *[]ixfrsec.Grant, ring keyring, ports bool) corefile.Option {
	set := func(l corefile.Line) error {
		words, key, err := ring.cut(l, l.Args)
		for _, word := range words {
			g := ixfrsec.Grant{Key: key}
			if addr, ok := address(word, 0); ok && (ports || addr.Port() == 0) {
				g.Prefix, g.NotifyPort = netip.PrefixFrom(addr.Addr(), addr.Addr().BitLen()), addr.Port()
			} else if g.Prefix, err = netip.ParsePrefix(word); err != nil || g.Prefix.Addr().Is4In6() {
				return l.Expected(word, "an IP address, or a prefix such as 192.0.2.0/24")
			}
			*grants = append(*grants, g)
		}
		return err
	}
	return corefile.Option{Usage: "PREFIX... [key NAME]", Min: 1, Max: corefile.Many, Repeat: true, Set: set}
}
