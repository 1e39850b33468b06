package ixfrsec

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

const (
	secret  = "c2VjcmV0//8rc2VjcmV0"
	keyFile = "# made by tsig-keygen\nkey \"Xfr.Example\" {\n\talgorithm hmac-sha256;\n\tsecret \"" + secret +
		"\";\n};\n" +
		"/* and\nanother */ key b { secret \"YQ==\"; algorithm HMAC-SHA512; }; // the end\n"
)

func TestReadKeys(t *testing.T) {
	wide := "\xff\xfe"
	for _, u := range utf16.Encode([]rune(keyFile)) {
		wide += string([]byte{byte(u), byte(u >> 8)})
	}
	path := filepath.Join(t.TempDir(), "keys")
	for _, text := range []string{keyFile, "\xef\xbb\xbf" + strings.ReplaceAll(keyFile, "\n", "\r\n"), wide} {
		writeFile(t, path, text)
		keys, err := ReadKeys(path)
		must(t, err)
		want(t, "keys", fmt.Sprintln(keys, keys[0].Name(), keys[0].Secret(), keys[1].Algorithm()),
			"[Xfr.Example. b.] xfr.example. "+secret+" hmac-sha512.\n")
	}
	for problem, text := range map[string]string{
		"keys:1: skipped text":  secret,
		"keys:4: expected key":  strings.Replace(keyFile, "secret", "", 1),
		`algorithm "hmac-md5"`:  `key a { algorithm hmac-md5; secret "` + secret + `"; };`,
		"an unknown algorithm":  strings.Replace(keyFile, "hmac-sha256", secret, 1),
		"a secret in base64":    strings.Replace(keyFile, secret, secret+"!", 1),
		"expected key":          "",
		"the file is too large": strings.Repeat("#", maxKeyFile+1),
	} {
		writeFile(t, path, text)
		_, err := ReadKeys(path)
		wantError(t, err, problem)
		if strings.Contains(err.Error(), secret[:8]) {
			t.Errorf("the secret is in %q", err)
		}
	}
}

func FuzzKeys(f *testing.F) {
	f.Add(keyFile)
	f.Fuzz(func(t *testing.T, text string) {
		if keys, _, err := parseKeys("keys", text); (err == nil) != (len(keys) > 0) {
			t.Errorf("%d keys, and error %v", len(keys), err)
		}
	})
}
