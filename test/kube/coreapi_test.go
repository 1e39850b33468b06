package kube

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/strategicpatch"
	"k8s.io/apimachinery/pkg/version"
	"k8s.io/apiserver/pkg/endpoints/request"

	"github.com/dnskeel/dnskeel/test/harness"
)

// servedKinds has the kinds that discovery lists, by group and version.
var servedKinds = map[schema.GroupVersion][]string{
	{Version: "v1"}: {"ConfigMap", "Namespace", "Pod", "Secret", "Service", "ServiceAccount"},

	{Group: "apiextensions.k8s.io", Version: "v1"}:      {"CustomResourceDefinition"},
	{Group: "apps", Version: "v1"}:                      {"Deployment", "StatefulSet"},
	{Group: "autoscaling", Version: "v2"}:               {"HorizontalPodAutoscaler"},
	{Group: "dnskeel.github.io", Version: "v1"}:         {"NegativeTrustAnchor"},
	{Group: "monitoring.coreos.com", Version: "v1"}:     {"PrometheusRule", "ServiceMonitor"},
	{Group: "policy", Version: "v1"}:                    {"PodDisruptionBudget"},
	{Group: "rbac.authorization.k8s.io", Version: "v1"}: {"ClusterRole", "ClusterRoleBinding", "Role", "RoleBinding"},
}

// coreAPI lets the real helm and kubectl run. The real API server has custom
// resources only, so this keeps the built-in kinds, and checks only their types.
type coreAPI struct {
	*http.ServeMux

	mu sync.Mutex
	// objects is keyed by "resource/namespace/name".
	objects map[string]runtime.Object
}

// newCoreAPI also points helm and kubectl at the stand-in.
func newCoreAPI(t *testing.T) *coreAPI {
	a := &coreAPI{ServeMux: http.NewServeMux(), objects: map[string]runtime.Object{}}
	a.serveDiscovery()
	a.HandleFunc("/", a.serveObjects)
	server := httptest.NewServer(a)
	t.Cleanup(server.Close)
	t.Setenv("KUBECONFIG", writeKubeconfig(t, server.URL))
	t.Setenv("HOME", harness.Dir(t)) // Both keep caches there.
	return a
}

// delegate passes custom resources and their definitions on to the real server.
func (a *coreAPI) delegate(c *cluster) {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: c.addr})
	a.Handle("/apis/apiextensions.k8s.io/v1/", proxy)
	a.Handle("/apis/dnskeel.github.io/v1/", proxy)
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // The client reports what is missing.
}

func writeStatus(w http.ResponseWriter, err *apierrors.StatusError) {
	err.ErrStatus.TypeMeta = metav1.TypeMeta{APIVersion: "v1", Kind: "Status"}
	writeJSON(w, int(err.ErrStatus.Code), err.ErrStatus)
}

func resourceOf(kind string) string { return strings.ToLower(kind) + "s" }

func (a *coreAPI) serveDiscovery() {
	serve := func(path string, body any) {
		a.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, body) })
	}
	short := map[string][]string{"Deployment": {"deploy"}, "NegativeTrustAnchor": {"nta"}}
	clusterWide := sets.New("ClusterRole", "ClusterRoleBinding", "CustomResourceDefinition", "Namespace")
	var groups metav1.APIGroupList
	for gv, kinds := range servedKinds {
		list := metav1.APIResourceList{GroupVersion: gv.String()}
		for _, kind := range kinds {
			list.APIResources = append(list.APIResources, metav1.APIResource{
				Name: resourceOf(kind), Kind: kind, ShortNames: short[kind], Namespaced: !clusterWide.Has(kind),
			})
		}
		if gv.Group == "" {
			serve("/api/v1", list)
			continue
		}
		groups.Groups = append(groups.Groups, metav1.APIGroup{
			Name:     gv.Group,
			Versions: []metav1.GroupVersionForDiscovery{{GroupVersion: gv.String(), Version: gv.Version}},
		})
		serve("/apis/"+gv.String(), list)
	}
	serve("/api", metav1.APIVersions{Versions: []string{"v1"}})
	serve("/apis", groups)
	serve("/version", version.Info{Major: "1", Minor: "37", GitVersion: "v1.37.0"})
	// An empty schema leaves the checking to serveObjects.
	a.HandleFunc("/openapi/v2", func(http.ResponseWriter, *http.Request) {})
}

func (a *coreAPI) serveObjects(w http.ResponseWriter, r *http.Request) {
	parser := request.RequestInfoFactory{
		APIPrefixes: sets.NewString("api", "apis"), GrouplessAPIPrefixes: sets.NewString("api"),
	}
	info, err := parser.NewRequestInfo(r)
	if err != nil || !info.IsResourceRequest {
		http.NotFound(w, r)
		return
	}
	switch info.Verb {
	case "list":
		a.serveList(w, info, r.FormValue("labelSelector"))
	case "get":
		if object := a.get(info.Resource, info.Namespace, info.Name); object != nil {
			writeJSON(w, http.StatusOK, object)
		} else {
			writeStatus(w, apierrors.NewNotFound(schema.GroupResource{Resource: info.Resource}, info.Name))
		}
	case "create", "update", "patch":
		body, _ := io.ReadAll(r.Body) // A short one fails to decode.
		if object, err := a.edited(info, r.Header.Get("Content-Type"), body); err != nil {
			writeStatus(w, apierrors.NewBadRequest(err.Error()))
		} else {
			a.put(info.Namespace, object)
			writeJSON(w, http.StatusOK, object)
		}
	default:
		writeStatus(w, apierrors.NewMethodNotSupported(schema.GroupResource{Resource: info.Resource}, info.Verb))
	}
}

// edited returns what a write leaves. Helm's server-side patches are whole objects.
func (a *coreAPI) edited(info *request.RequestInfo, contentType string, body []byte) (runtime.Object, error) {
	if contentType != string(types.StrategicMergePatchType) {
		return decodeStrictly(body)
	}
	old := a.get(info.Resource, info.Namespace, info.Name)
	document, err := json.Marshal(old)
	if err == nil {
		document, err = strategicpatch.StrategicMergePatch(document, body, old)
	}
	if err != nil {
		return nil, err
	}
	return decodeStrictly(document)
}

func (a *coreAPI) serveList(w http.ResponseWriter, info *request.RequestInfo, labelSelector string) {
	gv := schema.GroupVersion{Group: info.APIGroup, Version: info.APIVersion}
	i := slices.IndexFunc(servedKinds[gv], func(kind string) bool { return resourceOf(kind) == info.Resource })
	selector, err := labels.Parse(labelSelector)
	if err != nil || i < 0 {
		writeStatus(w, apierrors.NewBadRequest("cannot list "+info.Resource+" with "+labelSelector))
		return
	}
	items := slices.DeleteFunc(a.list(info.Resource+"/"+info.Namespace+"/"), func(o runtime.Object) bool {
		return !selector.Matches(labels.Set(o.(metav1.Object).GetLabels()))
	})
	writeJSON(w, http.StatusOK, map[string]any{
		"apiVersion": gv.String(), "kind": servedKinds[gv][i] + "List", "items": items,
	})
}

func keyOf(object runtime.Object) string {
	kind, metadata := object.GetObjectKind().GroupVersionKind().Kind, object.(metav1.Object)
	return path.Join(resourceOf(kind), metadata.GetNamespace(), metadata.GetName())
}

func (a *coreAPI) put(namespace string, object runtime.Object) {
	a.mu.Lock()
	defer a.mu.Unlock()
	object.(metav1.Object).SetNamespace(namespace)
	a.objects[keyOf(object)] = object
}

// get returns nil if there is no such object.
func (a *coreAPI) get(resource, namespace, name string) runtime.Object {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.objects[path.Join(resource, namespace, name)]
}

// list returns the objects whose keys have the prefix, in the order of their keys.
func (a *coreAPI) list(prefix string) (found []runtime.Object) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(a.objects)) {
		if strings.HasPrefix(key, prefix) {
			found = append(found, a.objects[key])
		}
	}
	return found
}
