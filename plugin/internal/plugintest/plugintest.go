// Package plugintest runs CoreDNS inside a test's process, on loopback, so that
// the race detector sees the plugins. A test imports the plugins that it needs.
// caddy has one instance at a time, so these tests cannot run in parallel.
package plugintest

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	_ "github.com/coredns/coredns/plugin/bind" // Every block has these two.
	_ "github.com/coredns/coredns/plugin/root"
	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/plugin/internal/order"
	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/dnskeel/dnskeel/test/harness"
)

func init() {
	dnsserver.Directives = order.Splice(dnsserver.Directives)
	caddy.Quiet, dnsserver.Quiet = true, true
}

// Server is a running Corefile.
type Server struct {
	// Dir is the root of its paths, and Addr where it listens.
	Dir, Addr string

	t        *testing.T
	port     int
	instance *caddy.Instance
}

// New returns a server that is yet to be started.
func New(t *testing.T) *Server {
	s := &Server{t: t, Dir: harness.Dir(t), port: harness.Port(t)}
	s.Addr = harness.Addr(s.port)
	t.Cleanup(s.Stop)
	return s
}

// Block returns a server block for the root zone with the directives.
func Block(directives ...string) string { return BlockFor(".:{port}", directives...) }

// BlockFor returns a server block with the keys and directives.
func BlockFor(keys string, directives ...string) string {
	return keys + " {\nbind 127.0.0.1\nroot {dir}\n" + strings.Join(directives, "\n") + "\n}\n"
}

// Start runs one Block, which must start.
func Start(t *testing.T, directives ...string) *Server {
	t.Helper()
	s := New(t)
	harness.Must(t, s.Load(Block(directives...)))
	return s
}

// Load starts the server, or reloads it. In corefile, {port} and {dir} stand for
// the server's own.
func (s *Server) Load(corefile string) error {
	text := strings.NewReplacer("{port}", strconv.Itoa(s.port), "{dir}", s.Dir).Replace(corefile)
	input := caddy.CaddyfileInput{Filepath: "Corefile", Contents: []byte(text), ServerTypeName: "dns"}
	if s.instance != nil {
		var err error
		s.instance, err = s.instance.Restart(input)
		return err
	}
	instance, err := caddy.Start(input)
	if err != nil {
		instance.ShutdownCallbacks() // A real process would exit.
		return err
	}
	s.instance = instance
	return nil
}

// Stop ends the server, which Load can start again.
func (s *Server) Stop() {
	if s.instance != nil {
		_ = s.instance.Stop()
		s.instance.ShutdownCallbacks()
		s.instance = nil
	}
}

// Write makes a file in Dir.
func (s *Server) Write(name, content string) { harness.WriteFile(s.t, s.Dir, name, content) }

// Ask sends a query with EDNS and DO.
func (s *Server) Ask(name string, qtype uint16) *dns.Msg {
	s.t.Helper()
	return harness.Ask(s.t, s.Addr, name, qtype)
}

// Call sends a request to the default socket of the control plugin.
func (s *Server) Call(method, path, body string) (status int, reply string) {
	s.t.Helper()
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(s.Dir, controlapi.DefaultSocket))
	}
	req, err := http.NewRequestWithContext(s.t.Context(), method, "http://dnskeel"+path, strings.NewReader(body))
	harness.Must(s.t, err)
	resp, err := (&http.Transport{DialContext: dial, DisableKeepAlives: true}).RoundTrip(req)
	harness.Must(s.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	harness.Must(s.t, err)
	return resp.StatusCode, string(text)
}

// Setups starts a Block for each directive of a table. The value is a part of the
// error that it must give, or empty if it must start. files are there for all.
func Setups(t *testing.T, files, table map[string]string) {
	for directive, wantErr := range table {
		t.Run(strings.Join(strings.Fields(directive), " "), func(t *testing.T) {
			s := New(t)
			for name, content := range files {
				s.Write(name, content)
			}
			switch err := s.Load(Block(directive)); {
			case wantErr == "":
				harness.Must(t, err)
			case err == nil || !strings.Contains(err.Error(), wantErr) || !strings.Contains(err.Error(), "Corefile:"):
				t.Errorf("got %v, want an error with its line and %q", err, wantErr)
			}
		})
	}
}

// Concurrently runs f on several goroutines, over and over, while meanwhile runs.
// Each goroutine runs f at least once. An error from f fails the test.
func Concurrently(t *testing.T, f func() error, meanwhile func()) {
	t.Helper()
	var (
		group errgroup.Group
		done  atomic.Bool
	)
	for range 4 {
		group.Go(func() error {
			for {
				if err := f(); err != nil || done.Load() {
					return err
				}
			}
		})
	}
	defer func() {
		done.Store(true)
		if err := group.Wait(); err != nil {
			t.Error(err)
		}
	}()
	meanwhile()
}

// Expect returns a function for Concurrently. It sends a query over UDP, and fails
// unless the reply has one of the rcodes. A reload may lose a datagram, so a
// query that times out is sent again.
func (s *Server) Expect(name string, qtype uint16, rcodes ...int) func() error {
	return func() (err error) {
		for range 20 {
			var reply *dns.Msg
			reply, _, err = (&dns.Client{Timeout: time.Second}).Exchange(harness.Question(name, qtype), s.Addr)
			if err != nil {
				continue
			}
			if !slices.Contains(rcodes, reply.Rcode) {
				return fmt.Errorf("unexpected reply:\n%v", reply)
			}
			return nil
		}
		return err
	}
}

// Records parses records in the form of a zone file, one for each line.
func Records(lines ...string) (records []dns.RR) {
	for _, line := range lines {
		rr, err := dns.NewRR(line)
		if err != nil {
			panic(err)
		}
		records = append(records, rr)
	}
	return records
}

// Want fails the test unless got is want.
func Want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// WantText fails the test unless got contains each part.
func WantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("want %q in:\n%s", part, got)
		}
	}
}
