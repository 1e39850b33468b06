package stock

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// ProxiedClient is the address that the server sees for a client that comes through proxyproto.
const ProxiedClient = "127.0.0.7"

// proxyProto puts a load balancer before the server.
func proxyProto(zone string) Setup {
	return func(t *testing.T, _ string) Use {
		l, err := net.Listen("tcp", harness.Addr(harness.Port(t)))
		harness.Must(t, err)
		t.Cleanup(func() { _ = l.Close() })
		var started sync.Once
		probe := harness.Question("client."+zone, dns.TypeTXT)
		return Use{
			Directives: []string{"proxyproto {\nallow 127.0.0.1/32\ntlv_metadata\n}", showing(probe, ".Remote")},
			Via: func(server string) string {
				started.Do(func() { go balance(l, server) })
				return l.Addr().String()
			},
			Probe: probe, Want: "is=" + ProxiedClient,
		}
	}
}

// balance passes connections on with a PROXY header, until l is closed.
func balance(l net.Listener, server string) {
	for {
		client, err := l.Accept()
		if err != nil {
			return
		}
		go splice(client, server, "PROXY TCP4 "+ProxiedClient+" 127.0.0.1 1053 53\r\n")
	}
}

// splice joins client to server, which gets header first, until either hangs up.
func splice(client net.Conn, server, header string) {
	defer client.Close()
	conn, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	go func() {
		defer conn.Close()
		_, _ = io.Copy(conn, io.MultiReader(strings.NewReader(header), client))
	}()
	_, _ = io.Copy(client, conn)
}

// tunnel returns the URL of an HTTP proxy that connects to server, whichever host is asked for.
func tunnel(t *testing.T, server string) string {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if client, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
			splice(client, server, "")
		}
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}
