// Package kube tests dnskeel on Kubernetes: the shared store against a real API
// server, the chart, and kubeadm's Corefile. It is a module of its own because
// of what an API server pulls in.
package kube

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/etcd/server/v3/embed"
	servertesting "k8s.io/apiextensions-apiserver/pkg/cmd/server/testing"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apiserver/pkg/endpoints/request"
	"k8s.io/client-go/rest"
	"k8s.io/klog/v2"

	"github.com/dnskeel/dnskeel/test/harness"
)

const anchorsPath = "/apis/dnskeel.github.io/v1/namespaces/dns/negativetrustanchors"

// cluster is a real API server for custom resources, on a real etcd. Replicas
// reach it through a proxy, whose address outlasts a restart of the server.
type cluster struct {
	t                *testing.T
	addr, kubeconfig string
	flags            []string
	stop             func()

	mu sync.Mutex
	// used has "verb resource" of each request by a replica.
	used sets.Set[string]
	// slow holds up the requests of replicas for as long as it is locked.
	slow sync.RWMutex
}

func writeKubeconfig(t *testing.T, server string) string {
	return harness.WriteFile(t, harness.Dir(t), "kubeconfig",
		fmt.Sprintf(`{"apiVersion": "v1", "kind": "Config", "current-context": "c",
"clusters": [{"name": "c", "cluster": {"server": %q}}],
		"contexts": [{"name": "c", "context": {"cluster": "c", "namespace": "dns"}}]}`, server))
}

// newCluster starts a cluster that has our resource definition.
func newCluster(t *testing.T) *cluster {
	c := newEmptyCluster(t)
	c.must("PATCH", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions/negativetrustanchors.dnskeel.github.io",
		harness.ReadFile(t, filepath.Join(harness.Root(), "deploy/chart/crds/negativetrustanchors.yaml")))
	c.waitServed()
	return c
}

func newEmptyCluster(t *testing.T) *cluster {
	klog.LogToStderr(false)
	klog.SetOutput(io.Discard)
	// The server looks for its test certificate beside its source, and under
	// -trimpath needs Bazel's variables to find that.
	t.Setenv("TEST_SRCDIR", strings.TrimSpace(harness.RunTool(t, ".", "go", "env", "GOMODCACHE")))
	t.Setenv("TEST_WORKSPACE", ".")
	loopback := func() []url.URL { return []url.URL{{Scheme: "http", Host: harness.Addr(harness.Port(t))}} }
	cfg := embed.NewConfig()
	cfg.Dir, cfg.LogLevel, cfg.UnsafeNoFsync = harness.Dir(t), "fatal", true
	cfg.ListenClientUrls, cfg.ListenPeerUrls = loopback(), loopback()
	cfg.AdvertiseClientUrls, cfg.AdvertisePeerUrls = cfg.ListenClientUrls, cfg.ListenPeerUrls
	cfg.InitialCluster = cfg.InitialClusterFromName(cfg.Name)
	etcd, err := embed.StartEtcd(cfg)
	harness.Must(t, err)
	t.Cleanup(etcd.Close)
	<-etcd.Server.ReadyNotify()

	c := &cluster{t: t, addr: harness.Addr(harness.Port(t)), used: sets.New[string]()}
	c.kubeconfig = writeKubeconfig(t, "http://"+c.addr)
	// It wants a core API server to delegate to, and works without one.
	absent := writeKubeconfig(t, "http://"+harness.Addr(harness.Port(t)))
	c.flags = []string{
		"--etcd-servers", cfg.ListenClientUrls[0].String(), "--authentication-skip-lookup",
		"--enable-priority-and-fairness=false",
		"--authentication-kubeconfig", absent, "--authorization-kubeconfig", absent, "--kubeconfig", absent,
		"--disable-admission-plugins",
		"NamespaceLifecycle,MutatingAdmissionWebhook,ValidatingAdmissionWebhook," +
			"ValidatingAdmissionPolicy,MutatingAdmissionPolicy",
	}
	c.start()
	t.Cleanup(func() { c.stop() })
	return c
}

func (c *cluster) waitServed() {
	harness.Eventually(c.t, "the resource to be served", func() bool {
		status, _ := c.do("GET", anchorsPath, "")
		return status == http.StatusOK
	})
}

func (c *cluster) start() {
	server, err := servertesting.StartTestServer(c.t, nil, c.flags, nil)
	harness.Must(c.t, err)
	target, err := url.Parse(server.ClientConfig.Host)
	harness.Must(c.t, err)
	proxy := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, FlushInterval: -1,
		ErrorLog: klog.NewStandardLogger("INFO"),
	}
	proxy.Transport, err = rest.TransportFor(server.ClientConfig)
	harness.Must(c.t, err)
	l, err := net.Listen("tcp", c.addr)
	harness.Must(c.t, err)
	parser := request.RequestInfoFactory{APIPrefixes: sets.NewString("apis")}
	front := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if info, err := parser.NewRequestInfo(r); err == nil && r.UserAgent() == "dnskeel" {
			c.mu.Lock()
			c.used.Insert(info.Verb + " " + strings.TrimSuffix(info.Resource+"/"+info.Subresource, "/"))
			c.mu.Unlock()
			c.slow.RLock()
			c.slow.RUnlock() //nolint:staticcheck // Only the wait matters.
		}
		proxy.ServeHTTP(w, r)
	})}
	go func() { _ = front.Serve(l) }()
	c.stop = sync.OnceFunc(func() { _ = front.Close(); server.TearDownFn() })
}

// do sends a request as kubectl would. PATCH is a server-side apply.
func (c *cluster) do(method, path, body string) (int, string) {
	c.t.Helper()
	if method == "PATCH" {
		path += "?fieldManager=kubectl&force=true"
	}
	req, err := http.NewRequest(method, "http://"+c.addr+path, strings.NewReader(body))
	harness.Must(c.t, err)
	if method == "PATCH" {
		req.Header.Set("Content-Type", "application/apply-patch+yaml")
	} else if strings.HasSuffix(path, "?table") {
		req.Header.Set("Accept", "application/json;as=Table;v=v1;g=meta.k8s.io")
	}
	resp, err := http.DefaultClient.Do(req)
	harness.Must(c.t, err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	harness.Must(c.t, err)
	return resp.StatusCode, string(data)
}

func (c *cluster) must(method, path, body string) string {
	c.t.Helper()
	status, reply := c.do(method, path, body)
	if status >= 300 {
		c.t.Fatalf("%s %s: %s", method, path, reply)
	}
	return reply
}

func manifest(name, fields string) string {
	return fmt.Sprintf("apiVersion: dnskeel.github.io/v1\nkind: NegativeTrustAnchor\nmetadata: {name: %s}\n%s\n",
		name, fields)
}

func (c *cluster) apply(name, spec string) {
	c.t.Helper()
	c.must("PATCH", anchorsPath+"/"+name, manifest(name, "spec: {"+spec+"}"))
}

// waitState waits for a resource's state, and returns its message.
func (c *cluster) waitState(name, state string) string {
	c.t.Helper()
	var r struct {
		Status struct{ State, Message string }
	}
	harness.Eventually(c.t, name+" to be "+state, func() bool {
		harness.Must(c.t, json.Unmarshal([]byte(c.must("GET", anchorsPath+"/"+name, "")), &r))
		return r.Status.State == state
	})
	return r.Status.Message
}
