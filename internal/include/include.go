// Package include follows the includes of BIND's and Unbound's configuration,
// within the bounds that a zone file's $INCLUDE has.
package include

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

const (
	maxDepth    = 8
	maxIncludes = 10_000
	// maxBytes is for all included files together.
	maxBytes = 64 << 20
)

// Position is a line of a file.
type Position struct {
	File string
	Line int
}

func (p Position) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// Errorf returns an error that begins with the position.
func (p Position) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", p, fmt.Errorf(format, args...))
}

// Follower reads the includes of one configuration.
type Follower struct {
	// Skipped has a sentence for each include that gave no file to read.
	Skipped []string
	// Tilde expands ~ and ~USER at the start of a path, as Unbound does and BIND does not.
	Tilde bool

	directory    string
	open         []fs.FileInfo // The first is nil if the main file cannot be found again.
	count, bytes int
}

// NewFollower returns a Follower for the configuration whose main file is path.
func NewFollower(path string) *Follower {
	info, _ := os.Stat(path)
	return &Follower{directory: filepath.Dir(path), open: []fs.FileInfo{info}}
}

// SetDirectory obeys a directory option, at which both servers change their
// working directory. Until then, relative paths start beside the main file.
func (f *Follower) SetDirectory(path string) {
	if !filepath.IsAbs(path) {
		path = filepath.Join(f.directory, path)
	}
	f.directory = path
}

// Follow calls read for each file that pattern matches. A file that is missing
// or forbidden is skipped: the configuration may be a copy from another host, or
// include a key that only its own server may read.
func (f *Follower) Follow(at Position, pattern string, read func(path, text string) error) error {
	if pattern == "" {
		return at.Errorf("expected a file to include")
	}
	if len(f.open) > maxDepth {
		return at.Errorf("includes are nested too deeply: the limit is %d levels", maxDepth)
	}
	paths, err := f.match(pattern)
	if err != nil {
		return at.Errorf("cannot include %q: %w", pattern, err)
	}
	if len(paths) == 0 {
		f.Skipped = append(f.Skipped, fmt.Sprintf("%s: skipped the include of %q: it matches no file", at, pattern))
	}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.IsDir() && strings.ContainsAny(pattern, "*?[") {
			f.Skipped = append(f.Skipped, fmt.Sprintf("%s: skipped %q, which is a directory", at, path))
			continue
		}
		info, text, err := f.load(path)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
			f.Skipped = append(f.Skipped,
				fmt.Sprintf("%s: skipped the include of %q: %v", at, path, errors.Unwrap(err)))
			continue
		} else if err != nil {
			return at.Errorf("cannot include %q: %w", path, err)
		}
		f.open = append(f.open, info)
		err = read(path, text)
		f.open = f.open[:len(f.open)-1]
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *Follower) load(path string) (fs.FileInfo, string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, "", err
	case !info.Mode().IsRegular(): // Opening a pipe would wait for ever.
		return nil, "", errors.New("it is not a regular file")
	case slices.ContainsFunc(f.open, func(outer fs.FileInfo) bool { return os.SameFile(outer, info) }):
		return nil, "", errors.New("it is a loop: the file includes itself")
	}
	text, err := textfile.Read(path, int64(maxBytes-f.bytes))
	if errors.Is(err, textfile.ErrTooLarge) {
		err = fmt.Errorf("the included files are too large: the limit is %d bytes in all", maxBytes)
	}
	f.bytes += max(len(text), int(min(info.Size(), maxBytes)))
	f.bytes = min(f.bytes, maxBytes)
	return info, string(text), err
}

var (
	errTooMany    = fmt.Errorf("too many includes: the limit is %d", maxIncludes)
	innerBraces   = regexp.MustCompile(`\{([^{}]*)\}`)
	escapePattern = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")
)

// match expands pattern as glob(3) does with GLOB_BRACE.
func (f *Follower) match(pattern string) (paths []string, err error) {
	const maxPattern = 4096
	if len(pattern) > maxPattern {
		return nil, errors.New("the path is too long")
	}
	if f.count++; f.count > maxIncludes {
		return nil, errTooMany
	}
	if at := innerBraces.FindStringSubmatchIndex(pattern); at != nil {
		for choice := range strings.SplitSeq(pattern[at[2]:at[3]], ",") {
			more, err := f.match(pattern[:at[0]] + choice + pattern[at[1]:])
			if err != nil {
				return nil, err
			}
			paths = append(paths, more...)
		}
		return paths, nil
	}
	directory := f.directory
	if filepath.IsAbs(pattern) {
		directory = ""
	}
	first, rest, _ := strings.Cut(pattern, "/")
	if f.Tilde && homeOf(first) != "" {
		directory, pattern = homeOf(first), rest
	}
	if !strings.ContainsAny(pattern, "*?[") {
		return []string{filepath.Join(directory, pattern)}, nil
	}
	pattern = filepath.Join(escapePattern.Replace(directory), strings.ReplaceAll(pattern, "[!", "[^"))
	if paths, err = filepath.Glob(pattern); err != nil {
		return nil, err
	}
	paths = slices.DeleteFunc(paths, func(path string) bool { return hidden(path, pattern) })
	if f.count += max(0, len(paths)-1); f.count > maxIncludes {
		return nil, errTooMany
	}
	return paths, nil
}

// homeOf returns the directory that ~ or ~USER stands for, or else "". glob(3) takes
// the name of an unknown user for a file's.
func homeOf(word string) string {
	name, ok := strings.CutPrefix(word, "~")
	if !ok {
		return ""
	}
	if home, err := os.UserHomeDir(); name == "" && err == nil {
		return home
	}
	account, err := user.Current()
	if name != "" {
		account, err = user.Lookup(name)
	}
	if err != nil {
		return ""
	}
	return account.HomeDir
}

// hidden reports whether a wildcard matched a leading dot, which glob(3) forbids.
// Editors leave such files behind.
func hidden(path, pattern string) bool {
	for ; path != filepath.Dir(path); path, pattern = filepath.Dir(path), filepath.Dir(pattern) {
		if filepath.Base(path)[0] == '.' && filepath.Base(pattern)[0] != '.' {
			return true
		}
	}
	return false
}
