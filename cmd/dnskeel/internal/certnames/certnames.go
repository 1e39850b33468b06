// Package certnames reads the names that a certificate or a signing request is for.
package certnames

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/dnskeel/dnskeel/internal/textfile"
)

// MaxSize is the largest file, in bytes.
const MaxSize = 1 << 20

// Read returns the domain names and e-mail addresses in a PEM or DER file. Of a
// chain it takes the first certificate that is no CA's.
func Read(path string) ([]string, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%s is over the limit of %d bytes for a certificate", path, MaxSize)
	}
	names, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return names, nil
}

// margins are the blanks that a PEM block gains in YAML or in a mail.
var margins = regexp.MustCompile(`(?m)^(?:[ \t]|\x{a0})+|(?:[ \t]|\x{a0})+$`)

func parse(data []byte) ([]string, error) {
	candidates := [][]byte{data}
	if text, err := textfile.Decode(data); err == nil && bytes.Contains(text, []byte("-----BEGIN ")) {
		candidates = nil
		for block, rest := pem.Decode(margins.ReplaceAll(text, nil)); block != nil; block, rest = pem.Decode(rest) {
			if strings.Contains(block.Type, "CERTIFICATE") {
				candidates = append(candidates, block.Bytes)
			}
		}
		if len(candidates) != bytes.Count(text, []byte("BEGIN CERTIFICATE"))+bytes.Count(text,
			[]byte("BEGIN NEW CERTIFICATE")) {
			return nil, errors.New(
				"a PEM block is damaged or cut short, or of a kind other than CERTIFICATE and CERTIFICATE REQUEST")
		}
	}
	var fallback []string
	for _, der := range candidates {
		if csr, err := x509.ParseCertificateRequest(der); err == nil {
			addresses, err := utf8Mailboxes(csr.Extensions)
			if err != nil {
				return nil, err
			}
			return nonEmpty(collect(csr.Subject, csr.DNSNames, slices.Concat(csr.EmailAddresses, addresses)))
		}
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("it is neither a certificate nor a signing request, in PEM or DER: %w", err)
		}
		addresses, err := utf8Mailboxes(cert.Extensions)
		if err != nil {
			return nil, err
		}
		names := collect(cert.Subject, cert.DNSNames, slices.Concat(cert.EmailAddresses, addresses))
		if !cert.IsCA {
			return nonEmpty(names)
		}
		if fallback == nil { // Self-signed certificates often say CA.
			fallback = names
		}
	}
	return nonEmpty(fallback)
}

func nonEmpty(names []string) ([]string, error) {
	if len(names) == 0 {
		return nil, errors.New("it holds no certificate or signing request with a domain name or an e-mail address")
	}
	return names, nil
}

var (
	commonName      = asn1.ObjectIdentifier{2, 5, 4, 3}
	subjectAltName  = asn1.ObjectIdentifier{2, 5, 29, 17}
	smtpUTF8Mailbox = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 8, 9}
	emailAddress    = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 1}
	hostName        = regexp.MustCompile(`^(\*\.)?([\pL\pN_-]+\.)+\pL[\pL\pN-]*\.?$`)
)

// collect adds the common name, which CAs copy into the certificate. The
// subject's address is a mere contact unless there is no domain name.
func collect(subject pkix.Name, domains, addresses []string) []string {
	names := slices.Concat(domains, addresses)
	for _, attribute := range subject.Names { // CommonName is only the last of several.
		cn, _ := attribute.Value.(string)
		if attribute.Type.Equal(commonName) && hostName.MatchString(cn) && (len(addresses) == 0 || len(domains) > 0) &&
			!slices.Contains(names, cn) {
			names = append(names, cn)
		}
	}
	for _, attribute := range subject.Names {
		if address, ok := attribute.Value.(string); ok && attribute.Type.Equal(emailAddress) && len(names) == 0 {
			names = append(names, address)
		}
	}
	return names
}

// utf8Mailboxes returns the addresses of RFC 9598, which crypto/x509 skips.
func utf8Mailboxes(extensions []pkix.Extension) (addresses []string, err error) {
	damaged := errors.New("its subject alternative names are damaged")
	for _, extension := range extensions {
		if !extension.Id.Equal(subjectAltName) {
			continue
		}
		var names []asn1.RawValue
		if _, err := asn1.Unmarshal(extension.Value, &names); err != nil {
			return nil, damaged
		}
		for _, name := range names {
			var kind asn1.ObjectIdentifier
			value, err := asn1.Unmarshal(name.Bytes, &kind)
			if isOther := name.Class == asn1.ClassContextSpecific && name.Tag == 0; !isOther || err != nil ||
				!kind.Equal(smtpUTF8Mailbox) {
				continue
			}
			var address string
			if _, err := asn1.UnmarshalWithParams(value, &address, "explicit,tag:0,utf8"); err != nil {
				return nil, damaged
			}
			addresses = append(addresses, address)
		}
	}
	return addresses, nil
}
