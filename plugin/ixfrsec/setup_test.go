package ixfrsec

import (
	"fmt"
	"strings"
	"testing"

	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
	"github.com/dnskeel/dnskeel/test/harness"
)

const secret = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LTEyMzQ="

// zoneText returns a zone whose TXT record at the apex is mark.
func zoneText(serial int, mark string, more ...string) string {
	text := fmt.Sprintf("$TTL 300\n@ SOA ns hostmaster %d 3600 600 86400 60\n@ NS ns\n@ TXT %s\n", serial, mark)
	for i := range 20 {
		text += fmt.Sprintf("host%d A 127.0.0.%d\n", i, i)
	}
	return text + "ns A 127.0.0.1\n" + strings.Join(more, "\n") + "\n"
}

func TestSetup(t *testing.T) {
	from := "transfer from " + harness.Addr(harness.Port(t))
	table := map[string]string{strings.Repeat("ixfrsec a.test {\nfile zone\n}\n", 2): "each zone once"}
	for options, wantErr := range map[string]string{
		"file zone reload 1m\ndirectory zones\nhistory 0\nzonemd off":   "",
		from + " key k\nkey k hmac-sha256 " + secret:                    "",
		from + "\ncatalog b.test\ncheckpoint 1d\nfallthrough":           "",
		"file zone\nallow 127.0.0.0/8 ::1\nnotify off\nmax_records 100": "",
		"": "has no source",
		"file zone\nrate_limit 5 slip 0\nmax_udp_size 4096\ncookie_secret cookie": "",
		from + "\nnotify_from 127.0.0.0/8 ::1":                                    "",
		from + "\nnotify_from 127.0.0.1:53":                                       "or a prefix",
		"file zone\nnotify_from 127.0.0.1":                                        "for a secondary",
		"file zone\nrate_limit 0":                                                 "from 1 to 1000000",
		"file zone\nrate_limit 1000001":                                           "from 1 to 1000000",
		"file zone\nmax_udp_size 4097":                                            "from 512 to 4096",
		"file zone\nrate_limit 5 slip":                                            `"slip M"`,
		"file zone\nrate_limit 5 slip 11":                                         "from 0 to 10",
		"file zone\nmax_udp_size 511":                                             "from 512 to 4096",
		"file zone\ncookie_secret zone":                                           "32 hex digits",
		"file zone\n" + from:                                                      "only one of",
		"file zone often":                                                         `"reload DURATION"`,
		"file zone\ncatalog":                                                      "for a secondary",
		"file zone\ndirectory zone":                                               "not a directory",
		"file zone\nallow everybody":                                              "or a prefix",
		"file zone\nsecondaries 127.0.0.0/8":                                      "an IP address",
		"file zone\nhistory 100001":                                               "from 0 to 100000",
		"file zone\nkey k hmac-md5 " + secret:                                     "expected hmac-sha256",
		"source file alone":                                                       `"single"`,
		"source kubernetes":                                                       "a plugin in this server block",
		"transfer to 127.0.0.1":                                                   `"from"`,
		"transfer from primary.test":                                              "tls://HOST",
		from + " key unknown":                                                     "the name of a key",
		from + "\ntls_servername a.test":                                          "no primary uses TLS",
	} {
		table["ixfrsec a.test {\n"+options+"\n}"] = wantErr
	}
	pt.Setups(t, map[string]string{"zone": zoneText(1, "a"), "cookie": strings.Repeat("0", 32)}, table)
}
