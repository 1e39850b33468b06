package ixfrsec

import "sync/atomic"

// Template is a Config for zones that differ only in their origins. They share
// it, and a Config is as large as a small zone. Those that wait for a primary also
// take over each other's connections.
type Template struct{ config Config }

// sharing is what the zones of a Template learn together.
type sharing struct {
	// zones counts those that were given the Template.
	zones atomic.Int64
	// dialAnew says that a primary has mishandled a connection that went from zone to zone.
	dialAnew atomic.Bool
}

func (s *sharing) passesConnections() bool {
	return s != nil && s.zones.Load() > 1 && !s.dialAnew.Load()
}

// NewTemplate checks c, and ignores its Origin. Without Config.Limits, the zones
// share limits of their own.
func NewTemplate(c Config) (*Template, error) {
	t := &Template{c}
	t.config.Origin = ""
	if err := t.config.fillIn(); err != nil {
		return nil, err
	}
	t.config.sharing = new(sharing)
	return t, nil
}

// Prepare is [Prepare] for the zone with that origin.
func (t *Template) Prepare(origin string, from ...*Zone) (*Zone, error) {
	name, err := parseOrigin(origin)
	if err != nil {
		return nil, err
	}
	t.config.sharing.zones.Add(1)
	return openWith(&t.config, name, from, false)
}

// Reconfigure is [Zone.Reconfigure] with t.
func (t *Template) Reconfigure(z *Zone) {
	t.config.sharing.zones.Add(1)
	z.putInForce(&t.config)
}
