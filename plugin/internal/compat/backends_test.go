// Kubernetes' client takes minutes to compile with -race.

//go:build !race

package compat_test

import (
	"fmt"
	"testing"

	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/dynupdate"
	external "github.com/coredns/coredns/plugin/k8s_external"
	"github.com/coredns/coredns/plugin/kubernetes"

	"github.com/dnskeel/dnskeel/plugin/internal/compat"
	pt "github.com/dnskeel/dnskeel/plugin/internal/plugintest"
)

func TestZonesOfLargeBackends(t *testing.T) {
	zones := []string{"a.test."}
	for _, backend := range []plugin.Handler{kubernetes.New(zones), &external.External{Zones: zones}} {
		pt.Want(t, backend.Name(), fmt.Sprint(compat.BackendZones(backend)), "[a.test.]")
	}
	config := withConfig(t, "dynupdate a.test {\nfile zone\nallow key. * *\n}")
	pt.Want(t, "dynupdate", fmt.Sprint(compat.BackendZones(config.Handler("dynupdate"))), "[a.test.]")
}
