package harness

import (
	"fmt"
	"strings"
	"testing"
)

// loopbackHints replaces a peer's built-in root hints.
const loopbackHints = ". 3600000 NS ns.root.test.\nns.root.test. 3600000 A 127.0.0.1\n"

// BIND starts named in dir. options goes inside options { } and must say
// whether to recurse; rest follows it. NOTIFY goes to also-notify only.
func BIND(t testing.TB, dir string, port int, options, rest string) *Process {
	t.Helper()
	WriteFile(t, dir, "root.hints", loopbackHints)
	if !strings.Contains(options, "dnssec-validation") {
		options += " dnssec-validation no;"
	}
	if !strings.Contains(rest, "controls") {
		rest += "\ncontrols { };"
	}
	conf := WriteFile(t, dir, "named.conf", fmt.Sprintf(`
options {
	directory %q; pid-file none; session-keyfile none;
	listen-on port %d { 127.0.0.1; }; listen-on-v6 { none; };
	query-source address 127.0.0.1; notify-source 127.0.0.1; transfer-source 127.0.0.1;
	notify explicit; notify-delay 0; trust-anchor-telemetry no;
	%s
};
server 0.0.0.0/0 { bogus yes; };
server ::/0 { bogus yes; };
server 127.0.0.0/8 { bogus no; };
%s
`, dir, port, options, rest))
	p := Start(t, dir, " running\n", Tool(t, "named"), "-g", "-4", "-n", "1", "-c", conf)
	p.Addr = Addr(port)
	return p
}

// Recursor starts a BIND that resolves from the root down, without validating.
// All name servers of the hierarchy are at 127.0.0.1, port authPort.
func Recursor(t testing.TB, authPort int, options string) *Process {
	t.Helper()
	return BIND(t, Dir(t), Port(t),
		fmt.Sprintf("port %d; recursion yes; empty-zones-enable no; qname-minimization off; servfail-ttl 0; "+
			"max-records-per-type 0; %s", authPort, options),
		`zone "." { type hint; file "root.hints"; };`)
}

// Knot starts knotd in dir; conf follows the server, database and log sections.
// Its control socket is dir/knot.sock. Knot notifies listed remotes only.
func Knot(t testing.TB, dir string, port int, conf string) *Process {
	t.Helper()
	path := WriteFile(t, dir, "knot.conf", fmt.Sprintf(`
server:
  rundir: %[1]q
  listen: 127.0.0.1@%[2]d
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[1]q
log:
  - target: stderr
    any: info
%[3]s
`, dir, port, conf))
	p := Start(t, dir, "server started", Tool(t, "knotd"), "-c", path)
	p.Addr = Addr(port)
	return p
}

// NSD starts nsd in dir; conf continues the server section. NSD notifies listed
// addresses only.
func NSD(t testing.TB, dir string, port int, conf string) *Process {
	t.Helper()
	path := WriteFile(t, dir, "nsd.conf", fmt.Sprintf(`
remote-control:
  control-enable: no
server:
  ip-address: 127.0.0.1@%[2]d
  do-ip6: no
  username: ""
  chroot: ""
  database: ""
  pidfile: ""
  zonesdir: %[1]q
  xfrdir: %[1]q
  zonelistfile: "%[1]s/zone.list"
  xfrdfile: "%[1]s/xfrd.state"
  xfrd-reload-timeout: 0
  server-count: 1
  verbosity: 2
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
%[3]s
`, dir, port, conf))
	p := Start(t, dir, "nsd started", Tool(t, "nsd"), "-d", "-c", path)
	p.Addr = Addr(port)
	return p
}

// Unbound starts a validating unbound that forwards everything to the loopback
// port upstream, or without one recurses from 127.0.0.1. conf continues the server
// section and names the trust anchors.
func Unbound(t testing.TB, upstream int, conf string) *Process {
	t.Helper()
	dir, port := Dir(t), Port(t)
	WriteFile(t, dir, "root.hints", loopbackHints)
	forward := ""
	if upstream != 0 {
		forward = fmt.Sprintf("forward-zone:\n  name: .\n  forward-addr: 127.0.0.1@%d", upstream)
	} else {
		MustBeIsolated(t, "recursion")
	}
	path := WriteFile(t, dir, "unbound.conf", fmt.Sprintf(`
%s
server:
  interface: 127.0.0.1@%d
  outgoing-interface: 127.0.0.1
  do-ip6: no
  directory: %q
  username: ""
  chroot: ""
  pidfile: ""
  use-syslog: no
  root-hints: "root.hints"
  do-not-query-localhost: no
  trust-anchor-signaling: no
  local-zone: "test." nodefault
  val-log-level: 2
  ede: yes
%s
`, forward, port, dir, conf))
	p := Start(t, dir, "start of service", Tool(t, "unbound"), "-d", "-c", path)
	p.Addr = Addr(port)
	return p
}

// ServeZone starts a name server for one zone, and returns its address.
func ServeZone(t testing.TB, zone, file string) string {
	t.Helper()
	return NSD(t, Dir(t), Port(t), fmt.Sprintf("zone:\n  name: %s\n  zonefile: %q\n", zone, file)).Addr
}
