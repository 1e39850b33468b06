package ixfrsec

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

func TestWhoGetsDeltasFromASource(t *testing.T) {
	for source, mode := range map[string]ixfrsec.DeltaMode{
		"kubernetes": ixfrsec.DeltasToNone, "file": ixfrsec.DeltasToNone, "unheard_of": ixfrsec.DeltasToNone,
		"dynupdate":        ixfrsec.DeltasToListed,
		"dynupdate single": ixfrsec.DeltasToAll, "kubernetes single": ixfrsec.DeltasToAll,
	} {
		c := caddy.NewTestController("dns", "ixfrsec example.test {\nsource "+source+"\n}")
		directives, err := corefile.Read(c)
		if err != nil {
			t.Fatal(err)
		}
		if s, err := parse(c, directives[0], nil); err != nil || s.config.Deltas != mode {
			t.Errorf("source %s: want the mode %v, and got another value or the error %v", source, mode, err)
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
