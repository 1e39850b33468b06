package store

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/dnskeel/dnskeel/internal/dnsname"
)

// fileName returns a name for a copy of a zone. variant tells copies apart.
// Format version 1 knew a copy by this name alone, so it must not change.
func fileName(origin dnsname.Name, variant string) string {
	name := escape(origin.Display())
	if origin == dnsname.Root {
		name = "@"
	}
	if variant != "" {
		name += "+" + escape(variant)
	}
	if len(name) > 200 {
		name = fmt.Sprintf("%s~%x", name[:120], sha256.Sum256([]byte(name)))
	}
	return name + suffix
}

const (
	suffix     = ".db"
	tempSuffix = ".dnskeel-tmp"
)

// tempName is where a snapshot is written first. No person would choose it.
func tempName(name string) string { return "." + name + tempSuffix }

// escape makes s safe as part of a file name, also where case is ignored.
func escape(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' || c == '.' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02x", c)
		}
	}
	return b.String()
}
