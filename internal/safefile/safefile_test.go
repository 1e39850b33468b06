package safefile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func writing(text string, result error) func(*os.File) error {
	return func(f *os.File) error {
		_, err := f.WriteString(text)
		return errors.Join(err, result)
	}
}

func TestTheFileIsOldOrNew(t *testing.T) {
	dir := t.TempDir()
	path, temp := filepath.Join(dir, "file"), filepath.Join(dir, "temp")
	check := func(err, wantErr error, want string) {
		t.Helper()
		got, _ := os.ReadFile(path)
		entries, _ := os.ReadDir(dir)
		if !errors.Is(err, wantErr) || string(got) != want || len(entries) != 1 {
			t.Errorf("got %v, %q and %d files; want %v, %q and one", err, got, len(entries), wantErr, want)
		}
	}
	check(Create(path, temp, writing("first", nil)), nil, "first")
	check(Create(path, temp, writing("second", nil)), fs.ErrExist, "first")
	// This is what a crash in Create leaves.
	if err := os.Link(path, temp); err != nil {
		t.Fatal(err)
	}
	check(Replace(path, temp, writing("half", io.ErrShortWrite)), io.ErrShortWrite, "first")
	check(Replace(path, temp, writing("third", nil)), nil, "third")
}
