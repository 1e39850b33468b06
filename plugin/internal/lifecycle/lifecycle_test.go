package lifecycle_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/whoami"

	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

var (
	events []string
	pool   lifecycle.Pool[string]
)

func note(event string) { events = append(events, event) }

// The tests borrow the directive "chaos NAME RESOURCE [fail]".
func init() {
	plugin.Register("chaos", func(c *caddy.Controller) error {
		c.Next()
		args := c.RemainingArgs()
		name, resource := args[0], args[1]
		blocks, _ := lifecycle.PerInstance[int](c)
		*blocks++
		lifecycle.OnLive(c, func() { note(fmt.Sprint("live:", name, "/", *blocks)) })
		lifecycle.Cleanup(c, func() { note("end:" + name) })
		open := func() (string, error) { note("open:" + resource); return resource, nil }
		_, err := pool.Acquire(c, resource, open, func(r string) { note("close:" + r) })
		if len(args) > 2 {
			c.OnStartup(func() error { return errors.New("it fails") })
		}
		return err
	})
}

func TestLifeOfInstances(t *testing.T) {
	s := pt.New(t)
	for _, step := range []struct{ name, corefile, events string }{
		{"a first start that fails", pt.Block("chaos a x fail"), "open:x close:x end:a"},
		{"a first start", pt.Block("chaos a x"), "open:x live:a/1"},
		{"a reload keeps what is shared", pt.Block("chaos b x"), "live:b/1 end:a"},
		{"a reload that fails at startup", pt.Block("chaos c y fail"), "open:y close:y end:c"},
		{"a reload that fails in a later setup", pt.Block("chaos d x", "whoami wrong"), "end:d"},
		{"a reload that fails before our setup", pt.Block("unknown"), ""},
		{
			"blocks share their instance", pt.Block("chaos e y") + pt.BlockFor("f:{port}", "chaos f y"),
			"open:y live:e/2 live:f/2 close:x end:b",
		},
		{"a reload without the plugin", pt.Block("whoami"), "end:f close:y end:e"},
		{"a reload brings it back", pt.Block("chaos g x"), "open:x live:g/1"},
	} {
		events = nil
		err := s.Load(step.corefile)
		pt.Want(t, step.name+": failure", err != nil, strings.Contains(step.name, "fails"))
		pt.Want(t, step.name, strings.Join(events, " "), step.events)
	}
	events = nil
	s.Stop()
	pt.Want(t, "the shutdown", strings.Join(events, " "), "close:x end:g")
}
