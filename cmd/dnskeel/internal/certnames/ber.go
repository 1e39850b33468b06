package certnames

import (
	"bytes"
	"fmt"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// maxIndefinite bounds how deep elements of indefinite length nest. A streamed bundle has six levels.
const maxIndefinite = 32

var (
	errTooDeep    = fmt.Errorf("its BER is nested too deeply: the limit is %d levels", maxIndefinite)
	endOfContents = []byte{0, 0}
)

// readBER takes one element from s, and returns it with its indefinite lengths (X.690 section 8.1.3.6)
// made definite. What has a length is left as it is, since a writer that knew it did not stream.
func readBER(s *cryptobyte.String, depth int) (cryptobyte.String, error) {
	const indefinite = 0x80
	var tag asn1.Tag
	if len(*s) < 2 || (*s)[1] != indefinite {
		var element cryptobyte.String
		if !s.ReadAnyASN1Element(&element, &tag) {
			return nil, errUnreadable
		}
		return element, nil
	}
	tag, *s = asn1.Tag((*s)[0]), (*s)[2:]
	if tag != tag.Constructed() {
		return nil, errUnreadable
	}
	if depth == maxIndefinite {
		return nil, errTooDeep
	}
	var contents []byte
	for !bytes.HasPrefix(*s, endOfContents) {
		inner, err := readBER(s, depth+1)
		if err != nil {
			return nil, err
		}
		contents = append(contents, inner...)
	}
	*s = (*s)[len(endOfContents):]
	var b cryptobyte.Builder
	b.AddASN1(tag, func(b *cryptobyte.Builder) { b.AddBytes(contents) })
	element, err := b.Bytes()
	if err != nil {
		return nil, errUnreadable
	}
	return element, nil
}

// isEmptyString reports whether s is an OCTET STRING of no bytes, which BER may write in pieces.
func isEmptyString(s cryptobyte.String) bool {
	return each(s, asn1.OCTET_STRING, cryptobyte.String.Empty) ||
		each(s, asn1.OCTET_STRING.Constructed(), func(pieces cryptobyte.String) bool {
			return each(pieces, asn1.OCTET_STRING, cryptobyte.String.Empty)
		})
}
