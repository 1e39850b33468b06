package rrsetguard

import (
	"testing"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

func TestSetup(t *testing.T) {
	pt.Setups(t, nil, map[string]string{
		"rrsetguard": "",
		"rrsetguard a.test 10.0.0.0/8 {\nmode strict\nmax_ttl 1d\n}": "",
		"rrsetguard\nrrsetguard":                                     "expected once",
		"rrsetguard {\nmode lax\n}":                                  "repair or strict or audit",
		"rrsetguard {\nmode audit\nmode audit\n}":                    "expected once",
		"rrsetguard {\nmax_ttl 0\n}":                                 "at least 1s",
		"rrsetguard {\nmax_ttl\n}":                                   "too few arguments",
		"rrsetguard a..test":                                         "a zone name",
	})
}
