// Package plugin adds all of dnskeel's plugins to a CoreDNS build, each in its
// place in the chain. Import it for its side effects.
package plugin

import (
	"github.com/coredns/coredns/core/dnsserver"

	_ "github.com/dnskeel/dnskeel/plugin/caa" // Each of these registers itself.
	_ "github.com/dnskeel/dnskeel/plugin/control"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	_ "github.com/dnskeel/dnskeel/plugin/ixfrsec"
	_ "github.com/dnskeel/dnskeel/plugin/nta"
	_ "github.com/dnskeel/dnskeel/plugin/recurse"
	_ "github.com/dnskeel/dnskeel/plugin/rrsetguard"
	_ "github.com/dnskeel/dnskeel/plugin/validate"
)

func init() { dnsserver.Directives = order.Splice(dnsserver.Directives) }
