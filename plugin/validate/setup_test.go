package validate

import (
	"strings"
	"testing"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

func TestSetup(t *testing.T) {
	files := map[string]string{
		"anchor": "test. DS 1 13 2 " + strings.Repeat("ab", 32),
		"sha1":   "test. DS 1 5 2 " + strings.Repeat("ab", 32),
		"empty":  "",
	}
	table := map[string]string{"validate a.test 10.0.0.0/8": "", "validate\nvalidate": "expected once"}
	for options, wantErr := range map[string]string{
		"trust_anchor anchor\nroot_anchor off":                          "",
		"trust_anchor sha1\nsha1 validate":                              "",
		"insecure corp lan\ncache 0\nmax_ttl 1h":                        "",
		"mode audit\naggressive_nsec off\nkey_state keys\nhold_down 1w": "",
		"mode warn": "expected enforce or audit", "aggressive_nsec on": "expected off", "hold_down 0": "at least 1s",
		"key_state anchor":                   "left untouched",
		"prefetch\nserve_stale":              "",
		"override_date 2020-01-01T00:00:00Z": "",
		"trust_anchor sha1":                  "uses SHA-1",
		"trust_anchor empty":                 "no usable trust anchor",
		"trust_anchor missing":               "no such file",
		"root_anchor off":                    "nothing to validate with",
		"root_anchor on":                     "expected off",
		"cache -1":                           "a whole number",
		"cache 100000001":                    "from 0 to 100000000",
		"max_ttl 0":                          "at least 1s",
		"prefetch 10":                        "too many arguments",
		"serve_stale long":                   "a duration",
		"override_date yesterday":            "RFC 3339",
	} {
		table["validate {\n"+options+"\n}"] = wantErr
	}
	pt.Setups(t, files, table)
}
