package kube

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/dnskeel/dnskeel/internal/dnsname"
	"github.com/dnskeel/dnskeel/internal/duration"
	"github.com/dnskeel/dnskeel/nta"
)

// writeTimeout bounds the change of one resource.
const writeTimeout = 5 * time.Second

// Commit implements nta.Store. Each resource changes atomically, but a failure
// can leave those before it changed.
func (s *Store) Commit(ctx context.Context, changes []nta.Anchor) error {
	defer s.notify()
	owners := map[string]string{}
	s.mu.Lock()
	for name, r := range s.resources {
		all, _ := r.anchors()
		for _, a := range all {
			owners[a.ID] = name
		}
	}
	s.mu.Unlock()
	rewritten := map[string]bool{} // A new spec ends the old one by itself.
	var failures []error
	for _, a := range changes {
		var err error
		if name, known := owners[a.ID]; known && !rewritten[name] {
			err = retry(ctx, func(ctx context.Context) error { return s.recordStatus(ctx, name, a) })
		} else if !known && a.InForce() && !a.Unsaved {
			rewritten[resourceName(a.Domain)] = true
			err = retry(ctx, func(ctx context.Context) error { return s.add(ctx, a, changes) })
		}
		if err == nil {
			continue
		}
		failures = append(failures, fmt.Errorf("the Kubernetes API, for %s: %w", a.Domain, explain(err)))
		// One resource that cannot be written holds up no other. But a person's
		// change stops, or an anchor might end without its replacement.
		if _, down := errors.AsType[*url.Error](err); down || ctx.Err() != nil || a.InForce() && !a.Unsaved {
			break
		}
	}
	if len(failures) > 0 {
		return failures[0]
	}
	return nil
}

// retry repeats a read-modify-write that another writer got ahead of.
func retry(ctx context.Context, attempt func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	for {
		err := attempt(ctx)
		if !apierrors.IsConflict(err) && !apierrors.IsAlreadyExists(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(wait.Jitter(5*time.Millisecond, 8)):
		}
	}
}

// received takes a reply of the API server into the copy, so that a change
// holds here before it is acknowledged.
func (s *Store) received(u *unstructured.Unstructured, err error) (*resource, error) {
	if err != nil {
		return nil, err
	}
	r, err := decode(u, s.clock.now())
	if err != nil {
		return nil, err
	}
	s.update(func() {
		// What the watch has passed is here already, or has been deleted since.
		old := s.resources[r.Name]
		if !newer(s.version, r.ResourceVersion) {
			kept := *r
			kept.ObjectMeta = *r.DeepCopy()
			s.put(&kept)
		} else if old != nil && old.UID == r.UID && old.Generation == r.Generation {
			r.seen = old.seen
		}
	})
	return r, nil
}

func (s *Store) writeStatus(ctx context.Context, r *resource, all []nta.Anchor, current int) error {
	r.record(all, current)
	u, err := r.encode()
	if err != nil {
		return err
	}
	written, err := s.received(s.client.UpdateStatus(ctx, u, metav1.UpdateOptions{FieldManager: fieldManager}))
	if err == nil && len(written.Status.History) != len(r.Status.History) {
		return fmt.Errorf("the status of %s was not kept: the %s definition is not this release's", r.Name, kind)
	}
	return err
}

// recordStatus stores that an anchor was admitted or has ended, unless the
// resource has moved on. The first ending stands.
func (s *Store) recordStatus(ctx context.Context, name string, a nta.Anchor) error {
	r, err := s.received(s.client.Get(ctx, name, metav1.GetOptions{}))
	if apierrors.IsNotFound(err) {
		s.update(func() { s.drop(name) })
		return nil
	} else if err != nil {
		return err
	}
	all, current := r.anchors()
	// An anchor from before a refused edit can end too.
	earlier := slices.IndexFunc(all, func(b nta.Anchor) bool { return b.ID == a.ID && b.InForce() })
	if earlier >= 0 && earlier != current && !a.InForce() && !all[current].Unsaved {
		all[earlier].Ending = a.Ending
		return s.writeStatus(ctx, r, all, current)
	}
	outdated := a.Cause == nta.Validated && (all[current].Forced || all[current].Probe != a.Probe)
	if !isAbout(a, all[current]) || outdated || !all[current].InForce() || a.InForce() && !all[current].Unsaved {
		return nil
	}
	all[current].Ending = a.Ending
	if all[current].Unsaved {
		all[current].Added = a.Added
	}
	return s.writeStatus(ctx, r, all, current)
}

// isAbout reports whether a change is for the life that the spec has now. That may have
// been recorded under another ID meanwhile.
func isAbout(change, current nta.Anchor) bool {
	if change.ID == current.ID {
		return true
	}
	// A slow replica's admission or refusal says nothing of a spec that has been edited since.
	judgesSpec := change.InForce() || change.Cause == nta.Refused
	return change.Unsaved && change.Domain == current.Domain && change.Expires.Equal(current.Expires) &&
		(!judgesSpec || change.Probe == current.Probe && change.Reason == current.Reason)
}

// add points the domain's resource at a new anchor. changes has the one that it replaces.
func (s *Store) add(ctx context.Context, a nta.Anchor, changes []nta.Anchor) error {
	name := resourceName(a.Domain)
	r, err := s.received(s.client.Get(ctx, name, metav1.GetOptions{}))
	exists := err == nil
	switch {
	case apierrors.IsNotFound(err):
		r = &resource{
			TypeMeta:   metav1.TypeMeta{APIVersion: groupResource.GroupVersion().String(), Kind: kind},
			ObjectMeta: metav1.ObjectMeta{Name: name},
		}
	case err != nil:
		return err
	case r.DeletionTimestamp != nil:
		return fmt.Errorf("%s %s is being deleted", kind, name)
	default:
		if all, current := r.anchors(); all[current].Domain != a.Domain && all[current].InForce() {
			return fmt.Errorf("%s %s exists and is for another domain, %q", kind, name, r.Spec.Domain)
		}
	}
	// It would replace an anchor that works with one that has ended for all others.
	if s.Skew() > 0 && !a.Expires.After(s.clock.now()) {
		return fmt.Errorf("the end time has passed there: this server's clock is %s behind, so use another replica",
			duration.String(s.Skew().Round(time.Second)))
	}
	r.Spec = spec{
		Domain: dnsname.Of(a.Domain).Display(), Until: a.Expires.Format(time.RFC3339Nano), Force: a.Forced,
		Reason: a.Reason, Probe: a.Probe,
	}
	metav1.SetMetaDataAnnotation(&r.ObjectMeta, addedBy, a.AddedBy)
	u, err := r.encode()
	if err != nil {
		return err
	}
	if exists {
		r, err = s.received(s.client.Update(ctx, u, metav1.UpdateOptions{FieldManager: fieldManager}))
	} else {
		r, err = s.received(s.client.Create(ctx, u, metav1.CreateOptions{FieldManager: fieldManager}))
	}
	if err != nil {
		return err
	}
	// The spec is all it takes, and the status follows as for any manifest. But
	// a life with the same end time needs a new one after it, if it has ended or
	// is somebody else's.
	all, current := r.anchors()
	old := &all[current]
	if old.InForce() && (old.Unsaved || old.AddedBy == a.AddedBy) ||
		slices.ContainsFunc(all, func(b nta.Anchor) bool { return b.ID == a.ID }) {
		return nil
	}
	a.Added = s.clock.now()
	if old.InForce() {
		// The new spec has already lent it details that its author never gave.
		if i := slices.IndexFunc(changes, func(b nta.Anchor) bool { return b.ID == old.ID }); i >= 0 {
			old.Forced, old.Reason, old.Probe = changes[i].Forced, changes[i].Reason, changes[i].Probe
		}
		old.Ending = nta.Ending{Ended: a.Added, Cause: nta.Replaced, EndedBy: a.AddedBy}
	}
	return s.writeStatus(ctx, r, append(all, a), len(all))
}
