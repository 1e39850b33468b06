package include

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestIncludeBounds(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a[1]")
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	must(os.Mkdir(dir, 0o700))
	// Each word of a file is an include.
	files := map[string]string{
		"loop": "link", "empty": "", "many": strings.Repeat("empt? ", maxIncludes), "9": "",
		"large": strings.Repeat(" ", 1<<20), "larger": strings.Repeat("large ", maxBytes>>20),
	}
	for i := range 9 {
		files[fmt.Sprint(i)] = fmt.Sprint(i + 1)
	}
	for name, text := range files {
		must(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	must(os.Symlink("loop", filepath.Join(dir, "link")))
	for pattern, want := range map[string]string{
		"2": "<nil>", "1": "8:1: includes are nested too deeply", "loop": "is a loop", ".": "not a regular file",
		"many": "too many", strings.Repeat("{a,b}", 40): "too many", "larger": "too large", "[": "syntax error",
		strings.Repeat("x", 4097): "the path is too long",
		"gone":                    "main:1: skipped the include", "gone*": "matches no file",
	} {
		f := NewFollower(filepath.Join(dir, "main"))
		var read func(path, text string) error
		read = func(path, text string) error {
			for word := range strings.FieldsSeq(text) {
				if err := f.Follow(Position{path, 1}, word, read); err != nil {
					return err
				}
			}
			return nil
		}
		err := read("main", pattern)
		if got := fmt.Sprint(err, f.Skipped); !strings.Contains(got, want) {
			t.Errorf("%s: got %.300s, want %q", pattern, got, want)
		}
	}
}
