// Package kubetest opens the Kubernetes store with a clock of a test's choosing. It is for
// test/kube, which as a module elsewhere cannot import the store. No program links it.
package kubetest

import (
	"time"

	"github.com/dnskeel/dnskeel/nta"
	"github.com/dnskeel/dnskeel/plugin/nta/internal/kube"
)

// Open returns the store of KUBECONFIG's namespace, and the function that closes it.
func Open(now func() time.Time) (nta.SharedStore, func(), error) {
	store, err := kube.Open("", now, func(string, error) {})
	if err != nil {
		return nil, nil, err
	}
	return store, store.Close, nil
}
