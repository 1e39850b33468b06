package kube

import (
	"context"
	"errors"
	"fmt"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
)

const (
	// An informer is not used because it backs off for up to a minute, and a
	// replica should agree with the others soon after an outage.
	retryInterval, maxOutageInterval = 500 * time.Millisecond, 2 * time.Second
	// maxRetryInterval is for a server that answers, and refuses or is overloaded.
	maxRetryInterval = 30 * time.Second
	requestTimeout   = 10 * time.Second
	// relistInterval is also how often ended resources are pruned.
	relistInterval = 10 * time.Minute
)

// follow keeps the copy up to date. It calls tried after each attempt to list.
func (s *Store) follow(ctx context.Context, tried func()) {
	for pause := retryInterval; ctx.Err() == nil; pause *= 2 {
		began := time.Now()
		version, err := s.list(ctx)
		tried()
		if err == nil {
			s.prune(ctx)
			err = s.watch(ctx, version)
		}
		switch _, answered := errors.AsType[*apierrors.StatusError](err); {
		case time.Since(began) > maxRetryInterval:
			pause = retryInterval
		case answered:
			pause = min(pause, maxRetryInterval)
		default:
			pause = min(pause, maxOutageInterval)
		}
		if err != nil && ctx.Err() == nil {
			s.setErr(explain(err))
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait.Jitter(pause, 0.5)):
		}
	}
}

func explain(err error) error {
	if apierrors.IsNotFound(err) {
		return fmt.Errorf("%w (do the namespace and the %s definition exist?)", err, kind)
	}
	return err
}

func (s *Store) list(ctx context.Context) (version string, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	list, err := s.client.List(ctx, metav1.ListOptions{})
	if err != nil {
		return "", err
	}
	version = list.GetResourceVersion()
	listed := map[string]*resource{}
	for i := range list.Items {
		if r, err := decode(&list.Items[i], s.clock.now()); err == nil { // The schema lets no other in.
			listed[r.Name] = r
		}
	}
	s.update(func() {
		// After a restore of etcd, versions start again from an earlier one.
		rewound := newer(s.version, version)
		for name, r := range s.resources {
			if rewound {
				r.ResourceVersion = ""
			}
			if listed[name] == nil && !newer(r.ResourceVersion, version) {
				s.drop(name)
			}
		}
		for _, r := range listed {
			s.put(r)
		}
		s.version = version
	})
	s.notify()
	s.listed.Store(true)
	return version, nil
}

func (s *Store) watch(ctx context.Context, version string) error {
	ctx, cancel := context.WithTimeout(ctx, relistInterval)
	defer cancel()
	w, err := s.client.Watch(ctx, metav1.ListOptions{ResourceVersion: version})
	if err != nil {
		return err
	}
	defer w.Stop()
	s.setErr(nil)
	for event := range w.ResultChan() {
		if event.Type == watch.Error {
			if err := apierrors.FromObject(event.Object); ctx.Err() == nil && !apierrors.IsResourceExpired(err) {
				return err
			}
			return nil
		}
		u, ok := event.Object.(*unstructured.Unstructured)
		if !ok {
			return errors.New("the watch sent something that is no resource")
		}
		r, err := decode(u, s.clock.now())
		s.update(func() {
			s.version = u.GetResourceVersion()
			old := s.resources[u.GetName()]
			if err == nil && event.Type != watch.Deleted {
				s.put(r)
			} else if old != nil && old.UID == u.GetUID() {
				s.drop(u.GetName())
			}
		})
		if err == nil && event.Type == watch.Modified {
			s.recordRevert(ctx, *r)
		}
	}
	return nil
}

// prune deletes what has been ended for long enough. A failure waits for the
// next round; another replica may well have been first.
func (s *Store) prune(ctx context.Context) {
	due := map[string]string{}
	s.mu.Lock()
	for name, r := range s.resources {
		if r.prunable(s.clock.now()) {
			due[name] = r.ResourceVersion
		}
	}
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for name, version := range due {
		_ = s.client.Delete(ctx, name,
			metav1.DeleteOptions{Preconditions: &metav1.Preconditions{ResourceVersion: &version}})
	}
}

// recordRevert mends the status of a spec that went back to an earlier life or
// changed its details. No manager asks for that, since no anchor comes into force.
func (s *Store) recordRevert(ctx context.Context, r resource) {
	all, current := r.anchors()
	if all[current].Unsaved {
		return
	}
	right := r
	right.record(all, current)
	// An edit of force, reason or probe is stored too, or a refused edit after it would undo it.
	a, stored := all[current], r.Status.History[current]
	edited := a.Forced != stored.Force || a.Reason != stored.Reason || a.Probe != stored.Probe
	if edited || right.Status.State != r.Status.State || right.Status.Message != r.Status.Message {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_ = s.writeStatus(ctx, &r, all, current) // Another replica may have been first.
	}
}
