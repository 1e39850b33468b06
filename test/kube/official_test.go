package kube

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/dnskeel/dnskeel/test/harness"
)

// Each value's name is that of the official CoreDNS chart.
func TestChartTakesTheOfficialValues(t *testing.T) {
	want := map[string][]string{
		"fullnameOverride: keel": {"Deployment .metadata.name=keel"},
		"serviceType: NodePort":  {"Service .spec.type=NodePort", "Service .spec.externalTrafficPolicy=Local"},
		"service: {name: front, externalIPs: [192.0.2.1]}": {
			"Service .metadata.name=front", "Service .spec.externalIPs=192.0.2.1",
		},
		"deployment: {annotations: {a: b}}": {"Deployment .metadata.annotations.a=b"},
		"serviceAccount: {name: ours, annotations: {c: d}}": {
			"ServiceAccount .metadata.name=ours", "ServiceAccount .metadata.annotations.c=d",
			"Deployment .serviceAccountName=ours", "RoleBinding .subjects.name=ours",
			"ClusterRoleBinding .subjects.name=ours",
		},
		"podSecurityContext: {runAsUser: 7}": {"Deployment .runAsUser=7", "Deployment .runAsNonRoot=true"},
		"securityContext: {readOnlyRootFilesystem: false, capabilities: {add: [NET_BIND_SERVICE]}}": {
			"Deployment .readOnlyRootFilesystem=false", "Deployment .add=NET_BIND_SERVICE", "Deployment .drop=ALL",
		},
		"livenessProbe: {timeoutSeconds: 9}": {
			"Deployment .livenessProbe.timeoutSeconds=9", "Deployment .livenessProbe.failureThreshold=5",
		},
		"readinessProbe: {periodSeconds: 8}": {"Deployment .readinessProbe.periodSeconds=8"},
		"extraSecrets: [{name: a.b, mountPath: /a}, {name: config, mountPath: /b, defaultMode: 420}]": {
			"Deployment .secretName=a.b", "Deployment .mountPath=/a", "Deployment .defaultMode=288",
			"Deployment .defaultMode=420",
		},
		"prometheus: {service: {enabled: true}, monitor: {namespace: m, interval: 7s, additionalLabels: {e: f}}}": {
			"Service .prometheus.io/port=9153", "ServiceMonitor .metadata.namespace=m", "ServiceMonitor .interval=7s",
			"ServiceMonitor .matchNames=dns", "ServiceMonitor .labels.e=f", "ServiceMonitor .labels.release=prometheus",
		},
	}
	objects := render(t, slices.Collect(maps.Keys(want))...)
	for value, effects := range want {
		for _, effect := range effects {
			kind, suffix, _ := strings.Cut(effect, " ")
			ofKind := slices.DeleteFunc(slices.Clone(objects), func(o runtime.Object) bool {
				return o.GetObjectKind().GroupVersionKind().Kind != kind
			})
			if !slices.ContainsFunc(fields(t, ofKind).UnsortedList(), func(field string) bool {
				return strings.HasSuffix(field, suffix)
			}) {
				t.Errorf("%s gives no %s", value, effect)
			}
		}
	}
	if r := helm(t, "template", "--set", "prometheus.monitor.enabled=true", "test"); !strings.Contains(r.Stdout,
		"kind: ServiceMonitor") {
		t.Errorf("%+v", r)
	}
}

func TestChartLabelsEveryObject(t *testing.T) {
	objects := render(t, "autoscaler: {enabled: true}", "customAnnotations: {c: d}",
		"customLabels: {a: b, app.kubernetes.io/name: other}", "podLabels: {app.kubernetes.io/instance: other}")
	var all []metav1.Object
	for _, o := range objects {
		all = append(all, o.(metav1.Object))
	}
	for _, w := range workloads(objects) {
		all = append(all, &w.template)
	}
	for _, o := range all {
		// The selectors depend on the name and the instance.
		if labels := o.GetLabels(); labels["a"] != "b" || o.GetAnnotations()["c"] != "d" ||
			labels["app.kubernetes.io/name"] == "other" || labels["app.kubernetes.io/instance"] != "test" {
			t.Errorf("%T %s: %v, %v", o, o.GetName(), labels, o.GetAnnotations())
		}
	}
}

func TestChartLeavesOutWhatIsTurnedOff(t *testing.T) {
	objects := render(t, "serviceAccount: {create: false, name: theirs}", "rbac: {create: false}",
		"livenessProbe: {enabled: false}", "readinessProbe: {enabled: false}")
	for _, o := range objects {
		switch o.(type) {
		case *corev1.ServiceAccount, *rbacv1.Role, *rbacv1.RoleBinding, *rbacv1.ClusterRole, *rbacv1.ClusterRoleBinding:
			t.Errorf("there is a %T", o)
		}
	}
	pod := workloads(objects)[0].template.Spec
	if c := pod.Containers[0]; pod.ServiceAccountName != "theirs" ||
		c.StartupProbe != nil || c.LivenessProbe != nil || c.ReadinessProbe != nil {
		t.Errorf("%+v", pod)
	}
}

func TestChartServesZoneFiles(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	inPod(t)
	withSerial := func(serial int) []runtime.Object {
		return render(t, "resolver: {upstreams: [127.0.0.2]}", "extraConfig: file /etc/coredns/corp.db corp.example",
			fmt.Sprintf(`zoneFiles: [{filename: corp.db, domain: corp.example, contents: "@ 60 SOA a b %d 1 1 1 1\n"}]`,
				serial))
	}
	objects := withSerial(7)
	pod := workloads(objects)[0].template
	harness.WaitSerial(t, runPod(t, objects, pod.Spec, volumes{}).Addr, "corp.example", 7)
	if maps.Equal(pod.Annotations, workloads(withSerial(8))[0].template.Annotations) {
		t.Error("a changed zone file does not roll the pods")
	}
}
