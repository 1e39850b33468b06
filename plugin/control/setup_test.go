package control

import (
	"testing"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

func TestSetup(t *testing.T) {
	tcp := "control " + harness.Addr(harness.Port(t))
	pt.Setups(t, map[string]string{"token": "secret\n", "two-words": "a b"}, map[string]string{
		"control":                                 "",
		"control other.sock":                      "",
		tcp + " {\ntoken_file token\n}":           "",
		tcp:                                       "expected token_file",
		tcp + " {\ntoken_file two-words\n}":       "one word",
		tcp + " {\ntoken_file missing\n}":         "no such file",
		tcp + " {\ntls token token\n}":            "a PEM certificate",
		"control :8053 {\ntoken_file token\n}":    "not on loopback",
		"control 127.0.0.1:0":                     "HOST:PORT",
		"control a b":                             "one address only",
		"control {\ntls token token\n}":           "is a Unix socket",
		"control token":                           "is not a socket",
		"control\ncontrol {\ntoken_file token\n}": "the same options",
	})
}
