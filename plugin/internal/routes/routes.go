// Package routes is where plugins hang their part of the control API. The
// control plugin serves it, from whichever server block it is in.
package routes

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/internal/controlapi"
	"github.com/dnskeel/dnskeel/plugin/internal/lifecycle"
)

// Mux returns the routes of c's instance. A plugin adds its own once per
// instance (see lifecycle.PerInstance), with patterns such as "GET /v1/nta".
func Mux(c *caddy.Controller) *http.ServeMux {
	mux, _ := lifecycle.PerInstance[http.ServeMux](c)
	return mux
}

// Decode reads the JSON body into v. If it cannot, it answers the request and
// returns false.
func Decode[T any](w http.ResponseWriter, r *http.Request, v *T) bool {
	dec := json.NewDecoder(r.Body)
	dec.DisallowUnknownFields()
	err := dec.Decode(v)
	if err == nil {
		if _, err = dec.Token(); errors.Is(err, io.EOF) {
			return true
		} else if err == nil {
			err = errors.New("more follows the first value")
		}
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		Fail(w, http.StatusRequestEntityTooLarge, fmt.Errorf("the body is over the limit of %d bytes", tooLarge.Limit))
	} else {
		Fail(w, http.StatusBadRequest, fmt.Errorf("the body is not the JSON expected: %w", err))
	}
	return false
}

// Reply answers 200 with v as JSON.
func Reply[T any](w http.ResponseWriter, v T) { write(w, http.StatusOK, v) }

// Fail answers with an error. The dnskeel command exits 2 on status 400, 1 on
// any other 4xx and on 507 (a store refused the change), and 3 on any other 5xx.
func Fail(w http.ResponseWriter, status int, err error) {
	write(w, status, controlapi.Error{Error: err.Error()})
}

func write[T any](w http.ResponseWriter, status int, v T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // An error means that the client has gone.
}

// Reporters is what the plugins of one instance say of themselves.
type Reporters struct {
	Status []func(*controlapi.Status)
	// Replicated says that a plugin knows of other replicas.
	Replicated bool
}

// ReportersOf returns those of c's instance, to be changed during setup only.
func ReportersOf(c *caddy.Controller) *Reporters {
	r, created := lifecycle.PerInstance[Reporters](c)
	if created {
		r.Replicated = os.Getenv("KUBERNETES_SERVICE_HOST") != ""
	}
	return r
}

// OnStatus lets f add to "dnskeel status".
func OnStatus(c *caddy.Controller, f func(*controlapi.Status)) {
	r := ReportersOf(c)
	r.Status = append(r.Status, f)
}
