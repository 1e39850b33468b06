package nta

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dnskeel/dnskeel/internal/safefile"
)

func sample(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/store-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func openData(t *testing.T, data []byte) (*File, string, error) {
	path := filepath.Join(t.TempDir(), "nta.json")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := OpenFile(path)
	if err == nil {
		t.Cleanup(func() { _ = f.Close() })
	}
	return f, path, err
}

var (
	sampleTime    = time.Date(2026, 12, 1, 3, 0, 0, 0, time.UTC)
	sampleAnchors = []Anchor{
		{
			ID: "A", Domain: "partner.example.", Added: sampleTime, AddedBy: "oncall@host",
			Expires: sampleTime.Add(time.Hour), Forced: true, Reason: "<expired> \"RRSIG\" ü",
			Probe: "www.partner.example./A",
		},
		{
			ID: "B", Domain: "old.example.", Added: sampleTime, AddedBy: "Corefile", Expires: sampleTime.Add(time.Hour),
			Configured: true, Ending: Ending{sampleTime.Add(time.Minute), Removed, "oncall@host", "detail"},
		},
	}
)

// The sample must never change: users have files like it.
func TestVersion1SampleOpens(t *testing.T) {
	for _, data := range [][]byte{
		sample(t), append([]byte("\ufeff"), bytes.ReplaceAll(sample(t), []byte("\n"), []byte("\r\n"))...),
	} {
		f, _, err := openData(t, data)
		if err != nil || !reflect.DeepEqual(f.Anchors(), sampleAnchors) {
			t.Fatalf("%+v, %v", f, err)
		}
	}
}

func TestDamagedFileIsLeftUntouched(t *testing.T) {
	good := string(sample(t))
	for data, want := range map[string]string{
		"": "damaged", good[:len(good)/2]: "damaged", "{}": "damaged",
		strings.Replace(good, "partner", "partnes", 1):           "checksum",
		strings.Replace(good, `"version": 1`, `"version": 2`, 1): "version 2",
	} {
		_, path, err := openData(t, []byte(data))
		if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), want) ||
			!strings.Contains(err.Error(), path) || string(after) != data {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFileHasOneUserAndKeepsWhatItAcknowledged(t *testing.T) {
	f, path, _ := openData(t, sample(t))
	if _, err := OpenFile(path); !errors.Is(err, safefile.ErrInUse) {
		t.Errorf("opened twice: %v", err)
	}
	m := NewManager(Config{Store: f}, func() time.Time { return sampleTime })
	add(t, m, Request{Domain: "kept.example"})
	if err := os.Mkdir(path+".new", 0o700); err != nil {
		t.Fatal(err)
	}
	if tryAdd(m, Request{Domain: "lost.example"}) == nil || covers(m, "lost.example.") {
		t.Error("a failed write took effect")
	}
	_ = f.Close()
	again, err := OpenFile(path)
	if err != nil {
		t.Fatal(err)
	}
	defer again.Close()
	expectHistory(t, NewManager(Config{Store: again}, m.now), "partner.example. old.example.removed kept.example.")
}

func FuzzStoreFile(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		anchors, err := decodeFile(data)
		if err != nil {
			return
		}
		m := NewManager(Config{Store: &localStore{anchors: anchors}}, func() time.Time { return sampleTime })
		if covers(m, "unrelated.test.") {
			t.Errorf("%+v covers too much", anchors)
		}
	})
}
