package ixfrsec

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
)

// Databases of format version 1 record no owner. They are known by file names that
// depended on the whole Corefile, and this file works those out. It must not change.

func fingerprint(text string, n int) string {
	return fmt.Sprintf("%.6x", sha256.Sum256(fmt.Append(nil, n, " ", text)))
}

func variant(outer, inner string) string { return strings.TrimPrefix(outer+"-"+inner, "-") }

// nameDeclared gives the zones that the Corefile names their former file names.
func nameDeclared(zones []*served) {
	type place struct {
		origin    dnsname.Name
		directory *ixfrsec.Directory
		view      string
	}
	groups := map[place][]*served{}
	for _, z := range zones {
		at := place{z.origin, z.config.Directory, z.config.Variant}
		groups[at] = append(groups[at], z)
	}
	for at, group := range groups {
		// Several copies were told apart by their sources, and then by their order.
		seen := map[string]int{}
		for _, z := range group {
			seen[z.stanza.origin]++
			id := &z.config.Identity
			id.FormerVariants = []string{variant(at.view, fingerprint(z.stanza.origin, seen[z.stanza.origin]))}
			differs := func(other *served) bool { return other.asksAs() != z.asksAs() }
			// A lone copy had the plain name, which is ours if no other block could claim it.
			if !slices.ContainsFunc(group, differs) {
				id.FormerVariants = append(id.FormerVariants, at.view)
			}
			// Keys were no part of the name.
			id.FormerInDoubt = slices.ContainsFunc(group, func(other *served) bool {
				return other.stanza.origin == z.stanza.origin && differs(other)
			})
		}
	}
}

// asksAs is the same for zones that get the same data.
func (p *profile) asksAs() string {
	text := fmt.Sprint(p.stanza.origin, p.config.LocalAddress, p.config.Identity.SourceNames)
	for _, primary := range p.config.Primaries {
		if primary.Key != nil {
			text += " " + primary.Key.Name()
		}
	}
	return text
}

// nameMember gives a catalog's member its former file name. That had the label in
// it, but not the catalog.
func nameMember(z *served) {
	b, id, scope := z.block, &z.config.Identity, ""
	if slices.ContainsFunc(b.instance.blocks, func(other *block) bool { return other != b && other.hasCatalog() }) {
		scope = b.name
	}
	id.FormerVariants = []string{variant(z.config.Variant, fingerprint(scope+id.Label, 0))}
	id.FormerInDoubt = slices.ContainsFunc(b.catalogs, func(c *catalogZone) bool {
		return c != z.catalog && c.members[z.origin].ID == id.Label
	})
}

func (b *block) hasCatalog() bool {
	return slices.ContainsFunc(b.stanzas, func(s *stanza) bool { return s.catalog })
}
