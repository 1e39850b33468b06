package dnssec

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/safefile"
)

const (
	keyFileFormat  = "dnskeel-key-state"
	keyFileVersion = 1
	maxKeyFile     = 16 << 20
)

// storedKeys is the format of the file.
type storedKeys struct {
	safefile.Header
	Keys json.RawMessage `json:"keys"`
}

type keyFile struct{ state *safefile.State }

// OpenKeyState returns the KeyState that is kept in a file, which need not exist
// yet. A damaged one is an error and is left as it is. One process at a time can
// have it open.
func OpenKeyState(path string) (*KeyState, error) {
	state, err := safefile.OpenState(path)
	if err != nil {
		return nil, err
	}
	s, err := ReadKeyState(path)
	if err != nil {
		return nil, errors.Join(err, state.Close())
	}
	s.file = &keyFile{state: state}
	return s, nil
}

// ReadKeyState returns a copy in memory of a file that another process may have open.
func ReadKeyState(path string) (*KeyState, error) {
	keys, err := safefile.ReadState(path, maxKeyFile, decodeKeys, "from the configured trust anchors")
	if err != nil {
		return nil, err
	}
	return &KeyState{keys: keys}, nil
}

// Close lets another process open the file. Later changes hold in memory only.
func (s *KeyState) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	file := s.file
	s.file = nil
	if file == nil {
		return nil
	}
	return file.state.Close()
}

func decodeKeys(data []byte) (keys []TrackedKey, _ error) {
	var stored storedKeys
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, fmt.Errorf("is damaged (%w)", err)
	}
	if err := stored.Check(keyFileFormat, keyFileVersion, "a key state", stored.Keys); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(stored.Keys, &keys); err != nil {
		return nil, fmt.Errorf("is damaged (%w)", err)
	}
	for _, t := range keys {
		known := slices.Contains([]KeyStatus{KeyConfigured, KeyPending, KeyValid, KeyRevoked}, t.Status)
		if k := t.key(); !known || k.verify == nil || k.tag != t.Tag || dnsname.Of(t.Zone).String() != t.Zone {
			return nil, fmt.Errorf("is damaged (key %d of %q is invalid)", t.Tag, t.Zone)
		}
	}
	return keys, nil
}

func (f *keyFile) write(keys []TrackedKey) error {
	list, err := json.Marshal(keys)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(storedKeys{safefile.NewHeader(keyFileFormat, keyFileVersion, list), list}, "", " ")
	if err != nil {
		return err
	}
	return f.state.Write(data)
}
