// Package plugin adds all of dnskeel's plugins to a CoreDNS build, each in its
// place in the chain. Import it for its side effects.
package plugin

import (
	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"

	_ "github.com/dnskeel/dnskeel/plugin/caa" // Each of these registers itself.
	_ "github.com/dnskeel/dnskeel/plugin/control"
	_ "github.com/dnskeel/dnskeel/plugin/fastudp"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	_ "github.com/dnskeel/dnskeel/plugin/ixfrsec"
	_ "github.com/dnskeel/dnskeel/plugin/nta"
	_ "github.com/dnskeel/dnskeel/plugin/recurse"
	_ "github.com/dnskeel/dnskeel/plugin/rrsetguard"
	_ "github.com/dnskeel/dnskeel/plugin/validate"
)

func init() { dnsserver.Directives = order.Splice(dnsserver.Directives) }

// Check reads a Corefile and the files that it names, and returns what is wrong with
// them. It binds nothing and writes nothing, so it can run beside a server. It turns
// the log off, so the process should exit afterwards.
func Check(corefile caddy.Input) error { return compat.Check(corefile) }
