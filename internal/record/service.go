package record

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// serviceParameters is the end of SVCB and HTTPS data (RFC 9460 sections 2 and 7).
var serviceParameters = field{scanParameters, anyRest}

const (
	keyMandatory = iota
	keyALPN
	keyNoDefaultALPN
	keyPort
	keyIPv4Hint
	keyECH
	keyIPv6Hint
	keyDoHPath
	keyOHTTP
)

var keyNames = []string{
	"mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath", "ohttp",
}

func keyName(key uint16) string {
	if int(key) < len(keyNames) {
		return keyNames[key]
	}
	return fmt.Sprint("key", key)
}

func (s *scanner) serviceKey(word string) uint16 {
	if key := slices.Index(keyNames, word); key >= 0 {
		return uint16(key)
	}
	digits, ok := strings.CutPrefix(word, "key")
	s.require(ok && (digits == "0" || !strings.HasPrefix(digits, "0")), word, "a parameter's name")
	return uint16(s.number(digits, 65535))
}

func scanParameters(s *scanner) {
	values := map[uint16][]byte{}
	for s.more() {
		word := s.next()
		if strings.HasSuffix(word, "=") && s.more() && s.words[0].Joined {
			word += s.next()
		}
		name, text, _ := strings.Cut(word, "=")
		key, value := s.serviceKey(name), s.unescape(text)
		if slices.Contains(keyNames, name) { // A key given by number has its value as on the wire.
			value = s.serviceValue(key, string(value))
		}
		if _, again := values[key]; again {
			s.fail(fmt.Errorf("%s is given twice", keyName(key)))
		}
		values[key] = value
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		s.putNumber(uint64(key), 2)
		s.putNumber(uint64(len(values[key])), 2)
		s.put(values[key]...)
	}
}

func (s *scanner) serviceValue(key uint16, text string) []byte {
	var value scanner
	switch items := splitUnescaped(text, ','); key {
	case keyMandatory:
		var keys []uint16
		for _, item := range items {
			keys = append(keys, value.serviceKey(item))
		}
		slices.Sort(keys)
		for _, listed := range keys {
			value.putNumber(uint64(listed), 2)
		}
	case keyALPN: // RFC 9460 appendix A.1
		for _, item := range items {
			value.putCounted([]byte(backslashPair.ReplaceAllString(item, "$1")))
		}
	case keyPort:
		value.putNumber(value.number(text, 65535), 2)
	case keyIPv4Hint, keyIPv6Hint:
		for _, item := range items {
			value.put(value.address(item, hintSizes[key])...)
		}
	case keyECH:
		value.put(value.base64(text)...)
	default:
		value.put([]byte(text)...)
	}
	s.fail(value.err)
	return value.data
}

var hintSizes = map[uint16]int{keyIPv4Hint: 4, keyIPv6Hint: 16}

func checkService(parts [][]byte) error {
	values, last := map[uint16]string{}, -1
	for left := string(parts[2]); left != ""; {
		if len(left) < 4 || len(left) < 4+int(Uint16(left[2:])) || int(Uint16(left)) <= last {
			return errors.New("its parameters are cut short or out of order; write them as KEY=VALUE")
		}
		key, end := Uint16(left), 4+int(Uint16(left[2:]))
		if expected := expectedValue(key, left[4:end]); expected != "" {
			return fmt.Errorf("%s needs %s", keyName(key), expected)
		}
		values[key], last, left = left[4:end], int(key), left[end:]
	}
	last = keyMandatory
	for listed := values[keyMandatory]; listed != ""; listed = listed[2:] {
		key := Uint16(listed)
		if int(key) <= last {
			return errors.New("mandatory must list other keys, each once and in order")
		}
		if _, present := values[key]; !present {
			return fmt.Errorf("mandatory lists %s, which is missing; add it, or take it off the list", keyName(key))
		}
		last = int(key)
	}
	if _, noDefault := values[keyNoDefaultALPN]; noDefault && values[keyALPN] == "" {
		return errors.New("no-default-alpn needs alpn beside it")
	}
	return nil
}

var (
	templateVariable = `(?:[\w.]|%[[:xdigit:]]{2})+(?:\*|:[1-9]\d{0,3})?`
	// uriTemplate is a path by RFC 6570 section 2, and hasDNSVariable what RFC 9461 section 5 asks of it.
	uriTemplate = regexp.MustCompile(
		`^/(?:[^{%]|%[[:xdigit:]]{2}|\{[+#./;?&]?` + templateVariable + `(?:,` + templateVariable + `)*\})*$`)
	hasDNSVariable = regexp.MustCompile(`\{[+#./;?&]?(?:[^{}]*,)?dns[*:,}]`)
)

// expectedValue says what the key needs, if value is not that.
func expectedValue(key uint16, value string) string {
	switch {
	case key == keyMandatory && (value == "" || len(value)%2 != 0):
		return "a list of keys"
	case key == keyALPN && !isProtocolList(value):
		return "a list of protocols, such as h2,h3"
	case (key == keyNoDefaultALPN || key == keyOHTTP) && value != "":
		return "to stand without a value"
	case key == keyPort && len(value) != 2:
		return "a number"
	case hintSizes[key] > 0 && (value == "" || len(value)%hintSizes[key] != 0):
		return "a list of addresses"
	case key == keyDoHPath && !isDoHPath(value):
		return "a path with the variable dns, such as /dns-query{?dns}"
	}
	return ""
}

func isProtocolList(value string) bool {
	for {
		n := fieldLen(text, value)
		if n < 2 || n == len(value) {
			return n >= 2
		}
		value = value[n:]
	}
}

func isDoHPath(value string) bool {
	return utf8.ValidString(value) && uriTemplate.MatchString(value) && hasDNSVariable.MatchString(value)
}
