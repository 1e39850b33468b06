package caa

import (
	"testing"

	"github.com/dnskeel/dnskeel/test/harness"
)

func TestKubernetesBackends(t *testing.T) {
	t.Parallel()
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		"cluster.example:{port} public.example:{port} {\n{bind}\n"+policy+
			"k8s_external public.example\nkubernetes cluster.example {\nendpoint "+harness.StandInAPI(t, nil)+"\n}\n}")
	for _, zone := range []string{"cluster.example.", "public.example."} {
		harness.Eventually(t, "the policy of "+zone, func() bool { return served(t, s.Addr, zone, false) == ours })
	}
}

func TestEtcdBackend(t *testing.T) {
	t.Parallel()
	s := harness.CoreDNS(t, harness.Dir(t), harness.Port(t),
		"example:{port} {\n{bind}\n"+policy+"etcd {\nendpoint "+harness.Etcd(t, nil)+"\n}\n}")
	harness.Eventually(t, "the policy", func() bool { return served(t, s.Addr, "example.", false) == ours })
}
