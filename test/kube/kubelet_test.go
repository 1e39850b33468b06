package kube

import (
	"fmt"
	"net/http"
	"os/exec"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/streaming/pkg/httpstream"
	"k8s.io/streaming/pkg/httpstream/spdy"

	"github.com/dnskeel/dnskeel/test/harness"
)

// workload is a Deployment or a StatefulSet.
type workload struct {
	metav1.ObjectMeta
	replicas *int32
	template corev1.PodTemplateSpec
}

func workloads(objects []runtime.Object) (found []workload) {
	for _, object := range objects {
		switch o := object.(type) {
		case *appsv1.Deployment:
			found = append(found, workload{o.ObjectMeta, o.Spec.Replicas, o.Spec.Template})
		case *appsv1.StatefulSet:
			found = append(found, workload{o.ObjectMeta, o.Spec.Replicas, o.Spec.Template})
		}
	}
	return found
}

// kubelet stands in for the controllers and a node. It runs the built server for each pod.
type kubelet struct {
	t          *testing.T
	api        *coreAPI
	resolvConf string
	// templates and replicas are keyed by the name of the workload.
	templates map[string]corev1.PodTemplateSpec
	replicas  map[string]fleet
	// workDirs has the directory of each pod, by its name.
	workDirs sync.Map
}

func newKubelet(t *testing.T, api *coreAPI, nameserver string) *kubelet {
	k := &kubelet{
		t: t, api: api, resolvConf: harness.WriteFile(t, harness.Dir(t), "resolv.conf", "nameserver "+nameserver),
		templates: map[string]corev1.PodTemplateSpec{}, replicas: map[string]fleet{},
	}
	api.HandleFunc("/api/v1/namespaces/{namespace}/pods/{pod}/exec", k.serveExec)
	return k
}

// roll replaces the pods of each workload whose template has changed, and of no other.
func (k *kubelet) roll() {
	for _, w := range workloads(k.api.list("")) {
		if reflect.DeepEqual(k.templates[w.Name], w.template) {
			continue
		}
		for _, old := range k.replicas[w.Name] {
			old.Kill()
		}
		k.templates[w.Name], k.replicas[w.Name] = w.template, nil
		for i := range *w.replicas {
			pod := &corev1.Pod{
				TypeMeta:   metav1.TypeMeta{APIVersion: "v1", Kind: "Pod"},
				ObjectMeta: metav1.ObjectMeta{Name: fmt.Sprint(w.Name, "-", i), Labels: w.template.Labels},
				Spec:       w.template.Spec,
				Status:     corev1.PodStatus{Phase: corev1.PodRunning},
			}
			k.api.put(w.Namespace, pod)
			k.replicas[w.Name] = append(k.replicas[w.Name], k.start(pod))
		}
	}
}

func (k *kubelet) volumes(pod *corev1.Pod) volumes {
	files := volumes{}
	for _, v := range pod.Spec.Volumes {
		switch {
		case v.ConfigMap != nil:
			files[v.Name] = k.api.get("configmaps", pod.Namespace, v.ConfigMap.Name).(*corev1.ConfigMap).Data
		case v.Secret != nil:
			files[v.Name] = map[string]string{}
			for name, data := range k.api.get("secrets", pod.Namespace, v.Secret.SecretName).(*corev1.Secret).Data {
				files[v.Name][name] = string(data)
			}
		}
	}
	return files
}

// start waits until the pod is ready. Pods share one address, so each gets ports of its own.
func (k *kubelet) start(pod *corev1.Pod) *harness.Server {
	corefile := mountVolumes(k.t, pod.Spec.Containers[0], k.volumes(pod))
	corefile = strings.ReplaceAll(corefile, "/etc/resolv.conf", k.resolvConf)
	corefile = regexp.MustCompile(`^\.:\d+`).ReplaceAllString(corefile, ".:{port}")
	ports := map[string]int{}
	for _, plugin := range []string{"health", "ready", "prometheus"} {
		ports[plugin] = harness.Port(k.t)
		corefile = regexp.MustCompile(" "+plugin+`( :\d+)?`).
			ReplaceAllString(corefile, " "+plugin+" "+harness.Addr(ports[plugin]))
	}
	s := harness.CoreDNS(k.t, harness.Dir(k.t), harness.Port(k.t), corefile)
	waitHTTP(k.t, ports["ready"], "/ready")
	k.workDirs.Store(pod.Name, s.Dir)
	return s
}

// serveExec is the other end of "kubectl exec". The command must be dnskeel.
func (k *kubelet) serveExec(w http.ResponseWriter, r *http.Request) {
	dir, running := k.workDirs.Load(r.PathValue("pod"))
	argv := r.URL.Query()["command"]
	// A newer kubectl tries a WebSocket first, and then SPDY.
	if !running || argv[0] != "dnskeel" || !strings.HasPrefix(r.Header.Get("Upgrade"), "SPDY") {
		http.Error(w, "no such pod, command or protocol", http.StatusBadRequest)
		return
	}
	if _, err := httpstream.Handshake(r, w, []string{"v4.channel.k8s.io"}); err != nil {
		return
	}
	opened := make(chan httpstream.Stream, 3)
	conn := spdy.NewResponseUpgrader().UpgradeResponse(w, r, func(s httpstream.Stream, replied <-chan struct{}) error {
		go func() { <-replied; opened <- s }()
		return nil
	})
	if conn == nil {
		return
	}
	defer conn.Close()
	streams := map[string]httpstream.Stream{}
	for range cap(opened) {
		s := <-opened
		streams[s.Headers().Get(corev1.StreamType)] = s
	}
	cmd := exec.Command(harness.Binary(k.t, "dnskeel"), argv[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir.(string), streams[corev1.StreamTypeStdout], streams[corev1.StreamTypeStderr]
	pod := k.api.get("pods", r.PathValue("namespace"), r.PathValue("pod")).(*corev1.Pod)
	for _, v := range pod.Spec.Containers[0].Env {
		if strings.HasPrefix(v.Name, "DNSKEEL_") {
			cmd.Env = append(cmd.Env, v.Name+"="+v.Value)
		}
	}
	if err := cmd.Run(); err != nil {
		fmt.Fprintf(streams[corev1.StreamTypeError], `{"status": "Failure", "message": %q}`, err)
	}
	for _, s := range streams {
		_ = s.Close()
	}
	<-conn.CloseChan()
}
