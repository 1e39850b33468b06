package nta

import (
	"testing"
	"time"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestSetup(t *testing.T) {
	soon := time.Now().Add(time.Hour).Format(time.RFC3339)
	table := map[string]string{"nta": "", "nta a.test": "NTAs go in the block", "nta\nnta": "expected once"}
	for options, wantErr := range map[string]string{
		"store new.json\nlifetime 2h\nmax_lifetime 2d\nrecheck 0": "",
		"anchor a.test until " + soon + " force reason a b":       "",
		"anchor a.test until 2020-01-01T00:00:00Z":                "",
		"disclose " + harness.Addr(harness.Port(t)):               "",
		"anchor . until " + soon:                                  "would turn off all validation",
		"anchor a.test until 2999-01-01T00:00:00Z":                "over the limit",
		"anchor a.test until soon":                                "RFC 3339",
		"anchor a.test until " + soon + " because":                `"force" or "reason TEXT"`,
		"lifetime 2w":                      "at most max_lifetime",
		"max_lifetime 521w":                "at most 520w",
		"store damaged.json":               "is damaged",
		"store kubernetes Not_A_Namespace": "a namespace",
		"recheck 1m authoritative":         "expected validate",
		"disclose nowhere":                 "HOST:PORT",
	} {
		table["nta {\n"+options+"\n}"] = wantErr
	}
	pt.Setups(t, map[string]string{"damaged.json": "{"}, table)
}
