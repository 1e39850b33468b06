package ixfrsec

import (
	"errors"
	"fmt"
	"time"

	"github.com/dnskeel/dnskeel/ixfrsec/internal/zone"
)

var errDigest = errors.New("ZONEMD verification failed")

// change is a version that is yet to be committed.
type change struct {
	version *zone.Version
	// deltas lead to it from the version that we hold. Without any, it breaks
	// with the history.
	deltas []*zone.Delta
	// whole says that all of it has just been fetched or read.
	whole bool
	// drift is the difference to what we held under the same serial.
	drift   *zone.Delta
	expires time.Time
}

// applied returns the change that deltas make to held.
func applied(held *zone.Version, deltas []*zone.Delta) (c change, err error) {
	c.version = held
	for _, d := range deltas {
		if c.version, d, err = c.version.Apply(d); err != nil {
			return c, err
		}
		c.deltas = append(c.deltas, d)
	}
	return c, nil
}

// replaced returns the change from held, which may be nil, to a whole zone. It
// goes by way of their difference, so that records keep the serials that added
// them and our secondaries get a delta.
func replaced(held, whole *zone.Version) (c change, err error) {
	if held == nil || held.Serial() != whole.Serial() && !Serial(whole.Serial()).After(Serial(held.Serial())) {
		return change{version: whole, whole: true}, nil
	}
	d := zone.Diff(held, whole)
	if d.Bytes() == 0 {
		return change{version: held, whole: true}, nil
	}
	c, err = applied(held, []*zone.Delta{d})
	c.whole = true
	if !d.Advances() {
		c.deltas, c.drift = nil, d
	}
	return c, err
}

// String describes the change for the log.
func (c change) String() string {
	text := fmt.Sprintf("serial %d, %d records", c.version.Serial(), c.version.Records())
	if len(c.deltas) == 0 {
		return text
	}
	deleted, added := 0, 0
	for _, d := range c.deltas {
		deleted, added = deleted+d.Deleted.Records(), added+d.Added.Records()
	}
	return fmt.Sprintf("%s (%d deleted and %d added since serial %d)", text, deleted, added, c.deltas[0].From())
}

// checkVersion applies the limits and checks of c to a new version.
func checkVersion(c *Config, v *zone.Version) error {
	if err := c.sizeLimits().Check(v.Records(), v.Bytes()); err != nil {
		return err
	}
	if c.Digest != DigestOff {
		if err := v.VerifyDigest(); err != nil && (c.Digest == DigestRequire || !errors.Is(err, zone.ErrNoDigest)) {
			return fmt.Errorf("%w for serial %d: %w", errDigest, v.Serial(), err)
		}
	}
	if c.Check != nil {
		return c.Check(records(v))
	}
	return nil
}

// conflict returns the first alias that the change brings and that cannot be served.
func (c change) conflict() (err error) {
	if c.whole {
		_, _, err = c.version.Conflict(c.version.Nodes())
		return err
	}
	for i := 0; i < len(c.deltas) && err == nil; i++ {
		_, _, err = c.version.Conflict(func(yield func(zone.Node) bool) {
			for added := range c.deltas[i].Added.All() {
				if !yield(c.version.Get(added.Key())) {
					return
				}
			}
		})
	}
	return err
}
