package ixfrsec

import (
	"encoding/base64"
	"errors"
	"fmt"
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

// ReadKeys reads a file of key statements, as tsig-keygen writes it.
func ReadKeys(path string) ([]*Key, error) {
	text, err := textfile.Read(path, maxKeyFile)
	if err != nil {
		return nil, err
	}
	return parseKeys(path, string(text))
}

// parseKeys quotes no token in its errors, since any may be a secret.
func parseKeys(path, text string) ([]*Key, error) {
	tokens, line := namedconf.Tokens(text), 1
	next := func() string {
		if len(tokens) == 0 {
			return ""
		}
		t := tokens[0]
		line, tokens = t.Line, tokens[1:]
		return t.Text
	}
	fail := func(err error) ([]*Key, error) {
		return nil, fmt.Errorf("%s:%d: %w", path, line, err)
	}
	errShape := errors.New(`expected key "NAME" { algorithm ALGORITHM; secret "SECRET"; };`)
	var keys []*Key
	for word := next(); word != "" || keys == nil; word = next() {
		if !strings.EqualFold(word, "key") {
			return fail(errShape)
		}
		name, fields := strings.Trim(next(), `"`), map[string]string{}
		if next() != "{" {
			return fail(errShape)
		}
		for range 2 {
			field := strings.ToLower(next())
			if _, again := fields[field]; again || field != "algorithm" && field != "secret" {
				return fail(errShape)
			}
			fields[field] = strings.Trim(next(), `"`)
			if next() != ";" {
				return fail(errShape)
			}
		}
		key, err := NewKey(name, fields["algorithm"], fields["secret"])
		if err != nil {
			return fail(err)
		}
		if next()+next() != "};" {
			return fail(errShape)
		}
		keys = append(keys, key)
	}
	return keys, nil
}
