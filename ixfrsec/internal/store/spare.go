package store

import "errors"

// RemoveSpare deletes the copies that belong to q and that nobody uses.
func (d *Dir) RemoveSpare(q Query) error {
	all, err := (&search{Dir: d, Query: q}).candidates()
	for _, c := range all {
		if c.err == nil && c.isOurs() && c.ownership.Owner.Matches(q.Owner) && d.claim(q.Origin, c.name) {
			err = errors.Join(err, (&File{dir: d, origin: q.Origin, name: c.name}).Remove())
		}
	}
	return err
}

// Disown ends q's right to serve the copies that it had taken over, and that nobody uses.
func (d *Dir) Disown(q Query) error {
	all, err := (&search{Dir: d, Query: q}).candidates()
	for _, c := range all {
		if c.err != nil || !c.isOurs() || !q.succeeds(c) || !d.claim(q.Origin, c.name) {
			continue
		}
		file := &File{dir: d, origin: q.Origin, name: c.name}
		r, readErr := readWith(file.Path(), (*reader).read)
		if readErr == nil {
			r.state.Successor = nil
			readErr = file.Write(r.state)
		}
		file.Release()
		err = errors.Join(err, readErr)
	}
	return err
}
