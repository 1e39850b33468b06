package kube

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/client-go/kubernetes/scheme"

	"github.com/dnskeel/dnskeel/internal/version"
	"github.com/dnskeel/dnskeel/test/harness"
)

// The operator's two kinds, as far as the chart uses them.
type (
	serviceMonitor struct {
		metav1.TypeMeta
		metav1.ObjectMeta `json:"metadata"`
		Spec              struct {
			NamespaceSelector struct {
				MatchNames []string `json:"matchNames,omitempty"`
			} `json:"namespaceSelector"`
			Selector  metav1.LabelSelector `json:"selector"`
			Endpoints []struct {
				Port     string `json:"port"`
				Interval string `json:"interval,omitempty"`
			} `json:"endpoints"`
		} `json:"spec"`
	}
	prometheusRule struct {
		metav1.TypeMeta
		metav1.ObjectMeta `json:"metadata"`
		Spec              runtime.RawExtension `json:"spec"`
	}
)

func (m *serviceMonitor) DeepCopyObject() runtime.Object { c := *m; return &c }
func (r *prometheusRule) DeepCopyObject() runtime.Object { c := *r; return &c }

func init() {
	monitoring := schema.GroupVersion{Group: "monitoring.coreos.com", Version: "v1"}
	scheme.Scheme.AddKnownTypeWithName(monitoring.WithKind("ServiceMonitor"), new(serviceMonitor))
	scheme.Scheme.AddKnownTypeWithName(monitoring.WithKind("PrometheusRule"), new(prometheusRule))
}

func helmPath(t *testing.T) string {
	t.Helper()
	tool := filepath.Join(harness.Root(), "bin", "tools", "helm")
	if _, err := os.Stat(tool); err != nil {
		harness.Unavailable(t, `bin/tools/helm, which "./build.sh test" builds`)
	}
	return tool
}

// helm runs a command on the chart that needs no cluster.
func helm(t *testing.T, args ...string) harness.Result {
	t.Helper()
	return harness.Run(t, harness.Root(), slices.Concat([]string{helmPath(t)}, args,
		[]string{"deploy/chart", "--namespace", "dns", "--kubeconfig", os.DevNull})...)
}

func decodeStrictly(document []byte) (runtime.Object, error) {
	decoder := serializer.NewCodecFactory(scheme.Scheme, serializer.EnableStrict).UniversalDeserializer()
	object, kind, err := decoder.Decode(document, nil, nil)
	if err != nil {
		return nil, err
	}
	object.GetObjectKind().SetGroupVersionKind(*kind) // Protobuf keeps it outside the object.
	return object, nil
}

// render lints and renders the chart, and decodes each object strictly.
func render(t *testing.T, values ...string) (objects []runtime.Object) {
	t.Helper()
	file := harness.WriteFile(t, harness.Dir(t), "values.yaml",
		"monitoring: {serviceMonitor: true, alerts: true, dashboard: true, labels: {release: prometheus}}\n"+
			strings.Join(values, "\n"))
	lint, out := helm(t, "lint", "--strict", "-f", file), helm(t, "template", "-f", file, "test")
	if lint.Status != 0 || out.Status != 0 {
		t.Fatalf("%+v\n%s", lint, out.Stderr)
	}
	for _, document := range strings.Split("\n"+out.Stdout, "\n---\n")[1:] {
		object, err := decodeStrictly([]byte(document))
		if err != nil {
			t.Fatalf("%v\n%s", err, document)
		}
		objects = append(objects, object)
	}
	return objects
}

func find[T runtime.Object](t *testing.T, objects []runtime.Object) (found T) {
	t.Helper()
	for _, o := range objects {
		if found, ok := o.(T); ok {
			return found
		}
	}
	t.Fatalf("no %T", found)
	return found
}

// volumes has the content of files, by the names of the volume and the file.
type volumes map[string]map[string]string

// mountVolumes puts each volume in a scratch directory, and returns the Corefile with those paths.
func mountVolumes(t *testing.T, container corev1.Container, files volumes) string {
	corefile := files["config"]["Corefile"]
	for _, mount := range container.VolumeMounts {
		dir := harness.Dir(t)
		for name, content := range files[mount.Name] {
			harness.WriteFile(t, dir, name, content)
		}
		corefile = strings.ReplaceAll(corefile, mount.MountPath, dir)
	}
	return corefile
}

// runPod checks a pod's restrictions, and starts its container. files are added to its volumes.
func runPod(t *testing.T, objects []runtime.Object, pod corev1.PodSpec, files volumes) *harness.Server {
	container := pod.Containers[0]
	if s := container.SecurityContext; !*pod.SecurityContext.RunAsNonRoot ||
		pod.SecurityContext.SeccompProfile == nil ||
		*s.AllowPrivilegeEscalation || !*s.ReadOnlyRootFilesystem || s.Capabilities.Drop[0] != "ALL" ||
		container.Image != "dnskeel:"+version.Dnskeel {
		t.Errorf("%+v", pod)
	}
	find[*policyv1.PodDisruptionBudget](t, objects)
	files["config"] = find[*corev1.ConfigMap](t, objects).Data
	s := harness.CoreDNS(t, harness.Dir(t), int(container.Ports[0].ContainerPort), mountVolumes(t, container, files))
	for _, probe := range []*corev1.Probe{container.StartupProbe, container.LivenessProbe, container.ReadinessProbe} {
		waitHTTP(t, probe.HTTPGet.Port.IntValue(), probe.HTTPGet.Path)
	}
	return s
}

// checkAlerts has promtool check the rules and run them on made-up series, and
// checks that the running server has each metric that they name.
func checkAlerts(t *testing.T, objects []runtime.Object, tests string) {
	dir, rules := harness.Dir(t), string(find[*prometheusRule](t, objects).Spec.Raw)
	harness.WriteFile(t, dir, "rules.yaml", rules)
	harness.RunTool(t, dir, "promtool", "check", "rules", "rules.yaml")
	harness.RunTool(t, dir, "promtool", "test", "rules",
		harness.WriteFile(t, dir, "tests.yaml", harness.ReadFile(t, tests)))
	for _, rest := range strings.Split(rules, "coredns_")[1:] {
		name, _, _ := strings.Cut(rest, "{")
		harness.Eventually(t, "the metric "+name, func() bool {
			return strings.Contains(harness.Metrics(t, 9153), "\ncoredns_"+name)
		})
	}
}

func TestChartResolver(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	inPod(t)
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test.", Records: "www A 192.0.2.1"})
	objects := render(t, fmt.Sprintf("resolver: {upstreams: [%q], insecure: [internal], trustAnchors: %q}",
		h.Resolver(t).Addr, harness.ReadFile(t, h.Anchor)),
		`extraConfig: "log\nnsid"`, "service: {type: LoadBalancer}")
	config := find[*corev1.ConfigMap](t, objects).Data
	// The stand-in takes no writes, and the alerts' metrics need an anchor.
	config["Corefile"] = strings.Replace(config["Corefile"], "nta {", "nta {\nanchor a.test until "+in(time.Hour), 1)
	s := runPod(t, objects, find[*appsv1.Deployment](t, objects).Spec.Template.Spec, volumes{})
	harness.ExpectStatus(t, s.Addr, "www.test", "secure")
	if m := harness.Ask(t, s.Addr, "web.default.svc.cluster.local", dns.TypeA); len(m.Answer) != 1 {
		t.Error(m)
	}
	s.WaitLog("Watching NegativeTrustAnchor resources in namespace dns")
	checkAlerts(t, objects, "testdata/resolver-alerts.yaml")
	render(t, `resolver: {clusterDomain: ""}`)
}

func TestChartSecondary(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	dir := harness.Dir(t)
	key := harness.RunTool(t, dir, "tsig-keygen", "xfr")
	harness.WriteFile(t, dir, "zone", "@ 300 SOA ns host 7 3600 600 86400 300\n@ 300 NS ns\nns 300 A 127.0.0.1\n")
	primary := harness.BIND(t, dir, harness.Port(t), "recursion no;",
		key+`zone "test" { type primary; file "zone"; allow-transfer { key xfr; }; };`)
	objects := render(t, "role: secondary",
		fmt.Sprintf("secondary: {zones: [test], primaries: [%q], allow: [127.0.0.0/8], secondaries: [%q], tsig: "+
			"{secretName: tsig, keyName: xfr}}", primary.Addr, harness.Addr(harness.Port(t))))
	s := runPod(t, objects, find[*appsv1.StatefulSet](t, objects).Spec.Template.Spec,
		volumes{"tsig": {"tsig.key": key}})
	if serial, _ := harness.Serial(s.Addr, "test"); serial != 7 {
		t.Errorf("ready with serial %d", serial)
	}
	checkAlerts(t, objects, "testdata/secondary-alerts.yaml")
}

func TestChartNamesWhatIsMissing(t *testing.T) {
	for set, want := range map[string]string{
		"role=primary": "expected resolver or secondary", "role=secondary": "secondary.tsig.",
		"resolver.mod=audit": "mod", "resolver.mode=warn": "mode", "replicas=two": "replicas",
		"resolver.options.validate.prefech=true": "prefech", "autoscaler.coresPerReplika=1": "coresPerReplika",
		"monitoring.alerts=no": "alerts", "resolver.insecure=true": "insecure", "image.pullSecrets=a": "pullSecrets",
		"serviceAccount.create=false": "serviceAccount.name", "livenessProbe.period=1": "period",
		"options.caa[0].isue=a": "isue", "zoneFiles[0].filename=Corefile,zoneFiles[0].contents=a": "filename",
		"resolver.mode=audit,resolver.options.validate.mode=enforce": "set resolver.mode alone",
		"resolver.options.nta.disclose=:53":                          "port 53", "customLabels.tier=1": "tier",
		"replicaCount=50%":                     "replicaCount",
		"resolver.options.validate.cache=true": "cache is set to on", "resolver.recheck=on": "recheck is set to on",
		"zoneFiles[0].filename=a/b,zoneFiles[0].contents=a":                                               "filename",
		"zoneFiles[0].filename=a,zoneFiles[0].contents=a,zoneFiles[1].filename=a,zoneFiles[1].contents=b": "twice",
	} {
		if r := helm(t, "template", "--set", set, "test"); r.Status == 0 || !strings.Contains(r.Stderr, want) {
			t.Errorf("%s: %+v", set, r)
		}
	}
}

func checkCorefile(t *testing.T, corefile string) {
	t.Helper()
	dir := harness.Dir(t)
	harness.WriteFile(t, dir, "Corefile", corefile)
	if r := harness.Run(t, dir, harness.Binary(t, "coredns"), "-check"); r.Status != 0 {
		t.Errorf("%+v\n%s", r, corefile)
	}
}

func TestChartValues(t *testing.T) {
	objects := render(t, `
replicaCount: 5
hpa: {enabled: true}
affinity: {nodeAffinity: {}}
podAnnotations: {a: b}
env: [{name: A, value: b}]
extraVolumes: [{name: more, emptyDir: {}}]
extraVolumeMounts: [{name: more, mountPath: /more}]
podDisruptionBudget: {minAvailable: 1}
service: {ipFamilyPolicy: PreferDualStack}
extraServers: "corp.example:1053 {\nforward . 10.0.0.1\n}"
options: {rrsetguard: {mode: audit}, control: {address: other.sock}}
resolver:
  clusterDomain: ""
  mode: audit
  recurse: true
  options:
    validate: {prefetch: false, key_state: false, cache: 2000000, serve_stale: true, aggressive_nsec: on}
    nta: {recheck: 1m authoritative}
    recurse: {stub: [a.example 10.0.0.1, b.example 10.0.0.2]}`)
	deployment, corefile := find[*appsv1.Deployment](t, objects), find[*corev1.ConfigMap](t, objects).Data["Corefile"]
	pod := deployment.Spec.Template
	find[*autoscalingv2.HorizontalPodAutoscaler](t, objects)
	if c := pod.Spec.Containers[0]; deployment.Spec.Replicas != nil || pod.Annotations["a"] != "b" ||
		pod.Spec.Affinity.NodeAffinity == nil ||
		len(c.Env) != 5 || len(c.VolumeMounts) != 3 || len(pod.Spec.Volumes) != 3 ||
		*find[*corev1.Service](t, objects).Spec.IPFamilyPolicy != corev1.IPFamilyPolicyPreferDualStack {
		t.Errorf("%+v", pod)
	}
	for part, want := range map[string]bool{
		"mode audit": true, "cache 2000000": true, "stub b.example": true, "corp.example:1053": true, "prefetch": false,
		"recheck 5m": false, "resolv.conf": false, "control other.sock": true,
	} {
		if strings.Contains(corefile, part) != want {
			t.Errorf("%q in\n%s", part, corefile)
		}
	}
	checkCorefile(t, corefile)

	whole := render(t, "replicaCount: 5", `corefile: ".:1053 {\nwhoami\n}"`)
	other := find[*appsv1.Deployment](t, whole).Spec
	if strings.TrimSpace(find[*corev1.ConfigMap](t, whole).Data["Corefile"]) != ".:1053 {\nwhoami\n}" ||
		*other.Replicas != 5 ||
		other.Template.Annotations["checksum/config"] == pod.Annotations["checksum/config"] {
		t.Errorf("%+v", other)
	}
}

// YAML reads a bare off as false.
func TestChartPassesOffOn(t *testing.T) {
	const secondary = "role: secondary\nsecondary: {zones: [test], primaries: [127.0.0.1], " +
		"tsig: {secretName: tsig, keyName: xfr}, options: %s}"
	const resolver = "resolver: {recurse: true, options: %s}"
	for plugin, values := range map[string]string{"validate": resolver, "recurse": resolver, "ixfrsec": secondary} {
		manual := harness.ReadFile(t, filepath.Join(harness.Root(), "plugin", plugin, "README.md"))
		options := regexp.MustCompile(`(?m)^    (\w+) \S*\boff\b`).FindAllStringSubmatch(manual, -1)
		if len(options) == 0 {
			t.Errorf("no option of %s was found", plugin)
		}
		for _, option := range options {
			objects := render(t, fmt.Sprintf(values, fmt.Sprintf("{%s: {%s: off}}", plugin, option[1])))
			if corefile := find[*corev1.ConfigMap](t, objects).Data["Corefile"]; !strings.Contains(corefile,
				option[1]+" off\n") {
				t.Errorf("%s is not off in\n%s", option[1], corefile)
			}
		}
	}
}

func TestChartAutoscaler(t *testing.T) {
	const values = `autoscaler: {enabled: true, min: 3, customFlags: [--v=2], configmap: {annotations: {a: b}}}`
	split := func(objects []runtime.Object) (scaler, rest []runtime.Object) {
		for _, o := range objects {
			if strings.HasSuffix(o.(metav1.Object).GetName(), "-autoscaler") {
				scaler = append(scaler, o)
			} else {
				rest = append(rest, o)
			}
		}
		return scaler, rest
	}
	scaler, rest := split(render(t, values))
	target, pod := find[*appsv1.Deployment](t, rest), find[*appsv1.Deployment](t, scaler).Spec.Template
	config, rules := find[*corev1.ConfigMap](t, scaler), find[*rbacv1.Role](t, scaler).Rules
	for _, flag := range []string{"--target=deployment/" + target.Name, "--configmap=" + config.Name, "--v=2"} {
		if !slices.Contains(pod.Spec.Containers[0].Command, flag) {
			t.Errorf("no %s in %v", flag, pod.Spec.Containers[0].Command)
		}
	}
	if config.Annotations["a"] != "b" || config.Data["linear"] != `{"coresPerReplica":256,`+
		`"includeUnschedulableNodes":false,"max":0,"min":3,"nodesPerReplica":16,"preventSinglePointFailure":true}` {
		t.Errorf("%+v", config)
	}
	if rules[0].ResourceNames[0] != target.Name || rules[1].ResourceNames[0] != config.Name ||
		find[*rbacv1.RoleBinding](t, scaler).Subjects[0].Name != pod.Spec.ServiceAccountName {
		t.Errorf("%+v", rules)
	}
	if target.Spec.Replicas != nil {
		t.Error("each upgrade would undo the scaling")
	}
	if labels.SelectorFromSet(find[*corev1.Service](t, rest).Spec.Selector).Matches(labels.Set(pod.Labels)) {
		t.Error("the Service sends queries to the autoscaler")
	}

	scaler, _ = split(render(t, values, "role: secondary",
		"secondary: {zones: [test], primaries: [127.0.0.1], tsig: {secretName: tsig, keyName: xfr}}"))
	if rules := find[*rbacv1.Role](t, scaler).Rules; rules[0].Resources[0] != "statefulsets/scale" {
		t.Errorf("%+v", rules)
	}
	for _, off := range []string{"", "autoscaler: null", values + "\nhpa: {enabled: true}"} {
		scaler, _ = split(render(t, off))
		if scaler != nil {
			t.Errorf("there is an autoscaler with %q", off)
		}
	}
}

// The schema lists each plugin's options, to refuse a mistyped one.
func TestChartSchemaHasEveryOption(t *testing.T) {
	schema, dir := harness.ReadFile(t, filepath.Join(harness.Root(), "deploy/chart/values.schema.json")), harness.Dir(t)
	for _, name := range strings.Fields("validate recurse nta ixfrsec rrsetguard caa control") {
		said := harness.StartError(t, dir, ".:{port} {\n{bind}\n"+name+" {\nunheard_of\n}\n}")
		_, options, listed := strings.Cut(said, "one of ")
		for option := range strings.SplitSeq(strings.TrimSpace(options), ", ") {
			if !listed || !strings.Contains(schema, strconv.Quote(option)) {
				t.Errorf("%s: the schema lacks %q", name, option)
			}
		}
	}
}

// The stock forward does not list its options, so they are read from its source.
func TestChartSchemaHasEveryOptionOfForward(t *testing.T) {
	schema := harness.ReadFile(t, filepath.Join(harness.Root(), "deploy/chart/values.schema.json"))
	module := harness.RunTool(t, harness.Root(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/coredns/coredns")
	source := harness.ReadFile(t, filepath.Join(strings.TrimSpace(module), "plugin/forward/setup.go"))
	options := regexp.MustCompile(`(?m)^\tcase ("\w+")`).FindAllStringSubmatch(source, -1)
	if len(options) == 0 {
		t.Error("no option was found")
	}
	for _, option := range options {
		if !strings.Contains(schema, option[1]) {
			t.Errorf("the schema lacks %s", option[1])
		}
	}
}
