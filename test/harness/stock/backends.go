package stock

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coredns/coredns/plugin/etcd/msg"
	"github.com/miekg/dns"

	"github.com/dnskeel/dnskeel/test/harness"
)

// Zone is what the backends serve.
const Zone = "own.test."

const soaData = "ns.own.test. h.own.test. 1 3600 600 86400 60"

// Name returns a name in Zone that every backend can have. Kubernetes dictates its shape.
func Name(label string) string { return label + ".default.svc." + Zone }

// Aliases has a target outside Zone for each label. A backend looks it up through the whole chain.
type Aliases map[string]string

// Probed is the label that shows a backend to be loaded. Aliases must give it a target that resolves.
const Probed = "probed"

func (a Aliases) use(directives ...string) Use {
	return Use{
		Directives: directives, HasAliases: true,
		Probe: harness.Question(Name(Probed), dns.TypeA), Want: "CNAME\t" + a[Probed],
	}
}

// each joins what format makes of every alias.
func (a Aliases) each(separator string, format func(label, target string) string) string {
	var parts []string
	for label, target := range a {
		parts = append(parts, format(label, target))
	}
	return strings.Join(parts, separator)
}

// writeZone returns the path of a new zone file, which is alone in its directory.
func (a Aliases) writeZone(t *testing.T) string {
	return harness.WriteFile(t, harness.Dir(t), "db.own.test", "$TTL 300\n@ SOA "+soaData+"\n@ NS ns\nns A 127.0.0.1\n"+
		a.each("", func(label, target string) string { return Name(label) + " CNAME " + target + "\n" }))
}

// Backends returns those that need no cloud.
func (a Aliases) Backends() Matrix {
	return Matrix{
		"file": func(t *testing.T, _ string) Use { return a.use("file " + a.writeZone(t) + " " + Zone) },
		"auto": func(t *testing.T, _ string) Use {
			return a.use(fmt.Sprintf("auto %s {\ndirectory %s\n}", Zone, filepath.Dir(a.writeZone(t))))
		},
		"dynupdate": func(t *testing.T, _ string) Use {
			return a.use(fmt.Sprintf("dynupdate %s {\nfile %s\nallow key. * *\n}", Zone, a.writeZone(t)))
		},
		"secondary": a.secondary, "etcd": a.etcd,
		"kubernetes": func(t *testing.T, _ string) Use { return a.use(a.kubernetes(t, Zone)) },
		"k8s_external": func(t *testing.T, _ string) Use {
			return a.use("k8s_external svc."+Zone, a.kubernetes(t, "cluster.local"))
		},
	}
}

func (a Aliases) secondary(t *testing.T, _ string) Use {
	primary := harness.NSD(t, harness.Dir(t), harness.Port(t),
		fmt.Sprintf("zone:\n  name: %s\n  zonefile: %q\n  provide-xfr: 127.0.0.1 NOKEY", Zone, a.writeZone(t)))
	return a.use(fmt.Sprintf("secondary %s {\ntransfer from %s\n}", Zone, primary.Addr))
}

func (a Aliases) etcd(t *testing.T, _ string) Use {
	values := map[string]string{}
	for label, target := range a {
		values[msg.Path(Name(label), "skydns")] = fmt.Sprintf(`{"host":%q}`, target)
	}
	return a.use(fmt.Sprintf("etcd %s {\nendpoint %s\nfallthrough\n}", Zone, harness.Etcd(t, values)))
}

// kubernetes has a service for each alias. That plugin reads externalName, and k8s_external the load balancer.
func (a Aliases) kubernetes(t *testing.T, zone string) string {
	services := a.each(",", func(label, target string) string {
		return fmt.Sprintf(`{"metadata":{"name":%q,"namespace":"default"},
			"spec":{"type":"ExternalName","externalName":%q},
			"status":{"loadBalancer":{"ingress":[{"hostname":%[2]q}]}}}`, label, target)
	})
	return fmt.Sprintf("kubernetes %s {\nendpoint %s\nfallthrough\n}", zone, harness.StandInAPI(t, nil, services))
}
