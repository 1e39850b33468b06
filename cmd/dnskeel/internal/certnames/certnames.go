// Package certnames reads the names that a certificate or a signing request is for.
package certnames

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

// MaxSize is the largest file, in bytes.
const MaxSize = 1 << 20

// Names is all that a file names.
type Names struct {
	// Checkable has the domain names and e-mail addresses.
	Checkable []string
	// Other describes each of the rest, in printable ASCII.
	Other []string
}

// Read returns the names of every certificate and signing request in a PEM or DER
// file, also within PKCS #7 in BER. It leaves out the CAs that issued another of them.
func Read(path string) (Names, error) {
	f, err := os.Open(path)
	if err != nil {
		return Names{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err != nil {
		return Names{}, err
	}
	if len(data) > MaxSize {
		return Names{}, fmt.Errorf("%s is over the limit of %d bytes for a certificate", path, MaxSize)
	}
	names, err := parse(data)
	if err != nil {
		return Names{}, fmt.Errorf("%s: %w", path, err)
	}
	return names, nil
}

// margins are the blanks that a PEM block gains in YAML or in a mail.
var margins = regexp.MustCompile(`(?m)^(?:[ \t]|\x{a0})+|(?:[ \t]|\x{a0})+$`)

const pemLabel = `[A-Z0-9 ]*(?:CERTIFICATE|PKCS ?#?7|CMS)`

var (
	wantedLabel    = regexp.MustCompile(`^` + pemLabel)
	wantedBoundary = regexp.MustCompile(`(?:BEGIN|END) ` + pemLabel)
)

func parse(data []byte) (Names, error) {
	documents, err := readFile(data)
	if err != nil {
		return Names{}, err
	}
	issuers := map[string]bool{}
	for _, d := range documents {
		if d.issuer != d.subject {
			issuers[d.issuer] = true
		}
	}
	var all Names
	for _, d := range documents {
		if !d.isCA || !issuers[d.subject] { // A server's self-signed certificate often says CA.
			all.Checkable, all.Other = append(all.Checkable, d.Checkable...), append(all.Other, d.Other...)
		}
	}
	if len(all.Checkable)+len(all.Other) == 0 {
		return all, errors.New("it holds no certificate or signing request with a domain name or an e-mail address")
	}
	return Names{unique(all.Checkable), unique(all.Other)}, nil
}

func unique(names []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(names, func(name string) bool {
		repeated := seen[name]
		seen[name] = true
		return repeated
	})
}

func readFile(data []byte) ([]document, error) {
	// DER goes first, since a certificate may hold the PEM text of another.
	documents, derErr := readDER(data)
	text, err := textfile.Decode(data)
	isLongSequence := len(data) > 1 && data[0] == byte(asn1.SEQUENCE) && data[1] >= 0x80
	if derErr == nil || isLongSequence || err != nil || !bytes.Contains(text, []byte("-----BEGIN ")) {
		return documents, derErr
	}
	boundaries := len(wantedBoundary.FindAll(text, -1))
	for block, rest := pem.Decode(margins.ReplaceAll(text, nil)); block != nil; block, rest = pem.Decode(rest) {
		if !wantedLabel.MatchString(block.Type) {
			continue
		}
		der := cryptobyte.String(block.Bytes)
		whole := der
		if block.Type == "TRUSTED CERTIFICATE" { // OpenSSL appends its trust settings.
			whole.ReadASN1Element(&der, asn1.SEQUENCE)
		}
		more, err := readDER(der)
		if err != nil {
			return nil, err
		}
		documents, boundaries = append(documents, more...), boundaries-2
	}
	if boundaries != 0 { // pem.Decode passes over what it cannot read.
		return nil, errors.New("a PEM block is damaged or cut short")
	}
	return documents, nil
}
