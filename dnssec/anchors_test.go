package dnssec

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/miekg/dns"
)

// The key and its DS are the example of RFC 8080 section 6.1.
const (
	testKey    = "l02Woi0iS8Aa25FQkUd9RMzZHJpBoRQwAQEX1SxZJA4="
	testDigest = "3AA5AB37EFCE57F737FC1627013FEE07BDF241BD10F3B1964AB55C78E79A304B"
)

var anchorFiles = map[string]string{
	"dsset": "example.com.\t\tIN DS 3613 15 2 " + testDigest[:56] + " " + testDigest[56:] + "\n",
	"K*.key": "; This is a key-signing key, keyid 3613, for example.com.\n; Created: 20300101000000\n" +
		"example.com. IN DNSKEY 257 3 15 " + testKey + "\n",
	"Debian": "example.com. 86400 IN DNSKEY 257 3 15 " + testKey + " ; keytag 3613\n",
	"Unbound": "; autotrust trust anchor file\n;;id: example.com. 1\nexample.com.\t86400\tIN\tDNSKEY\t257 3 15 " +
		testKey + " ;{id = 3613 (ksk), size = 256b} ;;state=2 [  VALID  ] ;;count=0\n" +
		"example.com. 86400 IN DNSKEY 257 3 15 zPnZ/QwEe7S8C5SPz2OfS5RR40ATk2/rYnE9xHIEijs= ;{id = 35217 (ksk)} " +
		";;state=1 [ ADDPEND ] ;;count=1\n" +
		"example.com. 86400 IN DNSKEY 385 3 15 zPnZ/QwEe7S8C5SPz2OfS5RR40ATk2/rYnE9xHIEijs=\n",
	"dig": "\n; <<>> DiG 9.18 <<>> +multi +dnssec example.com DNSKEY\n;; QUESTION SECTION:\n" +
		";example.com. IN DNSKEY\n\n;; ANSWER SECTION:\nExample.COM. 60 IN DNSKEY 257 3 15 (\n\t\t" + testKey +
		"\n\t\t) ; KSK; alg = ED25519 ; key id = 3613\n" +
		"example.com. 60 IN RRSIG DNSKEY 15 2 60 20300101000000 20290101000000 3613 example.com. AAAA\n\n;; " +
		"MSG SIZE  rcvd: 1\n",
	"BIND key": "# comment\ntrust-anchors {\n  /* old\n . initial-key 257 3 8 \"AA\"; */\n" +
		"  example.com. initial-key 257 3 15 \"" + testKey[:20] + "\n\t" + testKey[20:] + "\"; // new\n};\n",
	"BIND DS": `options { directory "/x"; }; trust-anchors { "example.com" static-ds 3613 15 2 "` +
		strings.ToLower(testDigest) + `"; };`,
	"trusted-keys": "trusted-keys\n{\n example.com 257 3 15 \"" + testKey + "\";\n};\n",
}

func readAnchors(t *testing.T, content string) (string, error) {
	path := filepath.Join(t.TempDir(), "anchors")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	anchors, err := ReadAnchors(path)
	return fmt.Sprint(anchors), err
}

func TestReadAnchors(t *testing.T) {
	for name, content := range anchorFiles {
		wide := []byte{0xff, 0xfe}
		for _, unit := range utf16.Encode([]rune(content)) {
			wide = append(wide, byte(unit), byte(unit>>8))
		}
		for _, saved := range []string{
			content, "\ufeff" + strings.ReplaceAll(content, "\n", "\r\n"), string(wide), strings.TrimSpace(content),
		} {
			if got, err := readAnchors(t, saved); err != nil ||
				got != "[example.com.\t0\tIN\tDS\t3613 15 2 "+testDigest+"]" {
				t.Errorf("%s: %s, %v", name, got, err)
			}
		}
	}
}

func TestBadAnchorFiles(t *testing.T) {
	for content, want := range map[string]string{
		"":                                    "no usable trust anchor",
		"example. A 192.0.2.1":                "no DS or DNSKEY",
		"example. DNSKEY 385 3 15 " + testKey: "is revoked",
		"\nexample. DS 1 15 2 " + testDigest[:60]:                 "anchors:2: the digest",
		"example. DNSKEY 257 3 15 " + testKey[:40]:                "anchors:1: the key",
		"Private-key-format: v1.3\nPrivateKey: SECRET\n":          "is a private key",
		"trust-anchors {\n\n. static-ds 1 8 \"AA\";\n};":          "anchors:3: the anchor",
		"trust-anchors {\n\n. static-ds 1 8 2 \"AA\";\n};":        "anchors:3: the digest",
		"trust-anchors {\n. static-ds 1 8 2 \"AA;\n};":            "quote is not closed",
		"trust-anchors { . static-ds 1 8 2 " + testDigest + ";\n": "ends before",
		strings.Repeat(";", maxAnchorFile+1):                      "too large",
	} {
		if _, err := readAnchors(t, content); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%.60q: got %v, want %q", content, err, want)
		}
	}
}

func TestUnusableAnchorIsAnError(t *testing.T) {
	anchors := must(parseAnchorText([]byte("example. DS 1 5 2 " + testDigest)))
	if err := CheckAnchors(WithRoot(anchors), false); err == nil || !strings.Contains(err.Error(), "SHA-1") {
		t.Errorf("got %v", err)
	}
	if err := CheckAnchors(anchors, true); err != nil {
		t.Error(err)
	}
}

func FuzzAnchorFile(f *testing.F) {
	for _, content := range anchorFiles {
		f.Add([]byte(content))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		anchors, err := parseAnchorText(text)
		if err != nil {
			return
		}
		var again strings.Builder
		for _, ds := range anchors {
			if digests[ds.DigestType] == 0 {
				return
			}
			fmt.Fprintln(&again, ds)
		}
		if back, err := parseAnchorText([]byte(again.String())); err != nil || len(back) != len(anchors) {
			t.Fatalf("%v came back as %v, %v", anchors, back, err)
		}
	})
}

func TestBuiltInRootAnchors(t *testing.T) {
	published := must(parseAnchorText([]byte(`
. DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D
. DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16`)))
	own := must(parseAnchorText([]byte("example. DS 1 15 2 " + testDigest + "\n. DS 1 15 2 " + testDigest)))
	if got := WithRoot(own[:1]); fmt.Sprint(got) != fmt.Sprint(append(published, own[0])) {
		t.Errorf("beside another zone's anchor: %v", got)
	}
	if got := WithRoot(own); fmt.Sprint(got) != fmt.Sprint(own) {
		t.Errorf("an anchor for the root did not replace them: %v", got)
	}
}

func parseAnchorText(text []byte) ([]*dns.DS, error) {
	return parseAnchors("file", text, new([]string))
}

func TestTestIsInsecureUnderTheInternetsRootOnly(t *testing.T) {
	for own, want := range map[string]bool{"example.": true, "test.": false, ".": false} {
		anchors := WithRoot(must(parseAnchorText([]byte(own + " DS 1 15 2 " + testDigest))))
		if got := slices.Contains(SpecialUseZones(anchors), "test."); got != want {
			t.Errorf("with a trust anchor for %s: insecure is %v", own, got)
		}
	}
}
