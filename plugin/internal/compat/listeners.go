package compat

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"
)

// listener is a port that a Corefile would open.
type listener struct {
	// owner is a plugin, or a transport such as "tls://".
	owner, address, where string
	networks              []string
}

var tcpOnly = []string{"tcp"}

// WillListen has a check hold a plugin's TCP address against all others in the Corefile.
func WillListen(c *caddy.Controller, plugin, address, where string) {
	if all, ok := c.Get((*checks)(nil)).(*checks); ok {
		all.listeners = append(all.listeners, listener{plugin, address, where, tcpOnly})
	}
}

// stockDefaults has the stock plugins that listen, and where they do without an argument.
var stockDefaults = map[string]string{
	"health": ":8080", "ready": ":8181", "prometheus": "localhost:9153", "pprof": "localhost:6053", "dnstap": "",
}

// stockListeners reads the Corefile again, since these plugins keep their addresses to themselves
// until they start. Its error is about the TLS files, which they open just as late.
func stockListeners(input caddy.Input) (all []listener, err error) {
	blocks, err := blocksOf(input)
	for _, block := range blocks {
		for name, fallback := range stockDefaults {
			d := caddyfile.NewDispenserTokens(input.Path(), block.Tokens[name])
			var own []listener
			for d.Next() {
				l := listener{name, fallback, placeOf(&d), tcpOnly}
				switch args := d.RemainingArgs(); {
				case name == "dnstap":
					if l.address = dnstapAddress(args); l.address != "" {
						own = append(own, l)
					}
				case len(args) > 0:
					l.address = args[0]
					own = []listener{l} // A block has one health, at the last address given.
				case own == nil:
					own = []listener{l}
				}
				err = errors.Join(err, checkTLSFiles(&d))
			}
			all = append(all, own...)
		}
	}
	slices.SortStableFunc(all, func(a, b listener) int { return cmp.Compare(a.owner, b.owner) })
	return all, err
}

func placeOf(d *caddyfile.Dispenser) string { return fmt.Sprintf("%s:%d", d.File(), d.Line()) }

func dnstapAddress(args []string) string {
	if len(args) < 2 || args[0] != "listen" {
		return ""
	}
	if u, err := url.Parse(args[1]); err == nil && (u.Scheme == "tcp" || u.Scheme == "tls") {
		return u.Host
	}
	return ""
}

func checkTLSFiles(d *caddyfile.Dispenser) (err error) {
	for d.NextBlock() {
		option, where := d.Val(), placeOf(d)
		files := d.RemainingArgs()
		if option != "tls" {
			continue
		}
		for _, file := range files {
			if _, missing := os.Stat(file); missing != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", where, missing))
			}
		}
	}
	return err
}

func dnsListeners(input caddy.Input, servers []caddy.Server) (all []listener) {
	for _, server := range servers {
		s, ok := server.(caddy.GracefulServer)
		if !ok {
			continue
		}
		scheme, address := parse.Transport(s.Address())
		_, port, _ := net.SplitHostPort(address)
		l := listener{scheme + "://", address, placeOfKey(input, scheme, port), tcpOnly}
		switch scheme {
		case transport.DNS:
			l.networks = []string{"tcp", "udp"}
		case transport.QUIC, transport.HTTPS3:
			l.networks = []string{"udp"}
		}
		all = append(all, l)
	}
	return all
}

// placeOfKey finds a server block by its port, as caddy keeps no line for a block's keys.
// An empty scheme matches all.
func placeOfKey(input caddy.Input, scheme, port string) string {
	d := caddyfile.NewDispenser(input.Path(), bytes.NewReader(input.Body()))
	withoutPort, depth := "", 0
	for d.Next() {
		given, key := parse.Transport(strings.TrimSuffix(d.Val(), ","))
		switch {
		case key == "{":
			depth++
		case key == "}":
			depth--
		case depth > 0 || scheme != "" && given != scheme || strings.HasPrefix(key, "("):
		case strings.HasSuffix(key, ":"+port):
			return placeOf(&d)
		case !strings.Contains(key, ":"):
			withoutPort = cmp.Or(withoutPort, placeOf(&d))
		}
	}
	return cmp.Or(withoutPort, input.Path())
}

var hostName = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]*[a-zA-Z_][\w-]*\.?$`)

// endpoint returns an empty host for all addresses. It looks no name up, since the server may
// well run on another machine.
func (l listener) endpoint() (host string, port int, err error) {
	host, service, err := net.SplitHostPort(l.address)
	if err != nil {
		return "", 0, errors.New("expected HOST:PORT")
	}
	port, err = net.LookupPort("tcp", service)
	if err != nil || l.owner == "health" && strings.Trim(service, "0123456789") != "" { // It makes a URL of it.
		return "", 0, errors.New("expected a port number up to 65535")
	}
	ip, err := netip.ParseAddr(host)
	switch {
	case host == "" || ip.Unmap().IsUnspecified():
		return "", port, nil
	case err == nil:
		return ip.Unmap().String(), port, nil
	case !hostName.MatchString(host):
		return "", 0, errors.New("expected an IP address or a host name before the port")
	case strings.EqualFold(host, "localhost"):
		return "127.0.0.1", port, nil
	}
	return strings.ToLower(host), port, nil
}

// mayShare reports whether two listeners can have one port. Most stock ones set SO_REUSEPORT, so
// two of different kinds do start, but then each gets requests that were meant for the other.
func (l listener) mayShare(other listener) bool {
	return l.owner == other.owner && l.owner != "dnstap" ||
		!slices.ContainsFunc(l.networks, func(n string) bool { return slices.Contains(other.networks, n) })
}

// checkListeners finds the addresses that cannot be valid, and those that collide.
func checkListeners(all []listener) error {
	type bound struct {
		listener
		host string
	}
	byPort := map[int][]bound{}
	var problems []error
	for _, l := range all {
		host, port, err := l.endpoint()
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %s cannot listen on %q, %w", l.where, l.owner, l.address, err))
			continue
		}
		i := slices.IndexFunc(byPort[port], func(b bound) bool {
			return port != 0 && (host == b.host || host == "" || b.host == "") && !l.mayShare(b.listener)
		})
		if i >= 0 {
			other := byPort[port][i]
			problems = append(problems, fmt.Errorf("%s: %s on %s collides with %s on %s at %s, expected another port",
				l.where, l.owner, l.address, other.owner, other.address, other.where))
		}
		byPort[port] = append(byPort[port], bound{l, host})
	}
	return errors.Join(problems...)
}
