package ixfrsec

import (
	"slices"

	"github.com/dnskeel/dnskeel/ixfrsec"
)

// profile is all of a zone's configuration but its origin. Zones that differ in
// nothing else share one, since a stanza may have thousands.
type profile struct {
	block  *block
	stanza *stanza
	config ixfrsec.Config
	// template and settings are made from config when a zone is opened.
	template *ixfrsec.Template
	settings *settings
}

// ownConfig returns the Config with z's origin in it.
func (z *served) ownConfig() ixfrsec.Config {
	c := z.config
	c.Origin = z.origin.String()
	return c
}

// seal is called once config is final, and may be repeated.
func (p *profile) seal() (err error) {
	if p.template == nil {
		p.settings = &settings{p.block.instance.generation, p.config.Identity, p.asksAs()}
		p.template, err = ixfrsec.NewTemplate(p.config)
	}
	return err
}

// shareProfiles gives declared zones the profile of the one before, if that is the same.
func shareProfiles(zones []*served) {
	for i := 1; i < len(zones); i++ {
		if zones[i].sameAs(zones[i-1].profile) {
			zones[i].profile = zones[i-1].profile
		}
	}
}

// sameAs compares what newZone, nameSources and nameDeclared set for each zone.
func (p *profile) sameAs(other *profile) bool {
	a, b := &p.config, &other.config
	return p.stanza == other.stanza && a.Source == nil && a.Check == nil && a.AlsoNotify == nil &&
		a.Identity.FormerInDoubt == b.Identity.FormerInDoubt &&
		slices.Equal(a.Identity.FormerVariants, b.Identity.FormerVariants)
}
