// Kubernetes' client takes minutes to compile with -race.

//go:build !race

package compat_test

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/azure"
	"github.com/coredns/coredns/plugin/clouddns"
	_ "github.com/coredns/coredns/plugin/dynupdate"
	external "github.com/coredns/coredns/plugin/k8s_external"
	"github.com/coredns/coredns/plugin/kubernetes"
	"github.com/coredns/coredns/plugin/route53"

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

// Their constructors talk to the cloud, so the zones are put in place directly.
func TestZonesOfCloudBackends(t *testing.T) {
	serving := func(zone string, backend plugin.Handler) plugin.Handler {
		names := reflect.ValueOf(backend).Elem().FieldByName("zoneNames")
		reflect.NewAt(names.Type(), names.Addr().UnsafePointer()).Elem().Set(reflect.ValueOf([]string{zone}))
		return backend
	}
	for _, backend := range []plugin.Handler{
		&route53.Route53{Next: serving("b.test.", new(route53.Route53))},
		&azure.Azure{Next: serving("b.test.", new(azure.Azure))},
		&clouddns.CloudDNS{Next: serving("b.test.", new(clouddns.CloudDNS))},
	} {
		pt.Want(t, backend.Name(), fmt.Sprint(compat.BackendZones(serving("a.test.", backend))), "[a.test. b.test.]")
	}
}
