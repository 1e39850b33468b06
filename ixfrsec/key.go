package ixfrsec

import (
	"encoding/base64"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/namedconf"
	"github.com/dnskeel/dnskeel/internal/textfile"
	"github.com/dnskeel/dnskeel/ixfrsec/internal/xfr"
)

// maxKeyFile is the largest key file, in bytes.
const maxKeyFile = 1 << 20

// Key is a TSIG key (RFC 8945). Printing it shows its name only.
type Key struct {
	key      xfr.Key
	spelling string
}

// NewKey makes a key from a secret in base64. Its errors quote neither the
// secret nor the algorithm, in case the two were swapped.
func NewKey(name, algorithm, secret string) (*Key, error) {
	keyName, err := dnsname.Parse(name)
	if err != nil {
		return nil, errors.New("expected a domain name as the name of the key")
	}
	alg := dnsname.Of(algorithm)
	if xfr.Algorithms[alg.String()] == nil {
		got := "an unknown algorithm"
		if strings.HasPrefix(algorithm, "hmac") || len(algorithm) < 12 {
			got = fmt.Sprintf("algorithm %q", algorithm)
		}
		return nil, fmt.Errorf(
			"key %q has %s, expected hmac-sha256, hmac-sha384, hmac-sha512, hmac-sha224 or hmac-sha1", name, got)
	}
	raw, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(secret), ""))
	if err != nil || len(raw) == 0 {
		return nil, fmt.Errorf("key %q: expected a secret in base64", name)
	}
	return &Key{xfr.Key{Name: keyName, Algorithm: alg, Secret: raw}, strings.TrimSuffix(name, ".") + "."}, nil
}

// Name returns the key's name in lower case, with the final dot.
func (k *Key) Name() string { return k.key.Name.String() }

// Algorithm returns a name such as dns.HmacSHA256.
func (k *Key) Algorithm() string { return k.key.Algorithm.String() }

// Secret returns the secret in base64, for dns.Server.TsigSecret.
func (k *Key) Secret() string { return base64.StdEncoding.EncodeToString(k.key.Secret) }

// String returns the name as it was given, with the final dot.
func (k *Key) String() string { return k.spelling }

func (k *Key) wire() *xfr.Key {
	if k == nil {
		return nil
	}
	return &k.key
}

// admits reports whether a request signed with signer meets a demand for k.
// Either may be nil.
func (k *Key) admits(signer *Key) bool {
	return k == nil || signer != nil && signer.key.Name == k.key.Name
}

// ReadKeys is ReadKeyFile without the notes.
func ReadKeys(path string) ([]*Key, error) {
	keys, _, err := ReadKeyFile(path)
	return keys, err
}

// ReadKeyFile reads the key statements of a BIND configuration, with its includes
// and views. tsig-keygen writes such a file. notes say what was skipped. A file
// with no usable key is an error.
func ReadKeyFile(path string) (keys []*Key, notes []string, err error) {
	text, err := textfile.Read(path, maxKeyFile)
	if err != nil {
		return nil, nil, err
	}
	return parseKeys(path, string(text))
}

const keyShape = `expected key "NAME" { algorithm ALGORITHM; secret "SECRET"; };`

// onlyBINDHas matches MD5 and truncated MACs. Such a key may be there for rndc or
// for another peer, so it does not keep the others from being read.
var onlyBINDHas = regexp.MustCompile(`(?i)^hmac-(md5(\.sig-alg\.reg\.int\.?)?|(md5|sha\d{1,3})-\d{1,3})$`)

// parseKeys quotes no token in its errors, since any may be a secret.
func parseKeys(path, text string) (keys []*Key, notes []string, err error) {
	statements, notes, err := namedconf.Parse(path, text)
	if err != nil {
		return nil, nil, err
	}
	control := controlKeys(statements)
	statements, others := namedconf.Select(statements, func(s namedconf.Statement) bool { return s.Keyword() == "key" })
	notes = append(notes, others...)
	for _, s := range statements {
		fields, err := keyFields(s)
		if err != nil {
			return nil, nil, err
		}
		key, err := NewKey(s.Words[1], fields["algorithm"], fields["secret"])
		switch {
		case err == nil && (control[key.key.Name] || s.File != path && filepath.Base(s.File) == "rndc.key"):
			notes = append(notes,
				fmt.Sprintf("%s: skipped rndc's key; to use it, give it a file of its own", s.Position))
		case err == nil:
			keys = append(keys, key)
		case onlyBINDHas.MatchString(fields["algorithm"]):
			notes = append(notes, fmt.Sprintf("%s: skipped a key: %v", s.Position, err))
		default:
			return nil, nil, s.Errorf("%w", err)
		}
	}
	if len(keys) == 0 {
		return nil, nil, errors.New(strings.Join(append(notes, path+":1: "+keyShape), "; "))
	}
	return keys, notes, nil
}

// controlKeys returns the names of rndc's keys. A listener accepts every key that it has, so they must not reach it.
func controlKeys(statements []namedconf.Statement) map[dnsname.Name]bool {
	names := map[dnsname.Name]bool{}
	for _, controls := range statements {
		for _, option := range controls.Block {
			if controls.Keyword() != "controls" || !slices.Contains(option.Words, "keys") {
				continue
			}
			for _, key := range option.Block {
				names[dnsname.Of(key.Keyword())] = true
			}
		}
	}
	return names
}

func keyFields(key namedconf.Statement) (map[string]string, error) {
	fields := map[string]string{}
	for _, s := range key.Block {
		field := s.Keyword()
		if _, again := fields[field]; again || field != "algorithm" && field != "secret" || len(s.Words) != 2 ||
			s.HasBlock {
			return nil, s.Errorf(keyShape)
		}
		fields[field] = s.Words[1]
	}
	if len(key.Words) != 2 || len(fields) != 2 {
		return nil, key.Errorf(keyShape)
	}
	return fields, nil
}
