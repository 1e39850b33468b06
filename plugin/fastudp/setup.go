// Package fastudp is the CoreDNS plugin that serves UDP in batches, and answers from
// wire to wire where no plugin would notice.
package fastudp

import (
	"sync"

	"github.com/coredns/caddy"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/internal/gcpace"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
)

const name = "fastudp"

var log = clog.NewWithPlugin(name)

func init() { order.Register(name, setup) }

func setup(c *caddy.Controller) error {
	d, err := corefile.ReadOne(c)
	if err != nil {
		return err
	}
	if len(d.Args) > 0 {
		return d.Errorf("got %q, expected no arguments: it serves all of the block's UDP listeners", d.Args[0])
	}
	if len(d.Options) > 0 {
		return d.Options[0].Errorf("expected no options")
	}
	var declined sync.Once
	compat.TakeOverUDP(c, compat.UDPLoop{Prepare: prepare, Declined: func(why error) {
		declined.Do(func() { log.Warningf("The stock loop serves UDP, because %v", why) })
	}})
	c.OnStartup(func() error {
		lifecycle.Cleanup(c, gcpace.Start())
		return nil
	})
	return nil
}
