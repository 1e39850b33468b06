package namedconf

import (
	"strings"
	"testing"
)

func TestErrorsNameTheLineAndQuoteNothing(t *testing.T) {
	for text, want := range map[string]string{
		"a {\nSECRET };":                  `f:2: expected ";"`,
		"key a {\nsecret SECRET };":       `f:2: expected ";"`,
		"key a {\nsecret \"SECRET; };":    "f:2: a quote is not closed",
		"\n/* SECRET":                     "f:2: a comment is not closed",
		"key a { secret SECRET;\n":        "f:2: the file ends before",
		"include \"a\"\nsecret SECRET;":   "f:1: expected include",
		strings.Repeat("{", maxNesting+1): "f:1: blocks are nested too deeply",
	} {
		_, _, err := Parse("f", text)
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestSlashesInAWord(t *testing.T) {
	statements, _, err := Parse("f", "secret AA//AA==; name a.test// why\n;")
	if err != nil || statements[0].Words[1] != "AA//AA==" || statements[1].Words[1] != "a.test" {
		t.Error(statements, err)
	}
}
