package safefile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

// State is a small file of JSON that one process owns, and replaces as a whole.
// It is not safe for concurrent use.
type State struct {
	path string
	lock *os.File
}

// OpenState locks a file, which need not exist yet, by way of PATH.lock. Where
// nothing can be written the file can still be read, and writes will fail.
func OpenState(path string) (*State, error) {
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return nil, fmt.Errorf("the directory of %s: %w", path, err)
	}
	s := &State{path: path}
	if err := s.claim(); errors.Is(err, ErrInUse) {
		return nil, err
	}
	return s, nil
}

func (s *State) claim() error {
	if s.lock != nil {
		return nil
	}
	lock, err := os.OpenFile(s.path+".lock", os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := Lock(lock); err != nil {
		return errors.Join(fmt.Errorf("%s %w", s.path, err), lock.Close())
	}
	s.lock = lock
	return nil
}

// Write replaces the file by way of PATH.new.
func (s *State) Write(data []byte) error {
	if err := s.claim(); err != nil {
		return err
	}
	path := s.path
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target // The file is replaced, not a link to it.
	}
	return Replace(path, path+".new", func(f *os.File) error {
		_, err := f.Write(append(data, '\n'))
		return err
	})
}

// Close lets another process open the file.
func (s *State) Close() error {
	if s.lock == nil {
		return nil
	}
	return s.lock.Close()
}

// Header starts a state file. CRC32 covers the content without white space.
type Header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	CRC32   uint32 `json:"crc32"`
}

// NewHeader returns the header for content, which is compact JSON.
func NewHeader(format string, version int, content []byte) Header {
	return Header{format, version, crc32.ChecksumIEEE(content)}
}

// Check returns an error, which follows the file's name in a sentence, unless the
// file has that format and version and its content is whole. what names the format.
func (h Header) Check(format string, version int, what string, content []byte) error {
	var compact bytes.Buffer
	switch {
	case h.Format != format:
		return fmt.Errorf("is damaged, or is not %s", what)
	case h.Version != version:
		return fmt.Errorf("has format version %d, and this release reads version %d", h.Version, version)
	case json.Compact(&compact, content) != nil || crc32.ChecksumIEEE(compact.Bytes()) != h.CRC32:
		return errors.New("is damaged (its checksum does not match)")
	}
	return nil
}

// ReadState decodes a state file without locking it. One that does not exist yet is
// empty. fresh says how the program would start without it.
func ReadState[T any](path string, limit int64, decode func([]byte) (T, error), fresh string) (state T, _ error) {
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return state, fmt.Errorf("the directory of %s: %w", path, err)
	}
	data, err := textfile.Read(path, limit)
	if errors.Is(err, fs.ErrNotExist) {
		return state, nil
	}
	if err != nil {
		return state, err
	}
	if state, err = decode(data); err != nil {
		err = fmt.Errorf("%s %w; it was left untouched: restore it, or move it away to start %s", path, err, fresh)
	}
	return state, err
}
