package certnames

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/url"
	"os"
	"strings"
	"testing"
)

var commonName, subjectAltName = []int{2, 5, 4, 3}, []int{2, 5, 29, 17}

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
	issuer := &x509.Certificate{Subject: pkix.Name{CommonName: "ca.example"}, IsCA: true, BasicConstraintsValid: true}
	ca := cert(issuer)
	leaf := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{Subject: subject, DNSNames: domains}, issuer,
		public, key))
	other := cert(&x509.Certificate{DNSNames: []string{"other.example"}})
	named := func(kind []int, tag int, value string) string {
		return cert(&x509.Certificate{Subject: pkix.Name{ExtraNames: []pkix.AttributeTypeAndValue{
			{Type: kind, Value: asn1.RawValue{Tag: tag, Bytes: []byte(value)}},
		}}, DNSNames: []string{"a.x"}})
	}
	cn := func(text string) string { return named(commonName, asn1.TagUTF8String, text) }
	csr := must(x509.CreateCertificateRequest(nil, &x509.CertificateRequest{Subject: subject, DNSNames: domains}, key))
	text := armor("CERTIFICATE", leaf)
	const all = "{[a.example *.b.example cn.example] []} <nil>"
	for name, tc := range map[string][2]string{
		"DER":          {leaf, all},
		"DER request":  {csr, all},
		"request":      {armor("NEW CERTIFICATE REQUEST", csr), all},
		"key, CA, own": {armor("PRIVATE KEY", "x") + armor("CERTIFICATE", ca) + text, all},
		"Windows":      {"\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), all},
		"indented":     {"  " + strings.ReplaceAll(text, "\n", " \n  "), all},
		"mail": {
			cert(&x509.Certificate{
				Subject: pkix.Name{CommonName: "www.closed.test"}, EmailAddresses: []string{"j@a.example"},
			}),
			"{[j@a.example www.closed.test] []}",
		},
		"one label":         {cert(&x509.Certificate{Subject: pkix.Name{CommonName: "intranet"}}), "[intranet]"},
		"no names":          {cert(&x509.Certificate{Subject: pkix.Name{CommonName: "J.R. Doe"}}), "holds no"},
		"two leaves":        {text + armor("CERTIFICATE", other), "cn.example other.example] []"},
		"two in DER":        {csr + other, "cn.example other.example] []"},
		"not the issuer":    {other + ca, "{[other.example ca.example] []}"},
		"trusted":           {armor("TRUSTED CERTIFICATE", leaf+"\x30\x00"), all},
		"PEM in DER":        {named([]int{2, 5, 4, 10}, asn1.TagUTF8String, "\n"+text), "{[a.x] []}"},
		"lost head":         {text + text[30:], "damaged"},
		"BER":               {"\x30\x80\x06", "damaged"},
		"BMP":               {named(commonName, asn1.TagBMPString, "\x00b\x00.\x00x"), "{[a.x b.x] []}"},
		"subject's address": {named([]int{1, 2, 840, 113549, 1, 9, 1}, asn1.TagIA5String, "j@b.x"), "[a.x j@b.x]"},
		"words":             {cn("Jo <j@b.x>, b.test "), "{[a.x j@b.x b.test] []}"},
		"IP as name":        {cn("192.0.2.1"), `[IP address "192.0.2.1"]`},
		"NUL":               {cn("b.test\x00.c.test"), `{[a.x] [name in the subject "b.test\x00`},
		"kinds": {
			cert(&x509.Certificate{
				DNSNames: []string{"j@a.x"}, EmailAddresses: []string{"b.x"}, IPAddresses: []net.IP{net.IPv6loopback},
				URIs: []*url.URL{{Scheme: "spiffe", Host: "c.x"}},
			}),
			`{[] [malformed DNS name "j@a.x" malformed e-mail address "b.x" IP address "::1" URI "spiffe://c.x"]}`,
		},
		"key":     {armor("PRIVATE KEY", "x"), "holds no"},
		"damaged": {text[:100] + "\n" + armor("CERTIFICATE", ca), "damaged"},
		"text":    {"hello", "neither"},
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
		if names, err := parse(der); strings.Join(names.Checkable, " ") != "a.x é@b.x c.x d.x" {
			t.Error(names, err)
		}
	}
}

// The files are by OpenSSL, with a brainpoolP256r1 key.
func TestOpenSSLFiles(t *testing.T) {
	const want = `{[www.example.org example.org] [other name of type "1.3.6.1.4.1.311.20.2.3"]} <nil>`
	for _, file := range []string{"brainpool.crt", "brainpool.csr", "pem.p7b", "der.p7b"} {
		if got := fmt.Sprint(Read("testdata/" + file)); got != want {
			t.Errorf("%s: %s", file, got)
		}
	}
	// "cms -sign -stream" wrote this one, around a byte of content.
	if got := fmt.Sprint(Read("testdata/streamed.p7b")); got != strings.Replace(want, `"]`,
		`" signed PKCS #7 content]`, 1) {
		t.Error(got)
	}
}

func TestIndefiniteLengths(t *testing.T) {
	cert, err := os.ReadFile("testdata/brainpool.crt")
	if err != nil {
		t.Fatal(err)
	}
	block, _ := pem.Decode(cert)
	open := func(tag, contents string) string { return tag + "\x80" + contents + "\x00\x00" }
	const sequence, first, pieces, pkcs7 = "\x30", "\xa0", "\x24", "\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07"
	bundle := func(content string) string {
		return open(sequence, pkcs7+"\x02"+open(first, open(sequence, "\x02\x01\x01\x31\x00"+
			open(sequence, pkcs7+"\x01"+content)+open(first, string(block.Bytes))+"\x31\x00")))
	}
	nested := func(levels int) string {
		return strings.Repeat("\x30\x80", levels) + strings.Repeat("\x00\x00", levels)
	}
	const names = `{[www.example.org example.org] [other name of type "1.3.6.1.4.1.311.20.2.3"]}`
	for name, tc := range map[string][2]string{
		"no content":   {bundle(""), names},
		"no pieces":    {bundle(open(first, open(pieces, ""))), names},
		"empty pieces": {bundle(open(first, open(pieces, "\x04\x00\x04\x00"))), names},
		"PEM":          {string(pem.EncodeToMemory(&pem.Block{Type: "PKCS7", Bytes: []byte(bundle(""))})), names},
		"two":          {bundle("") + bundle(""), names},
		"a message":    {bundle(open(first, open(pieces, "\x04\x00\x04\x01a"))), "signed PKCS #7 content"},
		"primitive":    {bundle(open(first, open("\x04", ""))), "damaged"},
		"at the limit": {nested(maxIndefinite), "damaged"},
		"too deep":     {nested(maxIndefinite + 1), "limit is 32"},
		"never closed": {strings.Repeat("\x30\x80", MaxSize/2), "limit is 32"},
	} {
		if got := fmt.Sprint(parse([]byte(tc[0]))); !strings.Contains(got, tc[1]) {
			t.Errorf("%s: %s", name, got)
		}
	}
	whole := []byte(bundle(""))
	for n := range whole {
		if names, err := parse(whole[:n]); err == nil {
			t.Errorf("the first %d bytes give %v", n, names)
		}
	}
}
