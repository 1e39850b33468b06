// Package stock sets up CoreDNS's own plugins, with the servers that they need, for
// the tests that run ours beside each of them.
package stock

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
	"github.com/dnskeel/dnskeel/test/harness/transport"
)

// Use is a plugin as it is set up for one server.
type Use struct {
	// Directives go in the server block.
	Directives []string
	// Scheme is the transport that the plugin is for, if not plain DNS.
	Scheme string
	// Via returns where a TCP client must connect for the plugin to matter, if not to the server's address.
	Via func(server string) string
	// Probe is a query whose reply contains Want only if the plugin is at work.
	Probe *dns.Msg
	Want  string
	// Page is a URL that the plugin serves.
	Page string
	// HasAliases is set for a backend that serves Aliases.
	HasAliases bool
}

// Setup prepares a Use for a server that will run in dir.
type Setup func(t *testing.T, dir string) Use

// Line is the Setup of a plugin that needs only its directive. {free} stands for an unused address.
func Line(directive string) Setup {
	return func(t *testing.T, _ string) Use {
		if before, after, found := strings.Cut(directive, "{free}"); found {
			return Use{Directives: []string{before + harness.Addr(harness.Port(t)) + after}}
		}
		return Use{Directives: []string{directive}}
	}
}

// With returns a Setup that also has the directives of other.
func (s Setup) With(other Setup) Setup {
	return func(t *testing.T, dir string) Use {
		use := s(t, dir)
		use.Directives = append(use.Directives, other(t, dir).Directives...)
		return use
	}
}

// Text returns the directives for a block. Several uses may need the same one, which may appear only once.
func Text(uses ...Use) string {
	var directives []string
	for _, use := range uses {
		directives = append(directives, use.Directives...)
	}
	slices.Sort(directives)
	return strings.Join(slices.Compact(directives), "\n")
}

// Addr returns where a client connects.
func (u Use) Addr(s *harness.Server) string {
	if u.Via != nil {
		return u.Via(s.Addr)
	}
	return s.Addr
}

// Exchange sends a query through the plugin: by its scheme, or else by TCP.
func (u Use) Exchange(t *testing.T, s *harness.Server, query *dns.Msg) *dns.Msg {
	t.Helper()
	if u.Scheme == "" {
		return harness.Exchange(t, "tcp", u.Addr(s), query)
	}
	query, reply := query.Copy(), new(dns.Msg)
	query.Id = 0 // RFC 9250 section 4.2.1
	packed, err := query.Pack()
	harness.Must(t, err)
	harness.Must(t, reply.Unpack(transport.RoundTrip(t, u.Scheme, s.Addr, transport.Trusting(t, s.Dir), packed)))
	return reply
}

// Await waits until the plugin shows that it is at work.
func (u Use) Await(t *testing.T, s *harness.Server) {
	t.Helper()
	if u.Probe != nil {
		harness.Eventually(t, u.Want+" in the reply for "+u.Probe.Question[0].Name, func() bool {
			return strings.Contains(u.Exchange(t, s, u.Probe).String(), u.Want)
		})
	}
	if u.Page != "" {
		harness.Eventually(t, u.Page, func() bool {
			response, err := http.Get(u.Page)
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		})
	}
}
