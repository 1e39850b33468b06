package ixfrsec

import (
	"testing"

	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/ixfrsec"
	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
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
