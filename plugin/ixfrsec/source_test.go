package ixfrsec

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

func TestWhoGetsDeltasFromASource(t *testing.T) {
	for source, whole := range map[string]bool{
		"kubernetes": true, "file": true, "unheard_of": true,
		"dynupdate":        true,
		"dynupdate single": false, "kubernetes single": false,
	} {
		c := caddy.NewTestController("dns", "ixfrsec example.test {\nsource "+source+"\n}")
		directives, err := corefile.Read(c)
		if err != nil {
			t.Fatal(err)
		}
		if s, err := parse(c, directives[0], nil); err != nil || s.config.AlwaysWhole != whole {
			t.Errorf("source %s: want AlwaysWhole %v, and got another value or the error %v", source, whole, err)
		}
	}
}

type stalled chan []dns.RR

func (s stalled) Transfer(string, uint32) (<-chan []dns.RR, error) { return s, nil }

func TestLimitWaitForASource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		from, began := make(stalled), time.Now()
		defer close(from)
		err := (&pluginSource{from: from}).transfer(t.Context(), 0, nil)
		pt.WantText(t, fmt.Sprint(err), "stalled")
		pt.Want(t, "the wait", time.Since(began), time.Minute)
	})
}
