package cookie

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func secrets(t *testing.T, text string) (Secrets, error) {
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path)
}

// The values are those of RFC 9018 appendix A.1.
const testSecret = "e5e973e5a6b2a43f48e7dc849e37bfcf"

func TestCookies(t *testing.T) {
	client, made := netip.MustParseAddr("198.51.100.100"), time.Unix(1559731985, 0)
	want, _ := hex.DecodeString("2464c4abcf10c957010000005cf79f111f8130c3eee29480")
	s, err := secrets(t, "\ufeff# rolled in May\r\n"+strings.ToUpper(testSecret)+" \r\n")
	if err != nil {
		t.Fatal(err)
	}
	if got := s.Reply(want[:clientLen], client, made); !bytes.Equal(got, want) {
		t.Errorf("got %x", got)
	}
	rolled, _ := secrets(t, strings.Repeat("0", 32)+"\n"+testSecret)
	for name, c := range map[string][2]bool{
		"at once":            {s.Valid(want, client, made), true},
		"mapped":             {s.Valid(want, netip.AddrFrom16(client.As16()), made), true},
		"by a second secret": {rolled.Valid(want, client, made), true},
		"made by the first":  {s.Valid(rolled.Reply(want, client, made), client, made), false},
		"after an hour":      {s.Valid(want, client, made.Add(time.Hour)), true},
		"later":              {s.Valid(want, client, made.Add(time.Hour+time.Second)), false},
		"from the future":    {s.Valid(want, client, made.Add(-301*time.Second)), false},
		"another client":     {s.Valid(want, client.Next(), made), false},
		"another secret":     {Random().Valid(want, client, made), false},
		"the client's alone": {s.Valid(want[:clientLen], client, made), false},
	} {
		if c[0] != c[1] {
			t.Errorf("%s: valid is %v", name, c[0])
		}
	}
}

func TestBadSecretFiles(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "has 0 secrets",
		"\n" + testSecret[2:]:                ":2: expected 32 hex digits",
		testSecret + "x":                     ":1: expected 32 hex digits",
		strings.Repeat(testSecret+"\n", 9):   "expected 1 to 8",
		strings.Repeat(testSecret+"\n", 200): "the limit is 4096 bytes",
	} {
		if _, err := secrets(t, text); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "a6b2a43f") {
			t.Errorf("got %v, want %q and no secret", err, want)
		}
	}
}
