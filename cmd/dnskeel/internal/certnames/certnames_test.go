package certnames

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	public, key, _ := ed25519.GenerateKey(nil)
	must := func(der []byte, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return string(der)
	}
	cert := func(c *x509.Certificate) string { return must(x509.CreateCertificate(rand.Reader, c, c, public, key)) }
	armor := func(kind, der string) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: []byte(der)}))
	}
	subject, domains := pkix.Name{CommonName: "cn.example"}, []string{"a.example", "*.b.example"}
	leaf := cert(&x509.Certificate{Subject: subject, DNSNames: domains})
	ca := cert(&x509.Certificate{Subject: pkix.Name{CommonName: "ca.example"}, IsCA: true, BasicConstraintsValid: true})
	csr := must(x509.CreateCertificateRequest(nil, &x509.CertificateRequest{Subject: subject, DNSNames: domains}, key))
	text := armor("CERTIFICATE", leaf)
	const all = "[a.example *.b.example cn.example] <nil>"
	for name, tc := range map[string][2]string{
		"DER":          {leaf, all},
		"DER request":  {csr, all},
		"request":      {armor("NEW CERTIFICATE REQUEST", csr), all},
		"key, CA, own": {armor("PRIVATE KEY", "x") + armor("CERTIFICATE", ca) + text, all},
		"Windows":      {"\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), all},
		"indented":     {"  " + strings.ReplaceAll(text, "\n", " \n  "), all},
		"mail": {
			cert(&x509.Certificate{Subject: pkix.Name{CommonName: "J.Doe"}, EmailAddresses: []string{"j@a.example"}}),
			"[j@a.example] <nil>",
		},
		"no names": {cert(&x509.Certificate{Subject: pkix.Name{CommonName: "192.0.2.1"}}), "holds no"},
		"key":      {armor("PRIVATE KEY", "x"), "holds no"},
		"damaged":  {text[:100] + "\n" + armor("CERTIFICATE", ca), "damaged"},
		"text":     {"hello", "neither"},
	} {
		if got := fmt.Sprint(parse([]byte(tc[0]))); !strings.Contains(got, tc[1]) {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	if _, err := Read("/dev/zero"); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Error(err)
	}
}

func TestNamesThatX509Skips(t *testing.T) {
	// A DNS name, and an otherName of the kind SmtpUTF8Mailbox.
	san := []byte("\x30\x1b\x82\x03a.x\xa0\x14\x06\x08\x2b\x06\x01\x05\x05\x07\x08\x09\xa0\x08\x0c\x06é@b.x")
	subject := pkix.Name{
		ExtraNames: []pkix.AttributeTypeAndValue{{Type: commonName, Value: "c.x"}, {Type: commonName, Value: "d.x"}},
	}
	extensions := []pkix.Extension{{Id: subjectAltName, Value: san}}
	public, key, _ := ed25519.GenerateKey(nil)
	csr, _ := x509.CreateCertificateRequest(nil,
		&x509.CertificateRequest{Subject: subject, ExtraExtensions: extensions}, key)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: subject, ExtraExtensions: extensions}
	cert, _ := x509.CreateCertificate(nil, template, template, public, key)
	for _, der := range [][]byte{csr, cert} {
		if names, err := parse(der); strings.Join(names, " ") != "a.x é@b.x c.x d.x" {
			t.Error(names, err)
		}
	}
}
