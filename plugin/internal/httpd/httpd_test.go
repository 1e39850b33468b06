package httpd

import (
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	clog "github.com/coredns/coredns/plugin/pkg/log"
)

// pipes is a listener without sockets, so that synctest's clock applies.
type pipes struct {
	conns chan net.Conn
	close func()
}

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p pipes) Close() error { p.close(); return nil }
func (pipes) Addr() net.Addr { return &net.UnixAddr{} }

func serve(t *testing.T) pipes {
	p := pipes{conns: make(chan net.Conn, 2*maxConnections)}
	p.close = sync.OnceFunc(func() { close(p.conns) })
	t.Cleanup(Serve(p, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
	}), clog.NewWithPlugin("test")))
	return p
}

func (p pipes) dial() net.Conn {
	client, server := net.Pipe()
	p.conns <- server
	return client
}

func TestLimitTimes(t *testing.T) {
	for sent, want := range map[string]time.Duration{
		"GET / HTTP/1.1\r\n": 5 * time.Second,
		"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n": 15 * time.Second,
		"GET / HTTP/1.1\r\nHost: x\r\n\r\n":                       30 * time.Second,
	} {
		synctest.Test(t, func(t *testing.T) {
			conn, start := serve(t).dial(), time.Now()
			_, _ = io.WriteString(conn, sent)
			_, _ = io.Copy(io.Discard, conn)
			if time.Since(start).Truncate(time.Second) != want {
				t.Errorf("%q: closed after %v, want %v", sent, time.Since(start), want)
			}
		})
	}
}

func TestLimitConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := serve(t)
		for range maxConnections + 10 {
			defer p.dial().Close()
		}
		synctest.Wait()
		if len(p.conns) != 10 {
			t.Errorf("%d are waiting", len(p.conns))
		}
	})
}

func TestLimitHeaders(t *testing.T) {
	// Go's server allows 4 KiB more than its MaxHeaderBytes.
	for size, want := range map[int]string{20<<10 - 100: "HTTP/1.1 200", 20 << 10: "HTTP/1.1 431"} {
		synctest.Test(t, func(t *testing.T) {
			conn := serve(t).dial()
			defer conn.Close()
			go func() { _, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: "+strings.Repeat("x", size)+"\r\n\r\n") }()
			if got, _ := io.ReadAll(conn); !strings.HasPrefix(string(got), want) {
				t.Errorf("%d bytes: %.40q", size, got)
			}
		})
	}
}
