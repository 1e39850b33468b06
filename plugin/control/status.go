package control

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/printable"
	"github.com/dnskeel/dnskeel/internal/version"
	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

var started = time.Now().UTC().Truncate(time.Second)

// reloadFailed is set from a reload that fails until one succeeds, whatever began them.
var reloadFailed atomic.Bool

var _ = promauto.NewGaugeFunc(prometheus.GaugeOpts{
	Namespace: plugin.Namespace, Subsystem: name, Name: "reload_failed",
	Help: "1 while the last reload has failed, or the Corefile on disk has a syntax error.",
}, func() float64 { return map[bool]float64{true: 1}[reloadProblem() != ""] })

func reloadProblem() string {
	if err := compat.SyntaxError(); err != nil {
		return "The Corefile on disk is wrong, so a restart would fail: " + err.Error()
	}
	if reloadFailed.Load() {
		return `The last reload failed, and an earlier Corefile is running. "dnskeel reload" tries again and says why.`
	}
	return ""
}

// addRoutes adds the routes that are about the server as a whole.
func addRoutes(c *caddy.Controller) {
	mux, reporters := routes.Mux(c), routes.ReportersOf(c)
	running := controlapi.Version{Dnskeel: version.Dnskeel, CoreDNS: version.CoreDNS}
	mux.HandleFunc("GET /v1/version", func(w http.ResponseWriter, _ *http.Request) { routes.Reply(w, running) })

	c.OnRestartFailed(func() error { reloadFailed.Store(true); return nil })
	lifecycle.OnLive(c, func() { reloadFailed.Store(false) })
	mux.HandleFunc(reloadRoute, func(w http.ResponseWriter, r *http.Request) {
		if err := compat.Reload(r.Context()); err != nil {
			log.Errorf("The reload failed: %v", err)
			routes.Fail(w, http.StatusConflict,
				fmt.Errorf("the reload failed, and the old Corefile still serves: %w", err))
			return
		}
		routes.Reply(w, running)
	})

	var blocks []block
	own, loaded := *c, time.Now().UTC().Truncate(time.Second)
	c.OnStartup(func() error {
		for _, b := range compat.Blocks(&own) {
			server := b.Configs[0]
			blocks = append(blocks,
				block{b, compat.Forwards(server), server.Handler("recurse") != nil})
		}
		return nil
	})
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) {
		s := &controlapi.Status{
			Version: running, Host: hostname(), Started: started, Loaded: loaded, Zones: map[string]int{},
			NegativeAnchors: []controlapi.Anchor{}, Failures: []controlapi.Failure{}, Attention: []string{},
		}
		if problem := reloadProblem(); problem != "" {
			s.Attention = append(s.Attention, problem)
		}
		if compat.WatcherHasStopped() {
			s.Attention = append(s.Attention,
				"SIGUSR1 has stopped the reload plugin until a restart; load edits with dnskeel reload")
		}
		for _, b := range blocks {
			b.report(s)
		}
		for _, report := range reporters.Status {
			report(s)
		}
		routes.Reply(w, s)
	})
}

const reloadRoute = "POST /v1/reload"

func hostname() string {
	host, _ := os.Hostname() // It is only for people.
	return printable.ASCII(cmp.Or(host, "unknown"))
}

// block is what the stock plugins of a server block tell.
type block struct {
	compat.Block
	forwards []*compat.Forward
	recurses bool
}

func (b block) report(s *controlapi.Status) {
	status := &controlapi.BlockStatus{
		Name: corefile.NameOf(b.Block), Mode: "off", Recurses: b.recurses,
		Upstreams: []controlapi.Upstream{}, TrustAnchors: []controlapi.TrustAnchor{},
	}
	for _, u := range compat.DistinctUpstreams(b.forwards) {
		state := "up"
		if u.Down() {
			state = "down"
			s.Attention = append(s.Attention,
				fmt.Sprintf("Upstream %s of %s fails its health checks.", u.Addr(), status.Name))
		}
		status.Upstreams = append(status.Upstreams, controlapi.Upstream{Address: u.Addr(), State: state})
	}
	s.Blocks = append(s.Blocks, status)
}
