// Package kube keeps negative trust anchors as NegativeTrustAnchor resources,
// which all replicas watch.
package kube

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/util/resourceversion"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/dnskeel/dnskeel/nta"
)

const (
	fieldManager = "dnskeel"
	// firstSync is how long a start waits for the anchors before it serves
	// without them.
	firstSync = 3 * time.Second
	// maxDeleted bounds the history of deleted resources, which only memory has.
	maxDeleted = 100
)

// Store is an nta.SharedStore.
type Store struct {
	client    dynamic.ResourceInterface
	namespace string
	report    func(namespace string, err error)
	clock     *serverClock
	// listed is set once the resources have been listed.
	listed atomic.Bool

	mu        sync.Mutex
	resources map[string]*resource
	// version is how far the watch has come.
	version  string
	deleted  []nta.Anchor
	anchors  []nta.Anchor // It is nil when out of date.
	watchers map[*func()]struct{}
	changed  chan struct{}
	err      error

	stop    context.CancelFunc
	running sync.WaitGroup
}

// Open finds the API server as kubectl does, or else as a pod does. An empty
// namespace is that of the context or the pod. report is told when the watch
// begins to work (nil) and when it fails; Open does not fail for that. now is
// this machine's clock.
func Open(namespace string, now func() time.Time, report func(namespace string, err error)) (*Store, error) {
	loader := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(clientcmd.NewDefaultClientConfigLoadingRules(),
		&clientcmd.ConfigOverrides{})
	config, err := loader.ClientConfig()
	if clientcmd.IsEmptyConfig(err) {
		return nil, errors.New("no Kubernetes API server is known, expected a pod's service account or KUBECONFIG")
	}
	if err == nil && namespace == "" {
		namespace, _, err = loader.Namespace()
	}
	if err != nil {
		return nil, fmt.Errorf("reading the Kubernetes configuration: %w", err)
	}
	config.UserAgent, config.QPS, config.Burst = fieldManager, 100, 200
	clock := &serverClock{local: now}
	config.Wrap(clock.readFrom)
	client, err := dynamic.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	s := &Store{
		client: client.Resource(groupResource).Namespace(namespace), namespace: namespace, report: report, clock: clock,
		resources: map[string]*resource{}, watchers: map[*func()]struct{}{},
		changed: make(chan struct{}, 1), err: errors.New("the Kubernetes API has not answered yet"),
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.running.Go(func() { s.notifyUntil(ctx) })
	s.running.Go(func() { s.recordExpiries(ctx) })
	tried := make(chan struct{})
	s.running.Go(func() { s.follow(ctx, sync.OnceFunc(func() { close(tried) })) })
	select {
	case <-tried:
	case <-time.After(firstSync):
	}
	return s, nil
}

// Namespace returns the one that is watched.
func (s *Store) Namespace() string { return s.namespace }

// Listed reports whether the anchors have ever been known.
func (s *Store) Listed() bool { return s.listed.Load() }

// Close ends the watch.
func (s *Store) Close() {
	s.stop()
	s.running.Wait()
}

// Anchors implements nta.Store.
func (s *Store) Anchors() []nta.Anchor {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.anchors == nil {
		s.anchors = append([]nta.Anchor{}, s.deleted...)
		for _, name := range slices.Sorted(maps.Keys(s.resources)) {
			all, _ := s.resources[name].anchors()
			s.anchors = append(s.anchors, all...)
		}
	}
	return s.anchors
}

// Watch implements nta.SharedStore.
func (s *Store) Watch(changed func()) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watchers[&changed] = struct{}{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.watchers, &changed)
	}
}

// Err implements nta.SharedStore.
func (s *Store) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// setErr records the state of the watch, and reports it unless all stays well.
func (s *Store) setErr(err error) {
	s.mu.Lock()
	was := s.err
	s.err = nil
	if err != nil {
		s.err = fmt.Errorf("the Kubernetes API cannot be watched: %w", err)
	}
	s.mu.Unlock()
	if err != nil || was != nil {
		s.report(s.namespace, err)
	}
}

// update changes the copy under the lock. The watchers hear of it soon, and of
// a burst only once.
func (s *Store) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.anchors = nil
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

func (s *Store) notifyUntil(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.changed:
			s.notify()
		}
	}
}

func (s *Store) notify() {
	s.mu.Lock()
	watchers := slices.Collect(maps.Keys(s.watchers))
	s.mu.Unlock()
	for _, changed := range watchers {
		(*changed)()
	}
}

// newer reports whether version a is known to be later than b.
func newer(a, b string) bool {
	order, err := resourceversion.CompareResourceVersion(a, b)
	return err == nil && order > 0
}

// put takes r unless a later state of it is here: our own writes arrive twice,
// as the reply and through the watch.
func (s *Store) put(r *resource) {
	old := s.resources[r.Name]
	switch {
	case old == nil:
	case newer(old.ResourceVersion, r.ResourceVersion):
		return
	case old.UID != r.UID:
		s.drop(r.Name)
	case old.Generation == r.Generation:
		r.seen = old.seen
	}
	if r.DeletionTimestamp != nil { // Only a finalizer is holding it.
		s.drop(r.Name)
		return
	}
	s.resources[r.Name] = r
}

// drop forgets a resource. Deleting one that is in force removes its anchor.
func (s *Store) drop(name string) {
	r := s.resources[name]
	if r == nil {
		return
	}
	delete(s.resources, name)
	all, _ := r.anchors()
	for _, a := range slices.DeleteFunc(all, func(a nta.Anchor) bool { return !a.InForce() }) {
		a.Unsaved, a.Ending = false, nta.Ending{
			Ended: s.clock.now(), Cause: nta.Removed, Detail: "its resource was deleted",
		}
		s.deleted = append(s.deleted[max(0, len(s.deleted)+1-maxDeleted):], a)
	}
}
