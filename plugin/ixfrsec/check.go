package ixfrsec

import (
	"errors"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/ixfrsec"
)

// check reads each zone file as a start would, but opens no directory.
func (inst *instance) check() (all error) {
	for _, b := range inst.blocks {
		for _, s := range b.stanzas {
			for _, origin := range s.zones {
				all = errors.Join(all, b.check(s, origin))
			}
		}
	}
	return all
}

func (b *block) check(s *stanza, origin string) error {
	if s.source != nil {
		_, err := b.source(*s.source, origin)
		return err
	}
	if s.config.File == "" {
		return nil
	}
	z, err := ixfrsec.Prepare(b.newZone(s, dnsname.Of(origin)).ownConfig())
	if err != nil {
		return s.line.Errorf("%w", err)
	}
	defer z.Close()
	<-z.Ready()
	if status := z.Status(); !status.Loaded || status.LastError != "" {
		return s.line.Errorf("%s", status.LastError)
	}
	return nil
}
