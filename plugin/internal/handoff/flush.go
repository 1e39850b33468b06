package handoff

import (
	"net/http"
	"slices"

	"github.com/coredns/caddy"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

// flushers is the caches of all server blocks.
type flushers struct {
	all []func(domains ...string) (dropped int)
}

// OnFlush has "dnskeel flush" reach a cache. flush returns how many replies it dropped.
func OnFlush(c *caddy.Controller, flush func(domains ...string) (dropped int)) {
	f, first := lifecycle.PerInstance[flushers](c)
	f.all = append(f.all, flush)
	if first {
		routes.Mux(c).HandleFunc("POST /v1/flush", f.serve)
	}
}

func (f *flushers) serve(w http.ResponseWriter, r *http.Request) {
	var req controlapi.FlushRequest
	if !routes.Decode(w, r, &req) {
		return
	}
	domain, err := dnsname.ParsePasted(req.Domain)
	if err != nil {
		routes.Fail(w, http.StatusBadRequest, err)
		return
	}
	if domain.IsWildcard() {
		domain = domain.Parent()
	}
	reply := controlapi.FlushReply{Domain: domain.String()}
	// Later plugins first, or a cache in front would be filled again from theirs.
	for _, flush := range slices.Backward(f.all) {
		reply.Dropped += flush(domain.String())
	}
	clog.NewWithPlugin("validate").Infof("Flushed %s: %d cached replies dropped", domain.Display(), reply.Dropped)
	routes.Reply(w, reply)
}
