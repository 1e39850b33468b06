package nta

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
	"github.com/dnskeel/dnskeel/internal/textfile"
)

const (
	fileFormat  = "dnskeel-nta"
	fileVersion = 1
	maxFileSize = 512 << 20 // It is above what maxAnchors and maxText can fill.
)

// storedFile is the format of a store file. CRC32 covers Anchors without white
// space, since one changed byte could move an anchor to another domain.
type storedFile struct {
	Format  string          `json:"format"`
	Version int             `json:"version"`
	CRC32   uint32          `json:"crc32"`
	Anchors json.RawMessage `json:"anchors"`
}

// File is a Store in one file, which each change replaces atomically.
type File struct {
	localStore
	lock *os.File
}

// OpenFile opens a store file, which need not exist yet. A damaged one is an
// error and is left as it is. One process at a time can have it open.
func OpenFile(path string) (*File, error) {
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return nil, fmt.Errorf("the directory of %s: %w", path, err)
	}
	f := new(File)
	f.save = func(anchors []Anchor) error {
		if err := f.claim(path); err != nil {
			return err
		}
		return writeFile(path, anchors)
	}
	// Where nothing can be written the anchors still apply; changes will fail.
	if err := f.claim(path); errors.Is(err, safefile.ErrInUse) {
		return nil, err
	}
	data, err := textfile.Read(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) {
		return f, nil
	}
	if err == nil {
		if f.anchors, err = decodeFile(data); err != nil {
			err = fmt.Errorf("%s %w; it was left untouched: restore it, or move it away to start without its anchors",
				path, err)
		}
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File) claim(path string) error {
	if f.lock != nil {
		return nil
	}
	lock, err := os.OpenFile(path+".lock", os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := safefile.Lock(lock); err != nil {
		return errors.Join(fmt.Errorf("%s %w", path, err), lock.Close())
	}
	f.lock = lock
	return nil
}

// Close lets another process open the file. Later commits fail.
func (f *File) Close() error {
	f.writing.Lock()
	defer f.writing.Unlock()
	f.save = func([]Anchor) error { return fs.ErrClosed }
	if f.lock == nil {
		return nil
	}
	return f.lock.Close()
}

func decodeFile(data []byte) ([]Anchor, error) {
	var stored storedFile
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, fmt.Errorf("is damaged (%w)", err)
	}
	if stored.Format != fileFormat {
		return nil, errors.New("is damaged, or is not a store of negative trust anchors")
	}
	if stored.Version != fileVersion {
		return nil, fmt.Errorf("has format version %d, and this release reads version %d", stored.Version, fileVersion)
	}
	var compact bytes.Buffer
	if json.Compact(&compact, stored.Anchors) != nil || crc32.ChecksumIEEE(compact.Bytes()) != stored.CRC32 {
		return nil, errors.New("is damaged (its checksum does not match)")
	}
	var anchors []Anchor
	if err := json.Unmarshal(stored.Anchors, &anchors); err != nil {
		return nil, fmt.Errorf("is damaged (%w)", err)
	}
	for _, a := range anchors {
		if a.ID == "" || a.InForce() && dnsname.Of(a.Domain).Labels() == 0 {
			return nil, fmt.Errorf("is damaged (the anchor for %q is invalid)", a.Domain)
		}
	}
	return anchors, nil
}

func writeFile(path string, anchors []Anchor) error {
	list, err := json.Marshal(anchors)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(storedFile{fileFormat, fileVersion, crc32.ChecksumIEEE(list), list}, "", " ")
	if err != nil {
		return err
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target // The file is replaced, not a link to it.
	}
	return safefile.Replace(path, path+".new", func(f *os.File) error {
		_, err := f.Write(append(data, '\n'))
		return err
	})
}
