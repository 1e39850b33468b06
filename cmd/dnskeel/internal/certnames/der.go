package certnames

import (
	"bytes"
	encasn1 "encoding/asn1"
	"errors"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

const (
	oidSignedData                = "1.2.840.113549.1.7.2"
	oidExtensionRequest          = "1.2.840.113549.1.9.14"
	oidMicrosoftExtensionRequest = "1.3.6.1.4.1.311.2.1.14"
	oidOldSubjectAltName         = "2.5.29.7"
	oidSubjectAltName            = "2.5.29.17"
	oidBasicConstraints          = "2.5.29.19"
)

var errUnreadable = errors.New("it is neither a certificate, a signing request nor PKCS #7, or it is damaged")

// document is a certificate or a signing request. It is read here because
// crypto/x509 refuses keys that it cannot use, and skips names.
type document struct {
	Names
	subject, issuer string // They are in DER.
	isCA            bool
}

func constructed(number uint8) asn1.Tag { return asn1.Tag(number).ContextSpecific().Constructed() }

func readOID(s *cryptobyte.String, out *string) bool {
	var oid encasn1.ObjectIdentifier
	ok := s.ReadASN1ObjectIdentifier(&oid)
	*out = oid.String()
	return ok
}

// each reports whether s is only elements with the tag, and read takes every one.
func each(s cryptobyte.String, tag asn1.Tag, read func(cryptobyte.String) bool) bool {
	for !s.Empty() {
		var element cryptobyte.String
		if !s.ReadASN1(&element, tag) || !read(element) {
			return false
		}
	}
	return true
}

// readDER reads certificates, requests and PKCS #7 bundles that follow each other.
func readDER(s cryptobyte.String) (documents []document, err error) {
	take := func(signed cryptobyte.String) bool {
		var d document
		ok := d.read(signed)
		documents = append(documents, d)
		return ok
	}
	for {
		whole, err := readBER(&s, 0)
		if err != nil {
			return nil, err
		}
		var element cryptobyte.String
		ok := whole.ReadASN1(&element, asn1.SEQUENCE)
		if element.PeekASN1Tag(asn1.OBJECT_IDENTIFIER) {
			certificates, hasContent, err := readBundle(element)
			if err != nil {
				return nil, err
			}
			ok = each(certificates, asn1.SEQUENCE, take)
			if hasContent { // It may be a request, and the certificates only its signer's.
				documents = append(documents, document{Names: Names{Other: []string{"signed PKCS #7 content"}}})
			}
		} else {
			ok = ok && take(element)
		}
		if !ok {
			return nil, errUnreadable
		}
		if len(bytes.TrimSpace(s)) == 0 {
			return documents, nil
		}
	}
}

// readBundle returns the certificates of a SignedData (RFC 5652 section 5.1).
func readBundle(s cryptobyte.String) (certificates cryptobyte.String, hasContent bool, err error) {
	var kind string
	var wrapped, signed, content cryptobyte.String
	if !readOID(&s, &kind) || kind != oidSignedData || !s.ReadASN1(&wrapped, constructed(0)) ||
		!wrapped.ReadASN1(&signed, asn1.SEQUENCE) || !signed.SkipASN1(asn1.INTEGER) || !signed.SkipASN1(asn1.SET) ||
		!signed.ReadASN1(&content, asn1.SEQUENCE) || !content.SkipASN1(asn1.OBJECT_IDENTIFIER) ||
		!signed.ReadOptionalASN1(&certificates, nil, constructed(0)) {
		return nil, false, errUnreadable
	}
	return certificates, !each(content, constructed(0), isEmptyString), nil
}

// read takes a certificate (RFC 5280 section 4.1) or a request (RFC 2986 section 4).
func (d *document) read(signed cryptobyte.String) bool {
	var body, first, second, attributes, subject, extensions cryptobyte.String
	if !signed.ReadASN1(&body, asn1.SEQUENCE) || !signed.SkipASN1(asn1.SEQUENCE) ||
		!signed.SkipASN1(asn1.BIT_STRING) || !signed.Empty() ||
		!body.SkipOptionalASN1(constructed(0)) || !body.SkipASN1(asn1.INTEGER) ||
		!body.ReadASN1(&first, asn1.SEQUENCE) || !body.ReadASN1(&second, asn1.SEQUENCE) {
		return false
	}
	if isRequest := !body.PeekASN1Tag(asn1.SEQUENCE); isRequest {
		return body.ReadOptionalASN1(&attributes, nil, constructed(0)) && body.Empty() &&
			each(attributes, asn1.SEQUENCE, d.readRequestAttribute) && d.readSubject(first)
	}
	ok := body.SkipASN1(asn1.SEQUENCE) && body.ReadASN1(&subject, asn1.SEQUENCE) && body.SkipASN1(asn1.SEQUENCE) &&
		body.SkipOptionalASN1(asn1.Tag(1).ContextSpecific()) && body.SkipOptionalASN1(asn1.Tag(2).ContextSpecific()) &&
		body.ReadOptionalASN1(&extensions, nil, constructed(3)) && body.Empty() &&
		each(extensions, asn1.SEQUENCE, d.readExtensions) && d.readSubject(subject)
	d.issuer, d.subject = string(second), string(subject)
	return ok
}

func (d *document) readRequestAttribute(s cryptobyte.String) bool {
	var kind string
	var values cryptobyte.String
	if !readOID(&s, &kind) || !s.ReadASN1(&values, asn1.SET) || !s.Empty() {
		return false
	}
	if kind != oidExtensionRequest && kind != oidMicrosoftExtensionRequest {
		return true
	}
	ok := each(values, asn1.SEQUENCE, d.readExtensions)
	d.isCA = false // What is only asked for has issued nothing.
	return ok
}

func (d *document) readExtensions(list cryptobyte.String) bool {
	return each(list, asn1.SEQUENCE, func(s cryptobyte.String) bool {
		var kind string
		var value cryptobyte.String
		if !readOID(&s, &kind) || !s.SkipOptionalASN1(asn1.BOOLEAN) || !s.ReadASN1(&value, asn1.OCTET_STRING) {
			return false
		}
		switch kind {
		case oidSubjectAltName, oidOldSubjectAltName:
			return each(value, asn1.SEQUENCE, d.readAltNames)
		case oidBasicConstraints:
			var fields cryptobyte.String
			var isCA bool
			d.isCA = value.ReadASN1(&fields, asn1.SEQUENCE) && fields.ReadASN1Boolean(&isCA) && isCA
		}
		return true
	})
}
