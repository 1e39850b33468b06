package kube

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/dnskeel/dnskeel/internal/version"
	"github.com/dnskeel/dnskeel/test/harness"
)

// released installs the chart of 0.1.0, which testdata has without its crds directory.
func released(t *testing.T, values string) (*coreAPI, shell) {
	api, sh := newCoreAPI(t), newShell(t)
	testdata, err := filepath.Abs("testdata")
	harness.Must(t, err)
	t.Setenv("testdata", testdata)
	sh.run(`helm install dnskeel "$testdata/chart-0.1.0" ` + values)
	return api, sh
}

func TestValuesOfTheLastReleaseKeepTheirEffect(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	inPod(t)
	key := harness.RunTool(t, ".", "tsig-keygen", "xfr") + harness.RunTool(t, ".", "tsig-keygen", "7")
	const every = `-f "$testdata/every-value-0.1.0.yaml" `
	const secondary = every + "--set role=secondary "
	for name, values := range map[string]string{
		"none":      "",
		"defaults":  `-f "$testdata/chart-0.1.0/values.yaml"`,
		"resolver":  every,
		"secondary": secondary,
		"strings": every + "--set-string replicas=4,resolver.recheck=0,monitoring.alerts=true " +
			"--set monitoring.serviceMonitor=yes,resolver.upstreams=127.0.0.2,resolver.insecure='a.example b.example'",
		"numbers": every + "--set image.tag=7,resolver.recheck=0,priorityClassName=1000,monitoring.alerts=1 " +
			"--set 'resolver.insecure={42}',monitoring.serviceMonitor=0",
		"numbers of a secondary": secondary + "--set secondary.tsig.keyName=7,secondary.tsig.secretName=7 " +
			"--set secondary.zones=42,secondary.storage.className=1,secondary.storage.size=1000000000",
		"null": every + "--set image.tag=null,image.pullPolicy=null,image.pullSecrets=null,replicas=null " +
			"--set resolver.clusterDomain=null,resolver.insecure=null,secondary=null,extraConfig=null " +
			"--set service.clusterIP=null,service.annotations=null,resources=null,priorityClassName=null " +
			"--set nodeSelector=null,tolerations=null,monitoring.alerts=null,monitoring.labels=null",
		"empty": "--set image.tag=,image.pullPolicy=,image.pullSecrets=,replicas=,resolver.clusterDomain= " +
			"--set resolver.insecure=,monitoring.serviceMonitor=,monitoring.alerts=true,monitoring.labels=",
		"false": "--set image.tag=false,image.pullSecrets=false,resolver.clusterDomain=false,resolver.insecure=false " +
			"--set extraConfig=false,service.clusterIP=false,priorityClassName=false,monitoring.labels=false",
		"false in a secondary": secondary +
			"--set secondary.allow=false,secondary.secondaries=false,secondary.storage.className=false",
		"other brackets":          "--set-json 'image.pullSecrets={},resolver.insecure={},monitoring.labels=[]'",
		"what a parent chart has": "--set enabled=true,global.team=dns",
	} {
		t.Run(name, func(t *testing.T) {
			api, sh := released(t, values)
			before := chartObjects(api)
			// --reuse-values goes first, since it takes its defaults from the installed chart.
			for _, flags := range []string{"--reuse-values", "--reset-values " + values} {
				t.Log(flags)
				sh.run("helm upgrade dnskeel deploy/chart " + flags)
				after := chartObjects(api)
				compareObjects(t, before, after)
				config := find[*corev1.ConfigMap](t, after).Data
				compareCorefiles(t, find[*corev1.ConfigMap](t, before).Data["Corefile"], config["Corefile"])
				container := workloads(after)[0].template.Spec.Containers[0]
				corefile := mountVolumes(t, container, volumes{"config": config, "tsig": {"tsig.key": key}})
				checkCorefile(t, strings.ReplaceAll(corefile, "/etc/resolv.conf", "127.0.0.2"))
			}
		})
	}
}

func TestNewValuesWorkBesideReusedOnes(t *testing.T) {
	api, sh := released(t, "")
	sh.run("helm upgrade dnskeel deploy/chart --reuse-values --set hpa.enabled=true,resolver.mode=audit")
	objects := chartObjects(api)
	got := find[*autoscalingv2.HorizontalPodAutoscaler](t, objects).Spec
	want := find[*autoscalingv2.HorizontalPodAutoscaler](t, render(t, "hpa: {enabled: true}")).Spec
	if got.MinReplicas == nil || *got.MinReplicas != *want.MinReplicas || got.MaxReplicas != want.MaxReplicas {
		t.Errorf("%v, want %v", &got, &want)
	}
	fresh := render(t, "resolver: {mode: audit}")
	if !maps.Equal(workloads(objects)[0].template.Annotations, workloads(fresh)[0].template.Annotations) {
		t.Errorf("a new installation has another Corefile than\n%s", find[*corev1.ConfigMap](t, objects).Data)
	}
}

// chartObjects leaves out the Secrets in which Helm keeps its releases.
func chartObjects(api *coreAPI) []runtime.Object {
	return slices.DeleteFunc(api.list(""), func(o runtime.Object) bool {
		_, secret := o.(*corev1.Secret)
		return secret
	})
}

// fields lists each leaf of each object as "key.path=value", without positions in lists.
func fields(t *testing.T, objects []runtime.Object) sets.Set[string] {
	found := sets.New[string]()
	var walk func(path string, node any)
	walk = func(path string, node any) {
		switch node := node.(type) {
		case map[string]any:
			for name, child := range node {
				walk(path+"."+name, child)
			}
		case []any:
			for _, child := range node {
				walk(path, child)
			}
		default:
			found.Insert(fmt.Sprint(path, "=", node))
		}
	}
	for _, object := range objects {
		tree, err := runtime.DefaultUnstructuredConverter.ToUnstructured(object)
		harness.Must(t, err)
		switch object.(type) {
		case *prometheusRule: // No value changes the rules.
			delete(tree, "spec")
		case *corev1.ConfigMap:
			delete(tree["data"].(map[string]any), "Corefile")
		}
		walk(keyOf(object), tree)
	}
	return found
}

func compareObjects(t *testing.T, before, after []runtime.Object) {
	t.Helper()
	if len(before) != len(after) {
		t.Errorf("%d objects became %d", len(before), len(after))
	}
	meant := strings.NewReplacer("=0.1.0", "="+version.Dnskeel, ":0.1.0", ":"+version.Dnskeel,
		"sizeLimit=1Mi", "sizeLimit=4Mi")
	now := fields(t, after)
	for field := range fields(t, before) {
		if !now.Has(meant.Replace(field)) {
			t.Errorf("lost: %s", field)
		}
	}
}

// directives lists the lines of a Corefile, each after the plugin whose block it is in.
func directives(corefile string) sets.Set[string] {
	found, plugin := sets.New[string](), ""
	for line := range strings.Lines(corefile) {
		words := strings.Fields(strings.TrimSuffix(line, "{\n"))
		switch {
		case len(words) == 0 || words[0] == "}":
		case strings.HasPrefix(line, "        "):
			found.Insert(plugin + ": " + strings.Join(words, " "))
		default:
			plugin = words[0]
			found.Insert(strings.Join(words, " "))
		}
	}
	return found
}

func compareCorefiles(t *testing.T, before, after string) {
	t.Helper()
	want := directives(before).Delete("reload").Insert("fastudp")
	if want.Has("validate") {
		want.Insert("validate: mode enforce", "validate: key_state /run/dnskeel/keys.json")
	}
	if got := directives(after); !got.Equal(want) {
		t.Errorf("the Corefile lacks %q, and has %q too",
			sets.List(want.Difference(got)), sets.List(got.Difference(want)))
	}
}
