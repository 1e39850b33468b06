package zonefile

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestFormsThatTheLibraryLacks(t *testing.T) {
	const ns = "026e73076578616d706c6500"
	for text, want := range map[string]string{
		"NSEC . CAA dsync NS A NS":                           "00" + "0009600000000000000020" + "010140",
		"NSEC3 1 0 0 - " + strings.Repeat("0", 32) + " NS A": "010000000014" + strings.Repeat("00", 20) + "000160",
		"CSYNC 1 0 NS A":                                     "000000010000" + "000160",
		"DNSKEY 257 3 RsaSha256 AQ==":                        "0101030801",
		"DS 1 NSEC3RSASHA1 SHA-256 ab":                       "00010702ab",
		"DSYNC CDS NOTIFY 53 ns":                             "003b010035" + ns,
		"WKS 192.0.2.1 TCP smtp 0":                           "c000020106" + "80000040",
		"NSAP 0x47.0005":                                     "470005",
		`WALLET a "b c"`:                                     "0161" + "03622063",
		`ISDN "1 2"`:                                         "03312032",
		`ISDN \# 2 0131`:                                     "0131",
		`X25 "1234"`:                                         "0431323334",
		"AMTRELAY 10 1 3 ns":                                 "0a83" + ns,
		"AMTRELAY 10 1 1 192.0.2.1":                          "0a81c0000201",
		"AMTRELAY 10 0 0 .":                                  "0a00",
		`A6 \# 1 80`:                                         "80",
		`URI 1 2 "\\` + strings.Repeat("a", 2000) + `"`:      "000100025c" + strings.Repeat("61", 2000),
	} {
		got := ""
		for r, err := range Parse("z", []byte("a "+text), Options{Origin: "example", DefaultTTL: 60}) {
			if err != nil {
				t.Fatalf("%.60s: %v", text, err)
			}
			wire := make([]byte, 4096)
			end, err := dns.PackRR(r.RR, wire, 0, nil, false)
			if err != nil {
				t.Fatalf("%.60s: %v", text, err)
			}
			got = hex.EncodeToString(wire[end-int(r.RR.Header().Rdlength) : end])
		}
		if got != want {
			t.Errorf("%.60s:\n got %.100s\nwant %.100s", text, got, want)
		}
	}
}

func TestWrongDataOfThoseTypes(t *testing.T) {
	for _, text := range []string{
		"WKS ::1 6", "WKS 192.0.2.1", "WKS 192.0.2.1 tcp no-such-service",
		"NSAP 47", "DSYNC CDS 1 65536 a", "DSYNC CDS", "ISDN a b c", "X25 " + strings.Repeat("1", 256),
		"AMTRELAY 1 2 0 .", "AMTRELAY 1 0 1 ::1", "URI 1 x y", "URI 1 1 " + strings.Repeat("a", maxData), "A6 1 ::1",
		"TYPE65280 x",
	} {
		if got := parse("a " + text); !strings.Contains(got, "record is wrong") {
			t.Errorf("%.60s: %.200s", text, got)
		}
	}
}
