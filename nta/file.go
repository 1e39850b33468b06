package nta

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
)

const (
	fileFormat  = "dnskeel-nta"
	fileVersion = 1
	maxFileSize = 512 << 20 // It is above what maxAnchors and maxText can fill.
)

// storedFile is the format of a store file. It has a checksum, since one changed
// byte could move an anchor to another domain.
type storedFile struct {
	safefile.Header
	Anchors json.RawMessage `json:"anchors"`
}

// File is a Store in one file, which each change replaces atomically.
type File struct {
	localStore
	state *safefile.State
}

// OpenFile opens a store file, which need not exist yet. A damaged one is an
// error and is left as it is. One process at a time can have it open.
func OpenFile(path string) (*File, error) {
	state, err := safefile.OpenState(path)
	if err != nil {
		return nil, err
	}
	f := &File{state: state}
	f.save = func(anchors []Anchor) error { return writeFile(state, anchors) }
	if f.anchors, err = ReadFile(path); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// ReadFile returns the anchors in a store file, which another process may have open.
func ReadFile(path string) ([]Anchor, error) {
	return safefile.ReadState(path, maxFileSize, decodeFile, "without its NTAs")
}

// Close lets another process open the file. Later commits fail.
func (f *File) Close() error {
	f.writing.Lock()
	defer f.writing.Unlock()
	f.save = func([]Anchor) error { return fs.ErrClosed }
	return f.state.Close()
}

func decodeFile(data []byte) ([]Anchor, error) {
	var stored storedFile
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, fmt.Errorf("is damaged (%w)", err)
	}
	if err := stored.Check(fileFormat, fileVersion, "a store of negative trust anchors", stored.Anchors); err != nil {
		return nil, err
	}
	var anchors []Anchor
	if err := json.Unmarshal(stored.Anchors, &anchors); err != nil {
		return nil, fmt.Errorf("is damaged (%w)", err)
	}
	for _, a := range anchors {
		if a.ID == "" || a.InForce() && dnsname.Of(a.Domain).Labels() == 0 {
			return nil, fmt.Errorf("is damaged (the NTA for %q is invalid)", a.Domain)
		}
	}
	return anchors, nil
}

func writeFile(state *safefile.State, anchors []Anchor) error {
	list, err := json.Marshal(anchors)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(storedFile{safefile.NewHeader(fileFormat, fileVersion, list), list}, "", " ")
	if err != nil {
		return err
	}
	return state.Write(data)
}
