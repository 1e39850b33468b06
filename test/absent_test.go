package test

import (
	"strings"
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestACommandNamesThePluginThatItNeeds(t *testing.T) {
	t.Parallel()
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t), ".:{port} {\n{bind}\ncontrol\nwhoami\n}")
	harness.WriteFile(t, s.Dir, "unbound.conf", "server:\n  domain-insecure: a.test\n")
	for plugin, commands := range map[string][]string{
		"validate or recurse": {"flush a.test"},
		"validate":            {"failures"},
		"nta": {
			"nta add a.test", "nta remove a.test", "nta list", "nta history", "nta import unbound.conf",
		},
		"ixfrsec": {
			"xfr status", "xfr zombies a.test", "xfr dump a.test", "xfr notify a.test", "xfr refresh a.test",
			"xfr retransfer a.test",
		},
	} {
		for _, command := range commands {
			wantOutput(t, harness.Dnskeel(t, s.Dir, strings.Fields(command)...), 1, "needs the "+plugin+" plugin")
		}
	}
}
