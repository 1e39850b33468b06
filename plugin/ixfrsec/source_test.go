package ixfrsec

import (
	"testing"

	"github.com/coredns/caddy"

	"github.com/dnskeel/dnskeel/plugin/internal/corefile"
)

func TestOnlySourcesWithSerialsInTheirDataGiveDeltas(t *testing.T) {
	for source, whole := range map[string]bool{
		"kubernetes": true, "k8s_external": true, "unheard_of": true,
		"dynupdate": false, "file": false, "auto": false, "secondary": false,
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
