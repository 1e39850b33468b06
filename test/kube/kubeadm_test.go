package kube

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"
	appsv1 "k8s.io/api/apps/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"sigs.k8s.io/yaml"

	"github.com/dnskeel/dnskeel/test/harness"
)

// kubeadmCorefiles returns both sides of the diff in docs/kubeadm.md.
func kubeadmCorefiles(t *testing.T) (stock, ours string) {
	page := harness.ReadFile(t, filepath.Join(harness.Root(), "docs", "kubeadm.md"))
	diff := regexp.MustCompile("(?s)```diff\n (.*?)```").FindStringSubmatch(page)[1]
	return regexp.MustCompile(`(?m)^\+.*\n`).ReplaceAllString(diff, ""), strings.ReplaceAll(diff, "\n+", "\n ")
}

// TestKubeadm runs the Corefile of docs/kubeadm.md without and with our lines.
func TestKubeadm(t *testing.T) {
	if !harness.Isolated(t) {
		return
	}
	inPod(t)
	h := harness.Sign(t, harness.Zone{Name: "."}, harness.Zone{Name: "test.", Records: "www A 192.0.2.1"},
		harness.Zone{Name: "broken.test.", Sign: harness.Expired})
	// The site's resolver has private zones that the root knows nothing of.
	dir := harness.Dir(t)
	const apex = "@ 300 SOA ns.test. host 1 3600 600 86400 300\n@ 300 NS ns.test.\n"
	harness.WriteFile(t, dir, "reverse", apex+"5.0.0 300 PTR node.ec2.internal.\n")
	harness.WriteFile(t, dir, "internal", apex+"node.ec2 300 A 10.0.0.5\n")
	site := harness.BIND(t, dir, harness.Port(t), fmt.Sprintf("port %d; recursion yes;", h.Serve(t).Port()),
		`zone "." { type hint; file "root.hints"; }; zone "10.in-addr.arpa" { type primary; file "reverse"; }; `+
			`zone "internal" { type primary; file "internal"; };`)

	stock, ours := kubeadmCorefiles(t)
	run := func(corefile, brokenStatus, goodStatus string) (replies []string) {
		s := harness.CoreDNS(t, harness.Dir(t), 53, strings.Replace(corefile, "/etc/resolv.conf", site.Addr, 1))
		defer s.Kill()
		waitHTTP(t, 8181, "/ready")
		for _, question := range []string{
			"web.default.svc.cluster.local A 1", "_http._tcp.web.default.svc.cluster.local SRV 1",
			"web.default.svc.cluster.local AAAA 0", "10-244-0-9.default.pod.cluster.local A 1",
			"www.test.default.svc.cluster.local A 0", "www.test.svc.cluster.local A 0",
			"www.test.cluster.local A 0", "www.test.ec2.internal A 0", "node.ec2.internal A 1",
			"7.0.96.10.in-addr.arpa PTR 1", "5.0.0.10.in-addr.arpa PTR 1", "6.0.0.10.in-addr.arpa PTR 0",
			"1.0.168.192.in-addr.arpa PTR 0",
		} {
			f := strings.Fields(question)
			m := harness.Ask(t, s.Addr, f[0], dns.StringToType[f[1]])
			if fmt.Sprint(len(m.Answer)) != f[2] || m.Rcode == dns.RcodeServerFailure {
				t.Errorf("%s:\n%v", question, m)
			}
			for _, rr := range m.Answer {
				rr.Header().Ttl = 0
			}
			replies = append(replies, fmt.Sprintln(question, m.Rcode, m.Answer))
		}
		harness.ExpectStatus(t, s.Addr, "broken.test", brokenStatus, "www.test", goodStatus)
		return replies
	}
	before := run(stock, "insecure", "insecure")
	after := run(strings.Replace(ours, "mode audit", "trust_anchor "+h.Anchor, 1), "bogus", "secure")
	if fmt.Sprint(before) != fmt.Sprint(after) {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}

	read := func(name string) string {
		return harness.ReadFile(t, filepath.Join(harness.Root(), "deploy", "kubeadm", name))
	}
	role, binding, _ := strings.Cut(read("rbac.yaml"), "---\n")
	var granted rbacv1.Role
	harness.Must(t, yaml.UnmarshalStrict([]byte(role), &granted))
	harness.Must(t, yaml.UnmarshalStrict([]byte(binding), new(rbacv1.RoleBinding)))
	var patch appsv1.Deployment
	harness.Must(t, yaml.UnmarshalStrict([]byte(read("patch.yaml")), &patch))
	memoryLimits(t, patch.Spec.Template.Spec.Containers[0])
	if chart := find[*rbacv1.Role](t, render(t)); fmt.Sprint(granted.Rules) != fmt.Sprint(chart.Rules) {
		t.Errorf("the rules differ from the chart's: %v", granted.Rules)
	}
}
