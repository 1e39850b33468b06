package zonefile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/printable"
)

// Faults that RFC 2181 speaks of, which errors wrap.
var (
	ErrBadName  = errors.New("is not a domain name")
	ErrTTLRange = errors.New("the most is 2147483647 seconds")
)

// absolute completes a name, and spells it as it would come off the wire.
func absolute(name, origin string) (string, error) {
	if name == "@" && origin != "" {
		return origin, nil
	}
	full := name
	if !dns.IsFqdn(name) {
		if origin == "" {
			return "", fmt.Errorf("%s is a relative name and %w: end the name with a dot, or put $ORIGIN before it",
				printable.Word(name), ErrNoOrigin)
		}
		full = name + "." + strings.TrimPrefix(origin, ".")
	}
	var buf [dnsname.MaxLen + 1]byte
	if _, err := dnsname.Append(buf[:0], full); err != nil {
		return "", fmt.Errorf("%s %w: %w", printable.Word(full), ErrBadName, err)
	}
	if !strings.ContainsFunc(full, func(r rune) bool {
		return r < '*' || r > '~' || r == '\\' || r == '@' || r == ';'
	}) {
		return full, nil
	}
	wire := make([]byte, len(buf))
	if _, err := dns.PackDomainName(full, wire, 0, nil, false); err != nil {
		return "", fmt.Errorf("%s %w: %w", printable.Word(full), ErrBadName, err)
	}
	full, _, err := dns.UnpackDomainName(wire, 0)
	return full, err
}
