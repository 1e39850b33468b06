package control

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/plugin/internal/httpd"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

// endpoint is one listener. It outlives reloads, which swap its config.
type endpoint struct {
	net.Listener
	config atomic.Pointer[config]
	stop   func()
}

func listen(cfg *config) (*endpoint, error) {
	e := new(endpoint)
	var err error
	if cfg.network == "unix" {
		e.Listener, err = listenUnix(cfg.address)
	} else {
		e.Listener, err = ports.Listen(cfg.address)
	}
	if err != nil {
		return nil, err
	}
	return e, nil
}

// use starts serving with cfg, or switches to it.
func (e *endpoint) use(cfg *config) {
	if e.config.Swap(cfg) == nil {
		e.stop = httpd.Serve(e, e, log)
		log.Infof("Listening on %s", cfg.address)
	}
}

func (e *endpoint) close() {
	if e.stop != nil {
		e.stop()
	}
	_ = e.Close() // It is closed already if it ever served.
}

// Accept decides on TLS per connection, since a reload may change that.
func (e *endpoint) Accept() (net.Conn, error) {
	conn, err := e.Listener.Accept()
	if cfg := e.config.Load(); err == nil && cfg.tls != nil {
		conn = tls.Server(conn, cfg.tls)
	}
	return conn, err
}

func (e *endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	cfg := e.config.Load()
	_, pattern := cfg.mux.Handler(r)
	if !authorised(r, cfg.token) && (pattern != reloadRoute || !cfg.hasNextToken(r)) {
		w.Header().Set("WWW-Authenticate", "Bearer")
		routes.Fail(w, http.StatusUnauthorized, errors.New("the token is missing or wrong"))
		return
	}
	if pattern == "" {
		routes.Fail(w, http.StatusNotFound, unrouted(cfg.mux, r))
		return
	}
	if cfg.reporters.Replicated {
		w.Header().Set(controlapi.ReplicaHeader, hostname())
	}
	ctx, cancel := context.WithTimeout(r.Context(), controlapi.Timeout)
	defer cancel()
	r.Body = http.MaxBytesReader(w, r.Body, controlapi.MaxBody)
	cfg.mux.ServeHTTP(w, r.WithContext(ctx))
}

// hasNextToken lets the token that is in the file now ask for the reload that puts it in force.
func (cfg *config) hasNextToken(r *http.Request) bool {
	token, err := controlapi.ReadToken(cfg.tokenFile)
	return err == nil && token != "" && authorised(r, token)
}

// authorised compares digests, so that the time taken tells nothing of the
// token, not even its length.
func authorised(r *http.Request, token string) bool {
	if token == "" {
		return true // Only a Unix socket has none.
	}
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}
