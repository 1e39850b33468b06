package caa

import (
	"strings"
	"testing"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

func TestSetup(t *testing.T) {
	pt.Setups(t, nil, map[string]string{
		"caa":                                    "",
		"caa a.test {\nissue ca.test\nttl 5m\n}": "",
		"caa a.test {\niodef mailto:caa@a.test\n}":            "",
		"caa {\nissue ca.test\n}":                             "no CA looks at the root",
		"caa a.test {\nissue https://ca.test\n}":              "a value that CAs can read",
		"caa a.test {\niodef ftp://a.test\n}":                 "a value that CAs can read",
		"caa a.test {\nissue\n}":                              "too few arguments",
		"caa a.test {\nttl soon\n}":                           "a duration",
		"caa a.test {\nissues ca.test\n}":                     "one of iodef, issue",
		strings.Repeat("caa a.test {\nissue ca.test\n}\n", 2): "also has a policy",
	})
}
