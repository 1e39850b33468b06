package record

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// FuzzCheck holds that what passes the check can be served. test/records compares it with BIND's.
func FuzzCheck(f *testing.F) {
	for rrtype := range grammars {
		f.Add(rrtype, "1 1 1 a.")
		f.Add(rrtype, "1 . alpn=h2 key7=/{dns}")
		f.Add(rrtype, "\x00\x01\x00\x01\x00")
		f.Add(rrtype, "")
	}
	f.Fuzz(func(t *testing.T, rrtype uint16, text string) {
		if Check(rrtype, []byte(text)) == nil && !Valid(rrtype, text) {
			t.Errorf("%x passes, and is not valid", text)
		}
		var words []Word
		for word := range strings.FieldsSeq(text) {
			words = append(words, Word{Text: word})
		}
		data, err := ParseData(rrtype, words, func(name string) (string, error) { return dns.Fqdn(name), nil })
		if err == nil && !Valid(rrtype, string(data)) {
			t.Errorf("%q gives %x, which is not valid", text, data)
		}
	})
}
