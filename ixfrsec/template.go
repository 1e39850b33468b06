package ixfrsec

// Template is a Config for zones that differ only in their origins. They share
// it, and a Config is as large as a small zone.
type Template struct{ config Config }

// NewTemplate checks c, and ignores its Origin. Without Config.Limits, the zones
// share limits of their own.
func NewTemplate(c Config) (*Template, error) {
	t := &Template{c}
	t.config.Origin = ""
	if err := t.config.fillIn(); err != nil {
		return nil, err
	}
	return t, nil
}

// Prepare is [Prepare] for the zone with that origin.
func (t *Template) Prepare(origin string, from ...*Zone) (*Zone, error) {
	name, err := parseOrigin(origin)
	if err != nil {
		return nil, err
	}
	return openWith(&t.config, name, from, false)
}

// Reconfigure is [Zone.Reconfigure] with t.
func (t *Template) Reconfigure(z *Zone) { z.putInForce(&t.config) }
