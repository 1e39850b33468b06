package control

import (
	"fmt"
	"net/http"
	"testing"

	_ "github.com/coredns/coredns/plugin/whoami"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestRoutes(t *testing.T) {
	s := pt.Start(t, "control", "whoami")
	for _, c := range []struct {
		method, path, body string
		status             int
		reply              string
	}{
		{"GET", "/v1/version", "", http.StatusOK, `"coredns":"1.`},
		{"POST", "/v1/version", "", http.StatusNotFound, "check the method"},
		{"GET", "/v1/nta", "", http.StatusNotFound, "needs the nta plugin"},
		{"GET", "/v1/ntas", "", http.StatusNotFound, "check the method"},
		{"POST", "/v1/caa/check", `{"unknown": 1}`, http.StatusBadRequest, "unknown field"},
		{"POST", "/v1/caa/check", `{"issuer": "ca.test", "names": ["a.test"]}`, http.StatusOK, `"outcome":"unknown"`},
	} {
		status, reply := s.Call(c.method, c.path, c.body)
		pt.Want(t, c.method+" "+c.path, status, c.status)
		pt.WantText(t, reply, c.reply)
	}
}

func TestTokenChangesOnlyWithAReloadThatSucceeds(t *testing.T) {
	s, address := pt.New(t), harness.Addr(harness.Port(t))
	load := func(token string, more ...string) error {
		s.Write("token", token)
		return s.Load(pt.Block(append(more, "control "+address+" {\ntoken_file token\n}")...))
	}
	statusWith := func(token string) int {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+"/v1/version", nil)
		req.Header.Set("Authorization", "Bearer "+token)
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			return 0
		}
		defer resp.Body.Close()
		return resp.StatusCode
	}
	harness.Must(t, load("first"))
	pt.Concurrently(t, func() error {
		if status := statusWith("wrong"); status != http.StatusUnauthorized {
			return fmt.Errorf("a wrong token got status %d", status)
		}
		return nil
	}, func() {
		pt.Want(t, "the reload fails", load("second", "whoami wrong") != nil, true)
		pt.Want(t, "the first token", statusWith("first"), http.StatusOK)
		harness.Must(t, load("second"))
		pt.Want(t, "the first token", statusWith("first"), http.StatusUnauthorized)
		pt.Want(t, "the second token", statusWith("second"), http.StatusOK)
	})
}
