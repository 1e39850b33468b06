// Package caacheck serves POST /v1/caa/check. It belongs to control, because it
// needs no caa directive.
package caacheck

import (
	"context"
	"fmt"
	"net/http"

	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/caa"
	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/plugin/internal/routes"
)

// request is the body of the call.
type request struct {
	caa.Request
	// Issuer is short for one of Issuers.
	Issuer   string `json:"issuer"`
	NoDNSSEC bool   `json:"no_dnssec"`
	Timeout  string `json:"timeout"`
}

// Register adds the route to c's instance. Call it once, from setup.
func Register(c *caddy.Controller) {
	var ch *chains
	own := *c
	c.OnStartup(func() (err error) {
		ch, err = findChains(&own)
		return err
	})
	routes.Mux(c).HandleFunc("POST /v1/caa/check", func(w http.ResponseWriter, r *http.Request) {
		var body request
		if !routes.Decode(w, r, &body) {
			return
		}
		result, err := check(r.Context(), ch, body)
		if err != nil {
			routes.Fail(w, http.StatusBadRequest, err)
			return
		}
		routes.Reply(w, result)
	})
}

func check(ctx context.Context, ch *chains, body request) (*caa.Result, error) {
	timeout := caa.DefaultTimeout
	if body.Timeout != "" {
		var err error
		if timeout, err = duration.Parse(body.Timeout); err != nil || timeout == 0 || timeout > controlapi.Timeout {
			return nil, fmt.Errorf("the timeout is %.40q, and must be a duration of at most %s",
				body.Timeout, duration.String(controlapi.Timeout))
		}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if body.Issuer != "" {
		body.Issuers = append(body.Issuers, body.Issuer)
	}
	return caa.Checker{Exchange: ch.exchange, Validator: ch.validator, NoDNSSEC: body.NoDNSSEC}.Check(ctx, body.Request)
}
